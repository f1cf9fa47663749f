//! Changes on their way out: the feed, and the subscriptions that send it to others.

mod delivery_worker;
mod dispatch;
mod feed;
mod lease;
mod page;
mod places;
mod subscriptions;

use std::path::PathBuf;

use parking_lot::Mutex;

pub use dispatch::dispatch;
pub use page::Changed;
pub use subscriptions::{Amendment, NewSubscription, SubscriptionState, SubscriptionStatus};

use self::lease::Lease;
use crate::backend::nats::Nats;
use crate::outbound::Subjects;

/// What a node needs to deliver subscriptions.
pub struct Deliveries {
    /// `None` on the embedded log.
    subjects: Option<Subjects>,
    lease: Mutex<Lease>,
}

impl Deliveries {
    pub fn new(nats: Option<Nats>, lease_file: PathBuf) -> Self {
        Self { subjects: nats.map(Subjects), lease: Mutex::new(Lease::new(lease_file)) }
    }
}
