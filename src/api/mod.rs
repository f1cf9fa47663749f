//! HTTP and NATS plumbing, the native API, the console and the card form. A handler only reads a request and writes a reply.

mod batch;
pub mod collect;
pub mod console;
pub mod headers;
pub mod http;
pub mod native;
pub mod nats;
#[cfg(test)]
pub mod openapi;
pub mod problem;

use std::sync::Arc;
use std::time::Duration;

#[cfg(any(test, fuzzing))]
pub use batch::split as split_batch;
pub use http::server::{CONNECTIONS_DEFAULT, Listener};

use crate::access::Caller;
use crate::domain::Result;
use crate::domain::data::bins::BinTable;
use crate::domain::network::Network;
use crate::features::admin::Admin;
use crate::features::changes::Changes;
use crate::features::proxy::Proxies;
use crate::protocol::view::NodeStatus;
use crate::vault::Vault;

/// What the handlers are given.
pub struct Service {
    pub vault: Arc<Vault>,
    pub admin: Arc<Admin>,
    pub changes: Arc<Changes>,
    pub proxies: Arc<Proxies>,
    pub operations: Box<dyn Operations>,
    pub piiano: PiianoSettings,
    pub bins: BinTable,
    /// Whether it serves a sample page with the card form.
    pub is_demo: bool,
    pub trusted_proxies: Vec<Network>,
}

/// What a handler may ask of the node that runs it.
pub trait Operations: Send + Sync {
    fn status(&self) -> NodeStatus;

    fn start_rebuild(&self, caller: &Caller) -> Result<()>;
}

#[derive(Clone, Default)]
pub struct PiianoSettings {
    /// A call without a reason then gets `AppFunctionality`.
    pub reason_is_optional: bool,
    /// As the API's earlier revision did.
    pub always_aggregates: bool,
    pub default_token_life: Option<Duration>,
    pub transaction_retention: Option<Duration>,
}
