//! The APIs: wire formats only. Each one reads a request, calls the vault and writes a reply.

mod basis_theory;
mod batch;
mod collect;
mod console;
mod headers;
mod http;
mod keyless;
mod mastercard;
mod native;
pub mod nats;
#[cfg(test)]
mod openapi;
mod piiano;
mod problem;

use std::sync::Arc;
use std::time::Duration;

pub use http::server::{CONNECTIONS_DEFAULT, Listener};
pub use http::tls::Tls;
pub use piiano::Settings as PiianoSettings;
#[cfg(any(test, fuzzing))]
pub use {batch::split as split_batch, mastercard::Criterion};

use self::http::{routes, server};
use crate::backend::nats::Nats;
use crate::domain::data::bins::BinTable;
use crate::domain::network::Network;
use crate::vault::Vault;

/// What every handler can reach.
pub struct Service {
    pub vault: Arc<Vault>,
    pub piiano: PiianoSettings,
    pub bins: BinTable,
    /// `None` on the embedded log.
    pub nats: Option<Nats>,
    /// Whether it serves a sample page with the card form.
    pub is_demo: bool,
    pub trusted_proxies: Vec<Network>,
}

impl Service {
    pub fn new(vault: &Arc<Vault>) -> Self {
        Self {
            vault: Arc::clone(vault),
            piiano: PiianoSettings::default(),
            bins: BinTable::default(),
            nats: None,
            is_demo: false,
            trusted_proxies: Vec::new(),
        }
    }
}

pub async fn serve(
    listener: Listener,
    service: Service,
    patience: Duration,
    shutdown: impl Future<Output = ()>,
) {
    let service = Arc::new(service);
    let keyless = keyless::router(&service.vault)
        .merge(console::router(&service.vault))
        .merge(collect::router(&service));
    let router = apis().into_iter().fold(keyless, |all, api| all.merge(api.into_router(&service)));
    // Else axum would wrap each handler anew for every request.
    let site = server::Site { router: router.with_state(()), vault: Arc::clone(&service.vault) };
    server::serve(listener, site, patience, shutdown).await;
}

fn apis() -> [routes::Api; 4] {
    [native::routes(), basis_theory::routes(), piiano::routes(), mastercard::routes()]
}
