//! The one facade that every API calls: it authorises, writes and searches.
//!
//! Reads go through a [`Reader`] and writes through an [`Edit`]. Each subfolder
//! adds the operations of one topic to those two and to the [`Vault`].
//!
//! Some operations take their request as a `Result`, so that a caller without the right hears of
//! that first, and a used idempotency key is a conflict whatever the body.

mod callers;
mod changes;
mod collections;
mod counts;
mod cursors;
mod edit;
mod events;
mod expiring_records;
mod export;
mod gateway;
mod idempotency;
mod indexes;
mod marks;
mod node;
mod people;
mod proxy;
mod reader;
mod search_guesses;
mod shown;
#[cfg(test)]
mod tests;
mod tokens;
mod view;

use std::sync::Arc;
use std::time::Duration;

pub use callers::{ApplicationChange, AuditFilter, AuditPlace, BodyMemory, Issued};
pub use changes::{Amendment, Changed, NewSubscription, SubscriptionState, SubscriptionStatus};
pub use collections::{
    Expiry, ObjectPage, Props, RecordChange, Selected, Source, TokenizeItem, TokenizeOptions,
    UniqueTags,
};
pub use counts::{CountBy, Counts};
pub use events::{InboxMessage, MESSAGE_ID_HEADER, REJECTIONS_KEPT, Rejection};
pub use export::Exported;
pub use gateway::{Account, MaskedAccount, SaveAccount, Session, mask_number};
pub use idempotency::{IDEMPOTENCY_HEADER, Idempotency};
pub use indexes::{IndexDetails, IndexState};
pub use node::{FOLLOW_KEY_EVERY, Options};
pub use people::{Collections, DataSubject};
#[cfg(test)]
pub use people::{Erasure, Report};
pub use proxy::{Destination, Relay, Shapes};
pub use reader::{Found, Page, Reader};
pub use shown::Shown;
pub use tokens::{IfMatch, Layout, NewToken, Outcome, PastEvent, Written};

use self::callers::{Capacity, Logins, Throttle};
use self::changes::Deliveries;
use self::edit::Edit;
use self::node::{BackgroundTasks, DeletionClock, Erased, Purges, Rebuild, Runs};
use crate::audit::Auditor;
use crate::domain::Timestamp;
use crate::domain::time::Clock;
use crate::outbound::Outbound;
use crate::write::{Follower, Writer};

pub struct Vault {
    follower: Arc<Follower>,
    writer: Writer,
    clock: Clock,
    stale_after: Duration,
    is_read_only: bool,
    auditor: Arc<Auditor>,
    throttle: Throttle,
    logins: Logins,
    capacity: Capacity,
    rebuild: parking_lot::Mutex<Rebuild>,
    /// When the node started without an index, until it has built the indexes that were defined by then.
    replayed_at: parking_lot::Mutex<Option<Timestamp>>,
    background_tasks: BackgroundTasks,
    erased: Erased,
    purges: Purges,
    runs: Runs,
    deletion_clock: DeletionClock,
    outbound: Arc<Outbound>,
    deliveries: Deliveries,
    /// Ends the calls that wait for a change.
    is_stopping: tokio::sync::watch::Sender<bool>,
}

impl Vault {
    pub fn now(&self) -> Timestamp {
        (self.clock)()
    }
}
