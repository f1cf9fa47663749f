//! The one facade that every door calls: it authorises, writes and searches.
//!
//! Reads go through a [`Reader`] and writes through an [`Edit`]. The other files
//! of this folder add the operations of one topic each.

mod admission;
mod applications;
mod auditing;
mod chores;
mod collections;
mod edit;
mod erasure;
mod gateway;
mod history;
mod idempotency;
mod ids;
mod inbox;
mod memos;
mod objects;
mod open;
mod publish;
mod reader;
mod rebuild;
mod retention;
mod roles;
mod sharing;
mod shown;
mod tenants;
#[cfg(test)]
mod tests;
mod throttle;
mod token_writes;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

pub use applications::{ApplicationChange, Issued};
pub use auditing::AuditFilter;
pub use collections::{
    Expiry, ObjectPage, Props, RecordChange, Selected, Source, TokenizeItem, TokenizeOptions,
};
pub use gateway::{Account, MaskedAccount, SaveAccount, Session, mask_number};
pub use idempotency::Idempotency;
pub use inbox::{Letter, REJECTIONS_KEPT, Rejection};
pub use open::{Expecting, Options, Stores};
pub use reader::{Found, Page, Reader};
pub use shown::Shown;
pub use token_writes::{NewToken, Outcome, Written};

use self::edit::Edit;
use crate::audit::Auditor;
use crate::domain::time::Clock;
use crate::domain::view::NodeStatus;
use crate::domain::{Error, Result, Timestamp};
use crate::write::{Follower, Writer};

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
    erased: erasure::Erased,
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
            erasures_pending: self.unerased(&snapshot).len(),
            foreign_messages: snapshot.head.foreign_messages(),
        }
    }
}
