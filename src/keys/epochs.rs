//! Following a rotation that another process has made.

use super::{KeyRing, RootKeys};
use crate::domain::{Error, Result};

impl KeyRing {
    /// Until it succeeds after a rotation, nothing is sealed, since the old keys would open that.
    pub async fn follow_rotation(&self) -> Result<()> {
        let (revision, stored) = self.stored_root().await?;
        if self.followed.read().as_ref().is_ok_and(|known| *known == Some(revision)) {
            return Ok(());
        }
        let unwrapped = RootKeys::unwrap(&stored, &self.master).await;
        let followed = unwrapped.map(|later| self.root.take_epochs(&later));
        *self.followed.write() = followed.clone().map(|()| Some(revision));
        followed
    }

    /// For what another node has sealed.
    pub async fn reach_epoch(&self, epoch: u32) -> Result<()> {
        if epoch > self.root.epoch() { self.follow_rotation().await } else { Ok(()) }
    }

    pub fn check_followed(&self) -> Result<()> {
        self.followed.read().as_ref().map(drop).map_err(Error::clone)
    }
}

pub fn keys_too_old() -> Error {
    Error::internal(
        "the keys are older than the log, from before a rotation; use those of a later backup",
    )
}
