//! Decides a caller's write: on the writer if it is quick, and else beside it, as a draft.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::RwLock;

use super::{Follower, Transaction, Writer};
use crate::budget::{self, Budget, Exceeded, Venue};
use crate::domain::{Error, Position, Result, TenantOrdinal};
use crate::stores::Stores;

/// Another node's writes to the same tenant can spoil every draft. The writer then decides after all.
const DRAFTS_MAX: usize = 3;

/// A draft holds its tenant's turn alone, so that this node's writes do not spoil it.
#[derive(Default)]
pub struct TenantTurns(Mutex<HashMap<TenantOrdinal, Arc<RwLock<()>>>>);

impl Writer {
    /// As `submit`, within the running request's budget. `tenants` are all that `decide` reads, and
    /// the first is the one that it writes. Also gives the position of the commit.
    pub async fn submit_for<T: Send + 'static>(
        &self,
        tenants: [TenantOrdinal; 2],
        decide: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<(T, Position)> {
        budget::check()?;
        let turn = Arc::clone(self.turns.0.lock().entry(tenants[0]).or_default());
        let decide = Arc::new(Mutex::new(decide));
        let shared = turn.read().await;
        match self.decide_on_writer(tenants[0], Venue::Writer, &decide).await {
            Err(Error::TooLong) => drop(shared),
            settled => {
                budget::forbid_restart();
                return settled;
            }
        }
        budget::require_background()?;
        let _alone = turn.write().await;
        for _ in 0..DRAFTS_MAX {
            if let Some(settled) = self.decide_beside(tenants, &decide).await? {
                return Ok(settled);
            }
        }
        self.decide_on_writer(tenants[0], Venue::Background, &decide).await
    }

    async fn decide_on_writer<T: Send + 'static>(
        &self,
        tenant: TenantOrdinal,
        place: Venue,
        decide: &Arc<Mutex<impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static>>,
    ) -> Result<(T, Position)> {
        let (decide, budget) = (Arc::clone(decide), Budget::remainder(place));
        self.queue(Some(tenant), move |transaction| {
            Ok((budget.run_copy(|| decide.lock()(transaction))?, transaction.position()))
        })
        .await
    }

    /// `None` if the draft no longer held when it reached the writer.
    async fn decide_beside<T>(
        &self,
        tenants: [TenantOrdinal; 2],
        decide: &Mutex<impl Fn(&mut Transaction<'_>) -> Result<T>>,
    ) -> Result<Option<(T, Position)>> {
        let (outcome, draft) = {
            let Follower { stores: Stores { log, .. }, keys, index, .. } = &*self.follower;
            let (snapshot, budget) = (index.snapshot(), Budget::remainder(Venue::Background));
            Transaction::new(snapshot, keys, (self.clock)(), &**log)
                .draft(|transaction| budget.run_copy(|| decide.lock()(transaction)))
        };
        if outcome.as_ref().is_err_and(|error| *error == Exceeded::Steps.into()) {
            return outcome.map(|_| None);
        }
        // Any other refusal stands only if the state that it was based on does.
        let adopted = self.queue(Some(tenants[0]), move |transaction| {
            Ok(transaction.adopt(&draft, tenants)?.then(|| transaction.position()))
        });
        adopted.await?.map(|position| Ok((outcome?, position))).transpose()
    }
}
