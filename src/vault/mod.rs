//! The core, on which every feature and API stands: it authorises, reads, writes and audits.
//!
//! Reads go through a [`Reader`] and writes through an [`Edit`].
//!
//! Some operations take their request as a `Result`, so that a caller without the right hears of
//! that first, and a used idempotency key is a conflict whatever the body.

mod callers;
mod counts;
mod cursors;
mod defined_terms;
mod edit;
mod events;
mod expiring_records;
mod idempotency;
mod objects;
mod payment_sessions;
mod progress;
mod reader;
mod search_guesses;
mod shown;
mod shown_account;
mod sweeps;
mod tokens;
mod view;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

pub use callers::{
    AuditFilter, AuditPlace, Audited, BodyMemory, PendingSession, Related, SessionTerms,
    StartedSession, TrailPage, name_caller,
};
pub use counts::{CountBy, Counts};
pub use edit::Edit;
pub use events::{InboxMessage, MESSAGE_ID_HEADER, REJECTIONS_KEPT, Rejection};
#[cfg(test)]
pub use expiring_records::{recall_in, remember_in};
pub use idempotency::{IDEMPOTENCY_HEADER, Idempotency, Once};
pub use objects::{
    built_in, check_properties_policy, check_tokens_policy, listed, resource, schema,
};
pub use payment_sessions::{SESSION_SAVED_AS, SESSION_WITH_ACCOUNT};
pub use reader::{Found, Page, Reader, is_page_full};
pub use shown::Shown;
pub use shown_account::{MaskedAccount, mask_number, masked_account};
pub use tokens::{
    IfMatch, Layout, NewToken, ObjectLink, Outcome, Past, PastEvent, Placeholders, PreparedToken,
    Preparer, Subjects, Written, code_source, deterministic_id, deterministic_ids, is_use_due,
    random_id,
};

use self::callers::{Capacity, Logins, Runs, Throttle};
use crate::audit::{Auditor, TrailIndex};
use crate::domain::blind::Subject;
use crate::domain::time::Clock;
use crate::domain::{Result, TenantOrdinal, Timestamp};
use crate::outbound::Outbound;
use crate::write::{Follower, Writer};

pub struct Vault {
    pub follower: Arc<Follower>,
    pub auditor: Arc<Auditor>,
    pub trail_index: TrailIndex,
    pub is_read_only: bool,
    /// For a write that no caller makes. Any other goes through `write`.
    pub writer: Writer,
    clock: Clock,
    stale_after: Duration,
    throttle: Throttle,
    logins: Logins,
    capacity: Capacity,
    runs: Runs,
    was_read: AtomicBool,
    /// The background work that failed at its last try.
    failing: parking_lot::Mutex<BTreeSet<&'static str>>,
    /// For the keys of issuers.
    outbound: Arc<Outbound>,
}

pub struct Settings {
    pub clock: Clock,
    /// How long searches go on while the log is unreachable.
    pub stale_after: Duration,
    pub is_read_only: bool,
    /// Each second, for each application.
    pub rate_limit: u32,
    /// Each minute, for each address.
    pub failed_logins: u32,
    /// Each second, for each keyless proxy and address.
    pub keyless_rate: u32,
    /// For all requests in flight.
    pub request_memory_bytes: usize,
    pub outbound: Arc<Outbound>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            clock: Arc::new(Timestamp::now),
            stale_after: Duration::from_secs(300),
            is_read_only: false,
            rate_limit: 50_000,
            failed_logins: 300,
            keyless_rate: 5,
            request_memory_bytes: 512 << 20,
            outbound: Arc::default(),
        }
    }
}

impl Vault {
    pub fn start(
        follower: Arc<Follower>,
        auditor: Arc<Auditor>,
        trail_index: TrailIndex,
        run_file: PathBuf,
        settings: &Settings,
    ) -> Result<Self> {
        let secret = follower.keys.root.blind.of(TenantOrdinal::NONE).digest(Subject::Usage, &[]);
        Ok(Self {
            writer: Writer::start(Arc::clone(&follower), Arc::clone(&settings.clock))?,
            follower,
            auditor,
            trail_index,
            is_read_only: settings.is_read_only,
            was_read: AtomicBool::default(),
            clock: Arc::clone(&settings.clock),
            stale_after: settings.stale_after,
            throttle: Throttle::new(
                settings.rate_limit,
                settings.failed_logins,
                settings.keyless_rate,
                secret,
            ),
            logins: Logins::default(),
            failing: Default::default(),
            capacity: Capacity::new(settings.request_memory_bytes),
            runs: Runs::new(run_file),
            outbound: Arc::clone(&settings.outbound),
        })
    }

    pub fn now(&self) -> Timestamp {
        (self.clock)()
    }

    pub fn misses(&self) -> &crate::access::MissCounter {
        &self.throttle.misses
    }
}
