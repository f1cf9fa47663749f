//! Shares the applications' daily counts, and the keys' last use, with the other nodes.

use crate::access::{Caller, Tally};
use crate::domain::api_key::ApiKey;
use crate::domain::{Result, Timestamp};
use crate::log::Marked;
use crate::metrics::METRICS;
use crate::vault::Vault;
use crate::write::Follower;

impl Vault {
    /// Adds what this node has counted, and learns what the others have.
    pub async fn share_usage(&self) -> Result<()> {
        self.share_usage_and(|_| ()).await.map(drop)
    }

    /// `more` changes the shared tally in the same step. `None` if this node may not share.
    async fn share_usage_and<T>(&self, more: impl Fn(&mut Tally) -> T) -> Result<Option<T>> {
        let Follower { stores, keys, .. } = &*self.follower;
        // It would end the others' windows early, or open some that never end.
        if stores.clock.check().is_err() {
            return Ok(None);
        }
        let (usage, _turn) = (&self.throttle.misses.usage, self.throttle.sharing.lock().await);
        let (own, mut outcome) = (usage.unshared(), None);
        let add = |all: &mut Tally| {
            all.add(&own, Timestamp::now());
            outcome = Some(more(all));
        };
        usage.take_shared(stores.update_mark(keys, Marked::Usage, add).await?, &own);
        Ok(outcome)
    }

    /// Refuses a request whose guesses, with those at other nodes, went over a limit.
    pub async fn confirm_guesses(&self, caller: &Caller) -> Result<()> {
        let drawn = caller.audit_scope.take_drawn();
        if drawn.is_empty() {
            return Ok(());
        }
        // In an outage, each node keeps to the limits by itself.
        let _ = self.share_usage().await;
        caller.check_drawn(&self.throttle.misses, &drawn, Timestamp::now())
    }

    /// The last word on a reply. A write was judged before its commit, so here it is only counted.
    pub async fn confirm_usage(&self, caller: &Caller, is_served: bool) -> Result<()> {
        let (has_written, usage) = (caller.audit_scope.has_written(), &self.throttle.misses.usage);
        let guesses = self.confirm_guesses(caller).await;
        guesses.or_else(|refusal| if has_written { Ok(()) } else { Err(refusal) })?;
        let reveals = caller.audit_scope.reveals();
        if reveals == 0 || !is_served {
            return Ok(());
        }
        let claim = |all: &mut Tally| caller.claim_reveals(all, Timestamp::now());
        let claimed = match !has_written && caller.may_outrun_reveal_limit(usage) {
            true => self.share_usage_and(claim).await.ok().flatten(),
            false => None,
        };
        // In an outage, each node keeps to the limit by itself.
        if claimed.transpose()?.is_none() {
            if !has_written {
                caller.check_reveals(usage, Timestamp::now())?;
            }
            caller.count_reveals(usage, Timestamp::now());
            if has_written && caller.may_outrun_reveal_limit(usage) {
                let _ = self.share_usage().await;
            }
        }
        let application = [("application", caller.application.id.to_string())];
        METRICS.reveals.get_or_create(&application).inc_by(reveals as u64);
        Ok(())
    }

    /// The start of the day, in UTC.
    pub fn last_use(&self, key: &ApiKey) -> Option<Timestamp> {
        self.throttle.misses.usage.last_use(&key.hash)
    }
}
