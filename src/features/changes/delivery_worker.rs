//! Delivers one subscription: a change at a time, in order, and each until it is taken.

use std::sync::Arc;
use std::time::Duration;

use crate::backend::retry;
use backon::{BackoffBuilder, ExponentialBackoff};
use tokio::time::{Instant, sleep, sleep_until};

use super::places::{Bookmark, holds_place};
use super::{Changed, Changes};
use crate::access::Caller;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::Mark;
use crate::domain::catalog::Listed;
use crate::domain::feed::FeedPlace;
use crate::domain::subscription::{Subscription, Target};
use crate::domain::{Change, Result};
use crate::outbound::{Delivery, Failure, NatsSubjects};
use crate::protocol::change::TokenChange;

/// All that a subscription keeps in memory, however far behind it is.
const PAGE_CHANGES: usize = 100;
/// A page is then read again, so that a slow receiver gets nothing of a token that is erased meanwhile.
const PAGE_LIFE: Duration = Duration::from_secs(1);

/// A restore repeats about this much of the deliveries before its backup.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(60);

type Page = Vec<(TokenChange, FeedPlace)>;

pub struct DeliveryWorker {
    changes: Arc<Changes>,
    listed: Listed<Subscription>,
    /// Whether the place and the stream have been checked since the last failure.
    is_set_up: bool,
    /// So that a change is audited once, however often it is tried.
    audited: FeedPlace,
    /// `None` unless the last try failed.
    pauses: Option<ExponentialBackoff>,
}

impl DeliveryWorker {
    pub fn new(changes: Arc<Changes>, listed: Listed<Subscription>) -> Self {
        Self { changes, listed, is_set_up: false, audited: FeedPlace::START, pauses: None }
    }

    /// Ends with the node's lease, even in the middle of a delivery.
    pub async fn run(mut self) {
        let changes = Arc::clone(&self.changes);
        let held_until = || changes.lease.lock().held_until();
        let lapse = async {
            while let Some(end) = held_until() {
                sleep_until(end).await;
            }
        };
        tokio::select! {
            biased;
            () = lapse => {}
            () = self.deliver() => {}
        }
    }

    async fn deliver(&mut self) {
        while let Some(subscription) = self.current() {
            if let Err(failure) = self.deliver_page(&subscription).await {
                if self.pauses.is_none() {
                    tracing::warn!(subscription = %subscription.id, cause = %failure, "a delivery failed");
                }
                self.changes
                    .lease
                    .lock()
                    .note(&self.listed, |it| it.failure = Some(failure.clone()));
                self.is_set_up = false;
                let own = self.pauses.get_or_insert_with(|| retry::FOR_EVER.build()).next();
                let asked = match failure {
                    Failure::Gone if self.pause_for_good().await.is_ok() => return,
                    Failure::Busy(_, asked) => asked,
                    _ => Duration::ZERO,
                };
                sleep(asked + own.unwrap_or_default()).await;
            }
        }
    }

    async fn deliver_page(&mut self, subscription: &Subscription) -> Result<(), Failure> {
        self.changes.vault.check_ready()?;
        if !self.is_set_up {
            self.set_up(subscription).await?;
        }
        let (changes, from) = (Arc::clone(&self.changes), Bookmark::awaited(self.place()));
        let snapshot = changes.vault.follower.index.snapshot();
        let caller = Caller::of_subscription(&snapshot.catalog, &self.listed)?;
        let add = |page: &mut Page, Changed { change, after, .. }| {
            page.push((change, after));
            Ok(0)
        };
        let mut round = changes.read_round(snapshot, &caller, from, PAGE_CHANGES, add).await?;
        round.changes.retain(|(change, _)| subscription.types.contains(&change.kind));
        self.audit(&caller, &round.changes).await?;
        let (tenant, read_at) = (caller.tenant()?.id, Instant::now());
        for (at, (change, after)) in round.changes.iter().enumerate() {
            if (at > 0 && read_at.elapsed() > PAGE_LIFE) || !self.may_send_for(&caller) {
                return Ok(self.checkpoint(subscription).await?);
            }
            self.send(subscription, Delivery::new(subscription, tenant, change)).await?;
            self.advance(*after);
        }
        self.advance(round.next);
        if !round.changes.is_empty() {
            self.checkpoint(subscription).await?;
        }
        if !round.has_more && !changes.grown_after(&round).await {
            std::future::pending::<()>().await;
        }
        Ok(())
    }

