//! Destroying the keys of deleted entities.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use base64::prelude::*;
use parking_lot::Mutex;

use super::Node;
use crate::backend::codec;
use crate::backend::file::{read_note, write_note};
use crate::domain::{EntityKind, KeySlots, Result};
use crate::index::Snapshot;
use crate::keys::KeyRing;
use crate::write::Follower;

const SAVE_EVERY: Duration = Duration::from_secs(30);

/// The keys that this node has seen destroyed, with their pages' older revisions. What a crash
/// leaves out of its file is checked again.
pub struct Erased {
    path: PathBuf,
    slots: Mutex<KeySlots>,
    /// How many the file has, and since when.
    saved: Mutex<Option<(u64, Instant)>>,
}

impl Erased {
    /// The keys must be loaded. The file may be from before a restore, so only those count that are blank.
    pub fn open(path: PathBuf, keys: &KeyRing) -> Self {
        let note = read_note::<String>(&path).and_then(|text| BASE64_STANDARD.decode(text).ok());
        let slots =
            note.and_then(|bytes| codec::decode::<KeySlots>(&bytes).ok()).unwrap_or_default();
        Self { path, slots: Mutex::new(slots & keys.blank()), saved: Mutex::default() }
    }

    /// It waits for `SAVE_EVERY`, unless the node is stopping. A failure costs only work at the next start.
    pub fn save(&self, is_stopping: bool) {
        let (slots, mut saved) = (self.slots.lock(), self.saved.lock());
        let is_due = |(count, at): (u64, Instant)| {
            count != slots.len() && (is_stopping || at.elapsed() > SAVE_EVERY)
        };
        if !slots.is_empty() && saved.is_none_or(is_due) {
            let _ = codec::encode(&*slots)
                .and_then(|bytes| write_note(&self.path, &BASE64_STANDARD.encode(bytes)));
            *saved = Some((slots.len(), Instant::now()));
        }
    }
}

impl Node {
    pub(super) async fn erase_deleted(&self) -> Result<()> {
        let keys = &self.vault.follower.keys;
        let mut pending = self.unerased(&self.vault.follower.index.snapshot());
        if self.vault.is_read_only {
            // Another node erases them. This one only forgets its copies.
            keys.refresh(&pending).await?;
            pending &= keys.blank();
        } else {
            keys.erase(&pending).await?;
        }
        *self.erased.slots.lock() |= pending;
        self.erased.save(false);

        let snapshot = self.vault.follower.index.snapshot();
        let lap = snapshot.head.recycling.lap;
        keys.erase_unused(&self.unused_keys(&snapshot)?, lap, !self.vault.is_read_only).await
    }

    /// Those of the records that were deleted. The index of a point in time does not tell.
    pub(super) fn unused_keys(&self, snapshot: &Snapshot) -> Result<KeySlots> {
        let Follower { keys, frozen_at: None, .. } = &*self.vault.follower else {
            return Ok(KeySlots::default());
        };
        Ok(keys.unused(&snapshot.all_of(EntityKind::ExpiringRecord)?, snapshot.head.recycling))
    }

    pub(super) fn unerased(&self, snapshot: &Snapshot) -> KeySlots {
        &*snapshot.deleted - &*self.erased.slots.lock()
    }
}
