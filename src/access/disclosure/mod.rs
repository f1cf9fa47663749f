//! What a reply, a write or a search may show of a secret.

pub mod exposure;
pub mod masking;
pub mod patches;
pub mod revisions;
pub mod searches;
pub mod sending;
pub mod untrusted;
pub mod writes;
