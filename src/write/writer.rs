//! Hands requests to the writer's thread.

use std::sync::Arc;

use tokio::runtime::{Builder, Handle};
use tokio::sync::{mpsc, watch};

use super::job::{self, Job};
use super::request::TenantTurns;
use super::worker::{QUEUE_MAX, Worker};
use super::{Follower, Transaction};
use crate::domain::time::Clock;
use crate::domain::{Error, Result, TenantOrdinal};

pub struct Writer {
    queue: mpsc::Sender<Box<dyn Job>>,
    stop: watch::Sender<bool>,
    pub(super) follower: Arc<Follower>,
    pub(super) clock: Clock,
    pub(super) turns: TenantTurns,
}

impl Writer {
    /// The work is mostly hashing and sealing, so it gets a thread of its own.
    pub fn start(follower: Arc<Follower>, clock: Clock) -> Result<Self> {
        let (sender, queue) = mpsc::channel(QUEUE_MAX);
        let (stop, stopping) = watch::channel(false);
        let own = Builder::new_current_thread().enable_all().build().map_err(Error::internal)?;
        let shared = Handle::current();
        let worker =
            Worker::run(Arc::clone(&follower), Arc::clone(&clock), queue, shared, stopping);
        let thread = std::thread::Builder::new().name("writer".into());
        thread.spawn(move || own.block_on(worker)).map_err(Error::internal)?;
        Ok(Self { queue: sender, stop, follower, clock, turns: TenantTurns::default() })
    }

    /// Resolves once the log has the events and this node's index shows them.
    /// `decide` may run more than once, so a later run must leave no trace of an earlier one.
    pub async fn submit<T: Send + 'static>(
        &self,
        decide: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.queue(None, decide).await
    }

    pub(super) async fn queue<T: Send + 'static>(
        &self,
        tenant: Option<TenantOrdinal>,
        decide: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let stopping = || Error::Unavailable("the node is stopping".into());
        let (job, outcome) = job::new(tenant, decide);
        self.queue.try_send(job).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => {
                Error::Unavailable("too many writes are waiting; try again".into())
            }
            mpsc::error::TrySendError::Closed(_) => stopping(),
        })?;
        outcome.await.map_err(|_| stopping())?
    }

    pub async fn stop(&self) {
        self.stop.send_replace(true);
        self.stop.closed().await;
    }
}
