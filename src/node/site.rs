//! Puts the routes of every API on one listener.

use std::sync::Arc;
use std::time::Duration;

use super::{Node, keyless};
use crate::access::Caller;
use crate::api::http::routes::Api;
use crate::api::http::server::{self, Listener, Site};
use crate::api::{Operations, Service, collect, console, native};
use crate::domain::Result;
use crate::protocol::view::NodeStatus;
use crate::vendors::{basis_theory, gateway, piiano};

impl Node {
    /// With the default settings.
    pub fn service(self: &Arc<Self>) -> Service {
        Service {
            vault: Arc::clone(&self.vault),
            admin: Arc::clone(&self.admin),
            changes: Arc::clone(&self.changes),
            proxies: Arc::clone(&self.proxies),
            operations: Box::new(Arc::clone(self)),
            piiano: Default::default(),
            bins: Default::default(),
            is_demo: false,
            trusted_proxies: Vec::new(),
        }
    }
}

impl Operations for Arc<Node> {
    fn status(&self) -> NodeStatus {
        Node::status(self)
    }

    fn start_rebuild(&self, caller: &Caller) -> Result<()> {
        Node::start_rebuild(self, caller)
    }
}

/// Until `shutdown`, and then until the requests in flight are answered.
pub async fn serve(
    node: &Arc<Node>,
    listener: Listener,
    service: Service,
    patience: Duration,
    shutdown: impl Future<Output = ()>,
) {
    let service = Arc::new(service);
    let keyless =
        keyless::router(node).merge(console::router(&node.admin)).merge(collect::router(&service));
    let router = apis().into_iter().fold(keyless, |all, api| all.merge(api.into_router(&service)));
    // Else axum would wrap each handler anew for every request.
    let site = Site { router: router.with_state(()), vault: Arc::clone(&node.vault) };
    server::serve(listener, site, patience, shutdown).await;
}

pub fn apis() -> [Api; 4] {
    [native::routes(), basis_theory::routes(), piiano::routes(), gateway::routes()]
}
