//! What tells one state of a token from every other.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::domain::Position;

pub type Salt = [u8; 16];

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Version {
    pub revision: u64,
    /// For the hashes that tell a repeated write from another. It is stored only under the
    /// token's key, so those hashes confirm no guess once the token is erased.
    pub salt: Salt,
    /// The last revision whose salt was erased with the token's history, or 0.
    pub erased_through: u64,
}

impl Version {
    /// That of the next state. `None` stands for a new token, or one from before format 3.
    ///
    /// A revision is at least the time in microseconds. A plain count would start again when an
    /// id is deleted and used anew, or a backup is restored, and a stale `if_revision` would hold.
    pub fn after(previous: Option<Self>) -> Self {
        let previous = previous.unwrap_or_else(|| Self::default().salted_anew());
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { revision: (previous.revision + 1).max(now.as_micros() as u64), ..previous }
    }

    pub fn salted_anew(self) -> Self {
        Self { salt: rand::random(), erased_through: self.revision, ..self }
    }
}

/// A state from before format 3 has its position in the log, which is below any later revision.
pub fn revision_of(version: Option<Version>, position: Position) -> u64 {
    version.map_or(position.0, |version| version.revision)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_revision_grows_even_if_the_clock_goes_back() {
        let first = Version::after(None);
        let ahead = Version { revision: 2 * first.revision, ..first };
        assert_eq!(Version::after(Some(ahead)).revision, ahead.revision + 1);
        assert_eq!(Version::after(Some(first)).salt, first.salt);
        assert_ne!(Version::after(None).salt, first.salt);
        assert!(first.revision < 1 << 53, "JavaScript must read it exactly");
    }
}
