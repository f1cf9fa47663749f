//! Reading the audit trail, newest first.

use std::ops::ControlFlow;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::auditing::{CLOCK_SKEW_MAX, SCAN_BYTES_MAX};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Result, Sequence, Timestamp};
use crate::vault::{AuditFilter, Vault};

/// A store reads only forwards, so each batch is fetched by itself. That costs as much as these bytes.
const FETCH_BYTES: usize = 512;
const FETCHES_AT_ONCE: usize = 8;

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
        caller.require(Permission::AuditRead)?;
        budget::require_background()?;
        self.auditor.flush().await?;
        self.trail_mark().check().await?;
        let earliest = filter.since.map(|since| since.minus(CLOCK_SKEW_MAX));
        let Some(oldest) = self.batch_after(Sequence(0), earliest).await? else { return Ok(None) };
        let (newest, last_index) = match first {
            Some(AuditPlace(batch, index)) => {
                (Sequence(u64::from_be_bytes(batch)), u32::from_be_bytes(index))
            }
            None => (self.last_batch_until(filter.until).await?, u32::MAX),
        };
        let store = Arc::clone(&self.auditor.store);
        let fetch = move |sequence| {
            let store = Arc::clone(&store);
            async move { store.get(sequence).await.map(|sealed| (sequence, sealed)) }
        };
        let mut batches = stream::iter((oldest.0..=newest.0).rev().map(Sequence))
            .map(fetch)
            .buffered(FETCHES_AT_ONCE);
        let (mut scanned, mut is_in_gap) = (0, false);
        while let Some((sequence, sealed)) = batches.try_next().await? {
            let place = |index: u32| AuditPlace(sequence.0.to_be_bytes(), index.to_be_bytes());
            if scanned >= SCAN_BYTES_MAX {
                return Ok(Some(place(u32::MAX)));
            }
            if sealed.is_none() && !is_in_gap {
                // Reading across a gap fails, unless it has expired or its loss has been accepted.
                self.batch_after(sequence - 1, None).await?;
            }
            is_in_gap = sealed.is_none();
            scanned += FETCH_BYTES + sealed.as_ref().map_or(0, |sealed| sealed.len());
            let entries = self.auditor.open(sequence, &sealed.unwrap_or_default()).await?;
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
        let (mut low, mut high) =
            (self.batch_after(Sequence(0), Some(late)).await?.unwrap_or(end), end);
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

    /// The sequence of the first batch that such a read gives.
    async fn batch_after(
        &self,
        after: Sequence,
        since: Option<Timestamp>,
    ) -> Result<Option<Sequence>> {
        let batch = self.auditor.store.read(after, since).await?.try_next().await?;
        Ok(batch.and_then(|messages| Some(messages.first()?.sequence)))
    }
}
