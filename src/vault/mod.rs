//! The one facade that every door calls: it authorises, writes and searches.
//!
//! Reads go through a [`Reader`] and writes through an [`Edit`]. The other files
//! of this folder add the operations of one topic each.

mod applications;
mod auditing;
mod chores;
mod collections;
mod gateway;
mod history;
mod inbox;
mod memos;
mod objects;
mod open;
mod publish;
mod reader;
mod rebuild;
mod roles;
mod shown;
mod tenants;
#[cfg(test)]
mod tests;
mod throttle;
mod tokenize;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

pub use applications::{ApplicationChange, Issued};
pub use auditing::AuditFilter;
pub use collections::{
    Expiry, ObjectPage, Props, RecordChange, Selected, Source, TokenizeItem, TokenizeOptions,
};
pub use gateway::{Account, MaskedAccount, SaveAccount, Session, mask_number};
pub use inbox::{Letter, REJECTIONS_KEPT, Rejection};
pub use memos::Idempotency;
pub use open::{Expecting, Options, Stores};
pub use reader::{Found, Page, Reader};
pub use shown::Shown;
pub use tokenize::{NewToken, Outcome, Written};

use crate::access::Caller;
use crate::audit::Auditor;
use crate::domain::application::{KeyHash, hash_key};
use crate::domain::blind::Blinder;
use crate::domain::data::Checksums;
use crate::domain::time::Clock;
use crate::domain::token::Editor;
use crate::domain::view::NodeStatus;
use crate::domain::{Denial, Error, Result, Stamp, Timestamp};
use crate::write::{Follower, Transaction, Writer};

/// How long a call waits for the position that its client has already seen.
const MIN_POSITION_WAIT: Duration = Duration::from_secs(5);

pub struct Vault {
    follower: Arc<Follower>,
    writer: Writer,
    clock: Clock,
    stale_after: Duration,
    is_read_only: bool,
    auditor: Arc<Auditor>,
    throttle: throttle::Throttle,
    rebuild: parking_lot::Mutex<rebuild::Rebuild>,
    chores: chores::Chores,
}

/// One caller's share of a transaction.
pub struct Edit<'t, 'a> {
    transaction: &'t mut Transaction<'a>,
    caller: &'t Caller,
}

impl Vault {
    pub fn now(&self) -> Timestamp {
        (self.clock)()
    }

    pub fn position(&self) -> u64 {
        self.follower.index.snapshot().head.position
    }

    /// A node that has been out of touch cannot know of revoked keys, so it stops answering.
    pub fn check_ready(&self) -> Result<()> {
        let progress = self.follower.progress.borrow();
        let cause = match progress.confirmed {
            _ if progress.failure.is_some() => "the node is stopping",
            Some(at) if at.elapsed() > self.stale_after => {
                "the log has been unreachable for too long"
            }
            Some(_) if progress.position > 0 => return Ok(()),
            _ => "the node is still reading the log",
        };
        Err(Error::Unavailable(cause.to_owned()))
    }

    pub fn authenticate(&self, secret: &str) -> Result<Caller> {
        self.authenticate_hashed(hash_key(secret))
    }

    /// As `authenticate`, for a key that comes from the network and could be a guess.
    pub fn log_in(&self, address: std::net::IpAddr, secret: &str) -> Result<Caller> {
        let hash = hash_key(secret);
        self.throttle.log_in(address, hash, || self.authenticate_hashed(hash))
    }

    /// Counts one request against the application's rate limit.
    pub fn admit(&self, caller: &Caller) -> Result<()> {
        self.throttle.admit(caller.application.id)
    }

    pub fn authenticate_certified(&self, tenant: &str, application: &str) -> Result<Caller> {
        self.check_ready()?;
        Caller::with_certificate(&self.follower.index.snapshot().catalog, tenant, application)
    }

    /// Waits until the index has the position that a client's `Vault-Min-Position` header names.
    pub async fn reach(&self, header: Option<&str>) -> Result<()> {
        let Some(text) = header else { return Ok(()) };
        let position: u64 = text
            .parse()
            .map_err(|_| Error::invalid("Vault-Min-Position", "must be a whole number"))?;
        if self.position() >= position {
            return Ok(());
        }
        let mut progress = self.follower.progress.subscribe();
        let reached = progress.wait_for(|progress| progress.position >= position);
        let waited = tokio::time::timeout(MIN_POSITION_WAIT, reached).await.map(drop);
        waited.map_err(|_| {
            Error::Unavailable(format!("this node has not reached position {position}"))
        })
    }

    pub fn status(&self) -> NodeStatus {
        let (snapshot, progress) =
            (self.follower.index.snapshot(), self.follower.progress.borrow().clone());
        let rebuild = self.rebuild.lock();
        NodeStatus {
            rebuild_position: rebuild
                .follower
                .as_ref()
                .map(|follower| follower.progress.borrow().position),
            as_of: self.follower.frozen_at,
            log_position: progress.log_position.max(snapshot.head.position),
            index_position: snapshot.head.position,
            rebuilding: progress.confirmed.is_none() || rebuild.is_running,
            erasures_pending: self.chores.unerased(&snapshot).len(),
            foreign_messages: snapshot.head.foreign_messages(),
        }
    }

    fn authenticate_hashed(&self, hash: KeyHash) -> Result<Caller> {
        self.check_ready()?;
        Caller::with_key(&self.follower.index.snapshot().catalog, hash)
    }

    /// The caller is authenticated again at the moment of decision, so a revoked key writes nothing.
    async fn write<T: Send + 'static>(
        &self,
        caller: &Caller,
        decide: impl Fn(&mut Edit<'_, '_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if self.is_read_only {
            return Err(Denial::ReadOnly.into());
        }
        let caller = caller.clone();
        self.writer
            .submit(move |transaction| {
                let caller = caller.refreshed(transaction.catalog())?;
                Edit { caller: &caller, transaction }.recorded(&decide)
            })
            .await
    }

    /// For making tokens before they reach the writer, which then has less to do.
    fn editor(&self, caller: &Caller, at: Timestamp) -> Editor<'_> {
        let blinder = self.follower.keys.root.blind.of(caller.tenant);
        Editor {
            blinder,
            stamp: Stamp { at, by: caller.application.id },
            checksums: Checksums::Verify,
        }
    }
}

impl<'a> Edit<'_, 'a> {
    fn now(&self) -> Timestamp {
        self.transaction.now()
    }

    fn stamp(&self, at: Timestamp) -> Stamp {
        Stamp { at, by: self.caller.application.id }
    }

    fn blinder(&self) -> Blinder<'a> {
        self.transaction.blinder(self.caller.tenant)
    }

    fn editor(&self, at: Timestamp) -> Editor<'a> {
        Editor { blinder: self.blinder(), stamp: self.stamp(at), checksums: Checksums::Verify }
    }

    /// Runs `work`, and notes for the audit trail what it changed.
    fn recorded<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let start = self.transaction.event_count();
        work(self).inspect(|_| self.transaction.note_changes(start, &self.caller.trail))
    }

    /// Runs `work`, and undoes its events if it fails.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut Edit<'_, 'a>) -> Result<T>) -> Result<T> {
        let caller = self.caller;
        self.transaction.attempt(|transaction| work(&mut Edit { transaction, caller }))
    }
}
