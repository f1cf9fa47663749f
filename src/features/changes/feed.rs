//! Reading the feed, and waiting for it.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::page::scan_changes;
use super::places::{Bookmark, feed_end, resume_feed, seal_bookmark};
use super::{Changed, Changes};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_scope::Mark;
use crate::domain::feed::FeedPlace;
use crate::domain::{Position, Result};
use crate::index::Snapshot;
use crate::vault::Reader;

/// A reader that a commit woke for nothing rests this long, so that a busy log wakes it seldom.
const REST: Duration = Duration::from_millis(25);

/// Adds a change to a page, and says how many bytes that took.
pub type Add<P> = fn(&mut P, Changed) -> Result<usize>;

pub struct FeedPage<P> {
    pub changes: P,
    pub next: String,
    /// Whether the page ended before the log did.
    pub has_more: bool,
}

pub(super) struct Round<P> {
    pub changes: P,
    pub count: usize,
    pub next: FeedPlace,
    pub has_more: bool,
    /// The node's position, as the round saw it.
    seen: Position,
    is_fruitless: bool,
}

impl Changes {
    /// `cursor` can also be `start` or `now`. An empty page at the log's end is held for up to `wait`.
    pub async fn changes<P: Default + Send + 'static>(
        self: &Arc<Self>,
        caller: &Caller,
        cursor: &str,
        limit: usize,
        wait: Duration,
        add: Add<P>,
    ) -> Result<FeedPage<P>> {
        caller.require(Permission::TokenRead)?;
        let deadline = Instant::now() + wait;
        let (mut bookmark, rights) = resume_feed(&self.vault.reader(caller), cursor).await?;
        // Each round has a budget of its own, and a restart would lose the meaning of `now`.
        budget::forbid_restart();
        loop {
            let snapshot = self.vault.follower.index.snapshot();
            let caller = caller.refreshed(&snapshot.catalog)?;
            caller.require(Permission::TokenRead)?;
            rights.check(&caller)?;
            let round = self.read_round(snapshot, &caller, bookmark, limit, add).await?;
            bookmark.place = round.next;
            let is_due = round.count > 0 || round.has_more || Instant::now() >= deadline;
            if is_due || timeout_at(deadline, self.grown_after(&round)).await != Ok(true) {
                let next = seal_bookmark(&self.vault.reader(&caller), bookmark)?;
                return Ok(FeedPage { changes: round.changes, next, has_more: round.has_more });
            }
            self.vault.check_ready()?;
        }
    }

    /// `caller` is from the snapshot's catalog, so that no change is read under rights that ended before it.
    pub(super) async fn read_round<P: Default + Send + 'static>(
        self: &Arc<Self>,
        snapshot: Arc<Snapshot>,
        caller: &Caller,
        from: Bookmark,
        limit: usize,
        add: Add<P>,
    ) -> Result<Round<P>> {
        let attempt = || {
            let (vault, caller, snapshot) =
                (Arc::clone(&self.vault), caller.clone(), Arc::clone(&snapshot));
            async move {
                caller.audit_scope.rewind(Mark::default());
                let reader = Reader { snapshot, ..vault.reader(&caller) };
                let (mut changes, mut count) = (P::default(), 0);
                let take = |changed| add(&mut changes, changed).inspect(|_| count += 1);
                let next = scan_changes(&reader, from, limit, take).await?;
                let has_more = next.unread() <= feed_end(&reader);
                let (seen, is_fruitless) =
                    (reader.snapshot.head.position, count == 0 && next != from.place);
                Ok(Round { changes, count, next, has_more, seen, is_fruitless })
            }
        };
        self.vault.within_budget(Some(caller), 0, attempt).await
    }

    /// Waits for a commit that the round has not seen. False if the node is stopping instead.
    pub(super) fn grown_after<P>(&self, round: &Round<P>) -> impl Future<Output = bool> + use<P> {
        let (seen, is_fruitless) = (round.seen, round.is_fruitless);
        let (mut progress, mut is_stopping) =
            (self.vault.follower.progress.subscribe(), self.is_stopping.subscribe());
        async move {
            if is_fruitless {
                sleep(REST).await;
            }
            tokio::select! {
                biased;
                _ = is_stopping.wait_for(|is_stopping| *is_stopping) => false,
                grown = progress.wait_for(|progress| progress.position > seen) => grown.is_ok(),
            }
        }
    }
}