    async fn set_up(&mut self, subscription: &Subscription) -> Result<(), Failure> {
        let (vault, place) = (&self.changes.vault, self.place());
        let may_be_dropped = place.position < vault.follower.index.snapshot().head.horizon.feed;
        // The lease can be newer than a log that was restored.
        if !may_be_dropped && !holds_place(vault, place).await? {
            self.advance(subscription.checkpoint);
        }
        if let Target::Subject(subject) = &subscription.target {
            self.subjects()?.take(subject, subscription.id).await?;
        }
        self.is_set_up = true;
        Ok(())
    }

    async fn send(&self, subscription: &Subscription, message: Delivery) -> Result<(), Failure> {
        match &subscription.target {
            Target::Url(url) => self.changes.outbound.post(url, message).await,
            Target::Subject(subject) => self.subjects()?.publish(subject, message).await,
        }
    }

    /// Before they are sent, since a receiver may have read what it then refuses.
    async fn audit(&mut self, caller: &Caller, page: &Page) -> Result<()> {
        let Some((_, last)) = page.last().filter(|(_, last)| *last > self.audited) else {
            return Ok(());
        };
        self.changes.vault.check_auditable()?;
        caller.audit_scope.rewind(Mark::default());
        let new = page.iter().filter(|(_, after)| *after > self.audited);
        new.flat_map(|(change, _)| &change.token_id).for_each(|id| caller.audit_scope.token(id));
        let custom_audit = Some(self.listed.value.name.clone());
        let entry = AuditEntry { custom_audit, ..AuditEntry::new("subscription delivery", 200) };
        self.changes.vault.audit(entry, Some(caller)).await?;
        self.audited = *last;
        Ok(())
    }

    /// Only deliveries lead here, so a checkpoint's own commit causes no other.
    async fn checkpoint(&self, subscription: &Subscription) -> Result<()> {
        if self.changes.vault.now() < subscription.checkpointed_at.plus(CHECKPOINT_EVERY) {
            return Ok(());
        }
        let (ordinal, run, place) = (self.listed.ordinal, subscription.run, self.place());
        let stored = self.changes.vault.writer.submit(move |transaction| {
            let (stored, now) = (transaction.get::<Subscription>(ordinal)?, transaction.now());
            let Some(mut stored) = stored.filter(|it| it.value.run == run) else { return Ok(()) };
            (stored.value.checkpoint, stored.value.checkpointed_at) = (place, now);
            transaction.put(stored, Change::Updated, now).map(drop)
        });
        stored.await
    }

    /// In the log, so that no node sends again until someone resumes it.
    async fn pause_for_good(&self) -> Result<()> {
        let (ordinal, revision) = (self.listed.ordinal, self.listed.value.revision);
        let paused = self.changes.vault.writer.submit(move |transaction| {
            let stored = transaction.get::<Subscription>(ordinal)?;
            let Some(mut stored) = stored.filter(|it| it.value.revision == revision) else {
                return Ok(());
            };
            (stored.value.is_paused, stored.value.revision) = (true, revision.wrapping_add(1));
            transaction.put(stored, Change::Updated, transaction.now()).map(drop)
        });
        paused.await
    }

    /// `None` once a caller has changed it, or this node may no longer deliver.
    fn current(&self) -> Option<Arc<Subscription>> {
        self.changes.lease.lock().held_until()?;
        let snapshot = self.changes.vault.follower.index.snapshot();
        let now = &snapshot.catalog.subscription(self.listed.ordinal)?.value;
        (now.revision == self.listed.value.revision).then(|| Arc::clone(now))
    }

    /// Whether the subscription and its application are still as they were when the page was read.
    fn may_send_for(&self, caller: &Caller) -> bool {
        let snapshot = self.changes.vault.follower.index.snapshot();
        let [then, now] = [&caller.catalog, &snapshot.catalog].map(|catalog| {
            catalog.application_with_id(caller.application.id).map(|it| Arc::as_ptr(&it.value))
        });
        then == now && self.current().is_some()
    }

    fn place(&self) -> FeedPlace {
        self.changes.lease.lock().progress(&self.listed).place
    }

    fn advance(&mut self, place: FeedPlace) {
        self.pauses = None;
        let mut lease = self.changes.lease.lock();
        lease.note(&self.listed, |progress| (progress.place, progress.failure) = (place, None));
    }

    fn subjects(&self) -> Result<&NatsSubjects, Failure> {
        let subjects = self.changes.subjects.as_ref();
        subjects.ok_or_else(|| Failure::nats("this vault is on the embedded log"))
    }
}
