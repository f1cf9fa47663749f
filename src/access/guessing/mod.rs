//! Counting the tries that could find a secret.

pub mod guesses;
pub mod misses;
pub mod repeats;
pub mod usage;
pub mod visible_part;
