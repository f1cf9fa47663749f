//! Destroying the keys of deleted entities.

use parking_lot::Mutex;
use roaring::RoaringBitmap;

use crate::domain::Result;
use crate::index::Snapshot;
use crate::vault::Vault;

/// Empty at each start, so an erasure that a crash cut short is checked again.
#[derive(Default)]
pub struct Erased(Mutex<RoaringBitmap>);

impl Vault {
    pub(super) async fn erase_deleted(&self) -> Result<()> {
        let keys = &self.follower.keys;
        let mut pending = self.unerased(&self.follower.index.snapshot());
        if self.is_read_only {
            // Another node erases them. This one only forgets its copies.
            keys.refresh(&pending).await?;
            pending &= keys.blank();
        } else {
            keys.erase(&pending).await?;
        }
        *self.erased.0.lock() |= pending;
        Ok(())
    }

    pub(super) fn unerased(&self, snapshot: &Snapshot) -> RoaringBitmap {
        &*snapshot.deleted - &*self.erased.0.lock()
    }
}
