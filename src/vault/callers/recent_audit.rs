//! Reading the audit trail, newest first.

use std::ops::ControlFlow;

use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::auditing::{CLOCK_SKEW_MAX, FETCH_BYTES, SCAN_BYTES_MAX};
use crate::access::Caller;
use crate::audit::Candidates;
use crate::backend::Message;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Result, Sequence, Timestamp};
use crate::vault::{AuditFilter, Vault};

/// A batch's sequence, and an entry's index in it. As bytes, so that a cursor's length tells nothing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct AuditPlace([u8; 8], [u8; 4]);

impl Vault {
    /// Gives entries to `visit`, starting with the one at `first`, until that breaks or they end.
    /// If it stops sooner, having read as much as one request may, it says where to go on.
    pub async fn audit_newest_first(
        &self,
        caller: &Caller,
        filter: &AuditFilter,
        first: Option<AuditPlace>,
        mut visit: impl FnMut(AuditPlace, &AuditEntry) -> Result<ControlFlow<()>>,
    ) -> Result<Option<AuditPlace>> {
        let (after, Candidates { sequences, covered }) =
            self.begin_reading(caller, filter, Sequence(0)).await?;
        let oldest = self.auditor.store.first().await?;
        if oldest == Sequence(0) {
            return Ok(None);
        }
        let (newest, last_index) = match first {
            Some(AuditPlace(batch, index)) => {
                (Sequence(u64::from_be_bytes(batch)), u32::from_be_bytes(index))
            }
            None => (self.last_batch_until(filter.until).await?, u32::MAX),
        };
        let rest = (oldest.max(after.max(covered) + 1).0..=newest.0).map(Sequence);
        let wanted = sequences.into_iter().filter(move |it| *it <= newest).chain(rest);
        // A store reads only forwards, so each batch is fetched by itself.
        let (mut batches, mut scanned) = (self.auditor.fetch(wanted.rev()), 0);
        while let Some(Message { sequence, bytes }) = batches.try_next().await? {
            let place = |index: u32| AuditPlace(sequence.0.to_be_bytes(), index.to_be_bytes());
            if scanned >= SCAN_BYTES_MAX {
                return Ok(Some(place(u32::MAX)));
            }
            scanned += FETCH_BYTES + bytes.len();
            let entries = self.auditor.open(sequence, &bytes).await?;
            for (index, entry) in entries.unwrap_or_default().iter().enumerate().rev() {
                let is_wanted = (sequence < newest || index as u32 <= last_index)
                    && filter.matches(caller, entry);
                if is_wanted && visit(place(index as u32), entry)?.is_break() {
                    return Ok(None);
                }
            }
        }
        Ok(None)
    }

    /// No later batch has an entry from before `until`.
    async fn last_batch_until(&self, until: Option<Timestamp>) -> Result<Sequence> {
        let end = self.auditor.store.end().await?;
        let Some(late) = until.map(|until| until.plus(CLOCK_SKEW_MAX)) else { return Ok(end) };
        // After a restore, NATS dates a batch later than its entries. So those decide from there on.
        let (mut low, mut high) = (end.min(self.auditor.store.last_before(late).await? + 1), end);
        while low < high {
            let middle = Sequence(low.0.midpoint(high.0));
            let sealed = self.auditor.store.get(middle).await?.unwrap_or_default();
            let entries = self.auditor.open(middle, &sealed).await?.unwrap_or_default();
            match entries.first().is_some_and(|entry| entry.time >= late) {
                true => high = middle,
                false => low = middle + 1,
            }
        }
        Ok(low)
    }
}
