//! Changes on their way out: the feed, and the subscriptions that send it to others.

mod delivery_worker;
mod dispatch;
mod feed;
mod lease;
mod page;
mod places;
mod subscriptions;

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

pub use dispatch::DeliveryWorkers;
pub use lease::LeaseRecord;
pub use page::Changed;
pub use subscriptions::{Amendment, NewSubscription, SubscriptionState, SubscriptionStatus};

use self::lease::Lease;
use crate::outbound::{NatsSubjects, Outbound};
use crate::vault::Vault;

pub struct Changes {
    vault: Arc<Vault>,
    outbound: Arc<Outbound>,
    /// `None` on the embedded log.
    subjects: Option<NatsSubjects>,
    lease: Mutex<Lease>,
    is_stopping: watch::Sender<bool>,
}

impl Changes {
    pub fn new(vault: &Arc<Vault>, outbound: Arc<Outbound>, lease_file: PathBuf) -> Self {
        Self {
            vault: Arc::clone(vault),
            outbound,
            subjects: vault.follower.stores.nats.clone().map(NatsSubjects),
            lease: Mutex::new(Lease::new(lease_file)),
            is_stopping: watch::Sender::default(),
        }
    }

    /// Answers the calls that are waiting for a change, so that they do not hold up a stop.
    pub fn begin_stopping(&self) {
        self.is_stopping.send_replace(true);
    }
}
