//! What a caller may do, and to which tokens.

pub mod changes;
pub mod containers;
pub mod grants;
pub mod indexes;
pub mod omissions;
pub mod policies;
pub mod proxies;
pub mod resources;
pub mod roles;
pub mod schemas;
pub mod sessions;
pub mod views;
