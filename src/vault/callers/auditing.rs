//! Recording requests in the audit trail, and reading that trail.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::audit_filter::AuditFilter;
use crate::access::Caller;
use crate::audit::{BatchPlace, Candidates, TrailMark};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::{AuditEntry, random_id};
use crate::domain::audit_scope::Alarm;
use crate::domain::limits::PAGE_BYTES;
use crate::domain::{Error, Result, Sequence};
use crate::metrics::METRICS;
use crate::vault::Vault;

/// A filter that matches little must not keep one request reading for long.
pub const SCAN_BYTES_MAX: usize = 32 << 20;
/// Fetching a batch by itself costs as much as these bytes.
pub const FETCH_BYTES: usize = 512;
/// An id is short in a batch, and has an allocation of its own once it is read.
const OPENED_BYTES_PER_BYTE: usize = 4;
/// A batch's time in the store is by another clock than its entries'.
pub const CLOCK_SKEW_MAX: Duration = Duration::from_secs(600);

/// As text, its ids take over twice as much.
const KEPT_BYTES_MAX: usize = PAGE_BYTES / 4;

pub struct TrailPage {
    pub entries: Vec<AuditEntry>,
    /// `None` if no batch was read.
    pub last: Option<BatchPlace>,
    pub has_more: bool,
}

impl Vault {
    /// A request that could not be audited is not served.
    pub fn check_auditable(&self) -> Result<()> {
        self.auditor.check_room().inspect_err(|_| count_rejection(503))
    }

    /// Adds who called and what they touched. The reply must not be sent if this fails.
    pub async fn audit(&self, mut entry: AuditEntry, caller: Option<&Caller>) -> Result<()> {
        let (mut allowed, mut _unrecorded) = (Ok(()), None);
        if let Some(caller) = caller {
            name_caller(&mut entry, caller);
            allowed = self.confirm_usage(caller, entry.status < 300).await;
            if allowed.is_err() {
                entry.status = 429;
            }
            for alarm in caller.audit_scope.take_alarms() {
                self.raise(alarm, caller, &entry).await?;
            }
            _unrecorded = caller.audit_scope.fill(&mut entry);
        }
        if entry.status >= 400 {
            count_rejection(entry.status);
        }
        if caller.is_none() {
            return self.auditor.count(entry);
        }
        self.auditor.record(entry).await.inspect_err(|_| count_rejection(503)).and(allowed)
    }

    /// What a commit is to say of this caller's write.
    pub fn begin_write(&self, caller: &Caller) -> AuditEntry {
        let mut entry = caller.audit_scope.begin_write(self.runs.unrecorded());
        name_caller(&mut entry, caller);
        entry
    }

    async fn raise(&self, alarm: Alarm, caller: &Caller, cause: &AuditEntry) -> Result<()> {
        let application = caller.application.id;
        let operation = match alarm {
            Alarm::GuessLimit => {
                METRICS.guess_refusals.inc();
                "guess limit"
            }
            Alarm::ManyGuesses => {
                METRICS
                    .guess_alerts
                    .get_or_create(&[("application", application.to_string())])
                    .inc();
                tracing::warn!(%application, "an application has made many wrong guesses at numbers today");
                "guess alert"
            }
        };
        self.auditor
            .record(AuditEntry {
                operation: operation.to_owned(),
                id: random_id(),
                ..cause.clone()
            })
            .await
    }

    pub fn trail_mark(&self) -> TrailMark<'_> {
        self.follower.stores.trail_mark(&self.follower.keys)
    }

    /// Refuses a follower that would miss entries, or get another history's.
    pub async fn check_followed(&self, place: BatchPlace) -> Result<()> {
        let is_held = self.auditor.holds(place).await?;
        let cause = "names a place that retention or a restore has taken from the trail; go on without it, and give `since`";
        if is_held { Ok(()) } else { Err(Error::conflict("cursor", cause)) }
    }

    /// Oldest first, in whole batches.
    /// An operator reads every tenant's entries, and those of callers who were not recognised.
    pub async fn audit_entries(
        &self,
        caller: &Caller,
        filter: &AuditFilter,
        after: Sequence,
        wanted: usize,
    ) -> Result<TrailPage> {
        let (after, Candidates { sequences, covered }) =
            self.begin_reading(caller, filter, after).await?;
        let rest = stream::once(self.auditor.store.read(after.max(covered))).try_flatten();
        let rest = rest.map_ok(|batch| stream::iter(batch).map(Ok)).try_flatten();
        let mut batches = self.auditor.fetch(sequences.into_iter()).chain(rest).boxed();
        let (mut entries, mut scanned, mut kept) = (Vec::new(), 0, 0);
        let (mut last, mut has_more) = (None, false);
        while !has_more && let Some(batch) = batches.try_next().await? {
            let opened = self.auditor.open(batch.sequence, &batch.bytes).await?;
            let before = entries.len();
            entries.extend(opened.into_iter().flatten().filter(|it| filter.matches(caller, it)));
            if entries.len() > before {
                budget::hold(batch.bytes.len() * OPENED_BYTES_PER_BYTE)?;
                kept += batch.bytes.len();
            }
            scanned += batch.bytes.len() + if batch.sequence <= covered { FETCH_BYTES } else { 0 };
            has_more =
                entries.len() >= wanted || scanned >= SCAN_BYTES_MAX || kept >= KEPT_BYTES_MAX;
            last = Some(batch);
        }
        Ok(TrailPage { entries, last: last.as_ref().map(BatchPlace::of), has_more })
    }

    /// Gives the sequence after which matches can lie, and the candidates from there on.
    pub(super) async fn begin_reading(
        &self,
        caller: &Caller,
        filter: &AuditFilter,
        mut after: Sequence,
    ) -> Result<(Sequence, Candidates)> {
        caller.require(Permission::AuditRead)?;
        budget::require_background()?;
        self.auditor.flush().await?;
        self.trail_mark().check().await?;
        if let Some(since) = filter.since.filter(|_| after == Sequence(0)) {
            after = self.auditor.store.last_before(since.minus(CLOCK_SKEW_MAX)).await?;
        }
        let Some(ids) = filter.ids() else { return Ok((after, Candidates::default())) };
        let mut candidates = self.trail_index.candidates(&self.auditor, &ids).await?;
        let first = self.auditor.store.first().await?;
        candidates.sequences.retain(|sequence| *sequence > after && *sequence >= first);
        Ok((after, candidates))
    }
}

pub fn name_caller(entry: &mut AuditEntry, caller: &Caller) {
    entry.tenant = caller.home_name().map(str::to_owned);
    (entry.application, entry.application_id) =
        (Some(caller.application.name.clone()), Some(caller.application.id));
    entry.session_id = caller.session.as_ref().map(|session| session.id);
    let login = caller.login.as_ref();
    (entry.issuer, entry.subject) =
        login.map(|it| (it.issuer.value.issuer.clone(), it.subject.clone())).unzip();
}

fn count_rejection(status: u16) {
    METRICS.rejections.get_or_create(&[("status", status)]).inc();
}
