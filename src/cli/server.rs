//! Running a node until it is told to stop, as `serve` and `demo` do.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use crate::api::{Listener, Service};
use crate::node::{self, Node};

/// Longer than the minute for which load balancers keep an idle connection.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(75);

pub struct Server {
    pub node: Arc<Node>,
    pub listener: Listener,
    pub service: Service,
    pub client_timeout: Duration,
}

impl Server {
    /// Serves until `stop` or `work` ends, or the vault fails. Then it lets requests finish and
    /// saves the index.
    pub async fn run(
        self,
        stop: impl Future<Output = ()>,
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let node = &self.node;
        let mut outcome = Ok(());
        let end = async {
            outcome = tokio::select! {
                () = stop => Ok(()),
                outcome = work => outcome,
                failure = node.vault.failure() => Err(failure.into()),
            };
            tracing::info!("stopping");
            node.begin_stopping();
        };
        node::serve(node, self.listener, self.service, self.client_timeout, end).await;
        let closed = node.close().await;
        outcome.and(closed.map_err(Into::into))
    }
}

/// Listens from the moment it is called, so that no signal is missed during start-up.
pub fn shutdown_signal() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
