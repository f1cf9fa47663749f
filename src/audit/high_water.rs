//! The trail's high-water mark: its last batch, recorded outside it.
//!
//! A store that has lost its last batches gives their sequences to new ones, so the mark holds a hash too.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::AuditStore;
use crate::backend::LOSS_REMEDY;
use crate::domain::{Error, Result, Sequence};
use crate::keys::KeyRing;
use crate::log::{Log, Marked, Marks, settled};

const MARK_VERSION: u8 = 1;

pub struct TrailMark<'a> {
    pub store: &'a dyn AuditStore,
    pub log: &'a Arc<dyn Log>,
    pub marks: &'a dyn Marks,
    pub keys: &'a KeyRing,
}

impl TrailMark<'_> {
    /// Refuses a trail that has lost the marked batch.
    pub async fn check(&self) -> Result<()> {
        self.checked().await.map(drop)
    }

    /// As `check`, and then moves the mark to the trail's end.
    pub async fn raise(&self) -> Result<()> {
        loop {
            let (revision, marked) = self.checked().await?;
            let end = self.store.end().await?;
            if end <= marked {
                return Ok(());
            }
            let Some(batch) = self.store.get(end).await? else { return Ok(()) };
            let mark = [&[MARK_VERSION][..], &end.0.to_be_bytes(), &Sha256::digest(batch)].concat();
            let sealed = self.keys.root.seal_audit(&mark);
            if self.marks.put(Marked::Audit, revision, sealed).await? {
                return Ok(());
            }
        }
    }

    /// Gives the stored revision and the marked sequence.
    async fn checked(&self) -> Result<(Option<Sequence>, Sequence)> {
        let Some(stored) = self.marks.get(Marked::Audit).await? else {
            return Ok((None, Sequence(0)));
        };

        // One that does not open was cleared, or left by an earlier vault of the same name.
        let Some(mark) = self.keys.root.open_mark(&stored.bytes).await? else {
            return Ok((Some(stored.sequence), Sequence(0)));
        };
        let Some((&[MARK_VERSION, sequence @ ..], hash)) = mark.split_first_chunk::<9>() else {
            return Err(Error::internal(
                "a newer tokenvault wrote the audit trail's high-water mark; upgrade this node",
            ));
        };
        let sequence = u64::from_be_bytes(sequence);
        settled(&**self.log, || self.check_held(Sequence(sequence), hash)).await?;
        Ok((Some(stored.sequence), Sequence(sequence)))
    }

    async fn check_held(&self, sequence: Sequence, hash: &[u8]) -> Result<()> {
        let is_held = match self.store.get(sequence).await? {
            Some(batch) => Sha256::digest(batch)[..] == *hash,
            // Retention removes batches, and the store still counts them.
            None => self.store.end().await? >= sequence,
        };
        if is_held {
            return Ok(());
        }
        Err(Error::internal(format!(
            "the audit trail had reached batch {sequence}, but no longer holds it. {LOSS_REMEDY}"
        )))
    }
}

/// For a trail that is known to have changed. The next raise starts from what is there.
pub async fn clear_mark(marks: &dyn Marks) -> Result<()> {
    while let Some(stored) = marks.get(Marked::Audit).await? {
        if marks.put(Marked::Audit, Some(stored.sequence), vec![0].into()).await? {
            break;
        }
    }
    Ok(())
}
