//! A request in the writer's queue.

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Transaction;
use crate::domain::{Error, Result, TenantOrdinal};

pub trait Job: Send {
    /// Whose request it is. `None` is the node's own.
    fn tenant(&self) -> Option<TenantOrdinal>;

    /// Runs again if another node appends first. Says whether the job's events should be kept.
    fn decide(&mut self, transaction: &mut Transaction<'_>) -> bool;

    /// Sends the last decision, or else the error that overtook it.
    fn finish(self: Box<Self>, overtaken: Option<&Error>);
}

/// Settled jobs whose callers have yet to hear. The next commit is sent first if it is ready, or
/// their replies would take the cores and keep the log idle.
#[derive(Default)]
pub struct Answers(Mutex<Vec<Box<dyn Job>>>);

struct Queued<F, T> {
    tenant: Option<TenantOrdinal>,
    decide: F,
    decision: Option<Result<T>>,
    reply: oneshot::Sender<Result<T>>,
}

pub fn new<T: Send + 'static>(
    tenant: Option<TenantOrdinal>,
    decide: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
) -> (Box<dyn Job>, oneshot::Receiver<Result<T>>) {
    let (reply, outcome) = oneshot::channel();
    (Box::new(Queued { tenant, decide, decision: None, reply }), outcome)
}

impl Answers {
    pub fn hold(&self, jobs: impl Iterator<Item = Box<dyn Job>>) {
        self.0.lock().extend(jobs);
    }

    pub fn send(&self) {
        self.0.lock().drain(..).for_each(|job| job.finish(None));
    }
}

impl<T: Send, F: Fn(&mut Transaction<'_>) -> Result<T> + Send> Job for Queued<F, T> {
    fn tenant(&self) -> Option<TenantOrdinal> {
        self.tenant
    }

    fn decide(&mut self, transaction: &mut Transaction<'_>) -> bool {
        // A bug that one request meets should fail that request, not stop the node.
        let guarded = std::panic::AssertUnwindSafe(|| (self.decide)(transaction));
        let decision = std::panic::catch_unwind(guarded)
            .unwrap_or_else(|_| Err(Error::internal("deciding a write panicked")));
        self.decision.insert(decision).is_ok()
    }

    fn finish(self: Box<Self>, overtaken: Option<&Error>) {
        if let Some(outcome) = overtaken.cloned().map(Err).or(self.decision) {
            // The caller may have hung up.
            let _ = self.reply.send(outcome);
        }
    }
}
