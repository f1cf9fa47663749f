//! Recording requests in the audit trail, and reading that trail.

use std::pin::pin;
use std::time::Duration;

use futures_util::{FutureExt, StreamExt, TryStreamExt};

use super::audit_filter::AuditFilter;
use crate::access::Caller;
use crate::audit::{TrailMark, batch_id};
use crate::backend::Message;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::{AuditEntry, random_id};
use crate::domain::audit_scope::Alarm;
use crate::domain::limits::PAGE_BYTES;
use crate::domain::{Error, Result, Sequence};
use crate::metrics::METRICS;
use crate::vault::Vault;
use serde::{Deserialize, Serialize};

/// A filter that matches little must not keep one request reading for long.
pub const SCAN_BYTES_MAX: usize = 32 << 20;
/// Passing over a batch that lacks an id costs this much less than reading it.
const SKIP_DISCOUNT: usize = 8;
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

/// A batch's sequence and its id. As bytes, so that a cursor's length tells nothing.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BatchPlace([u8; 8], [u8; 16]);

impl BatchPlace {
    fn after(sequence: Sequence, batch: &[u8]) -> Self {
        Self(sequence.0.to_be_bytes(), batch_id(batch).to_be_bytes())
    }

    pub fn sequence(self) -> Sequence {
        Sequence(u64::from_be_bytes(self.0))
    }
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
        let (store, sequence) = (&self.auditor.store, place.sequence());
        let is_held = sequence == Sequence(0)
            || match store.get(sequence).await? {
                Some(batch) => place == BatchPlace::after(sequence, &batch),
                // Retention may have taken just as much as the follower has.
                None => store.end().await? == sequence || store.get(sequence + 1).await?.is_some(),
            };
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
        caller.require(Permission::AuditRead)?;
        budget::require_background()?;
        self.auditor.flush().await?;
        self.trail_mark().check().await?;
        let batches = self
            .auditor
            .store
            .read(after, filter.since.map(|since| since.minus(CLOCK_SKEW_MAX)))
            .await?;
        let (needles, mut found, mut scanned, mut kept) = (filter.needles(), Vec::new(), 0, 0);
        let (mut batches, mut last) = (pin!(batches.peekable()), None::<Message>);
        let page = |entries, last: Option<Message>, has_more| {
            let last = last.map(|it| BatchPlace::after(it.sequence, &it.bytes));
            Ok(TrailPage { entries, last, has_more })
        };
        while let Some(batch) = batches.try_next().await? {
            // Asks for the next, which then arrives while this one is searched.
            let _ = batches.as_mut().peek().now_or_never();
            for message in batch {
                let may_match = |plain: &[u8]| needles.may_match(plain);
                let opened = self.auditor.open_if(message.sequence, &message.bytes, may_match);
                let entries = opened.await?.unwrap_or_default();
                scanned += message.bytes.len() / if entries.is_empty() { SKIP_DISCOUNT } else { 1 };
                let before = found.len();
                found.extend(entries.into_iter().filter(|entry| filter.matches(caller, entry)));
                if found.len() > before {
                    budget::hold(message.bytes.len() * OPENED_BYTES_PER_BYTE)?;
                    kept += message.bytes.len();
                }
                last = Some(message);
                if found.len() >= wanted || scanned >= SCAN_BYTES_MAX || kept >= KEPT_BYTES_MAX {
                    return page(found, last, true);
                }
            }
        }
        page(found, last, false)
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
