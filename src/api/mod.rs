//! The doors: wire formats only. Each one reads a request, calls the vault and writes a reply.

mod basis_theory;
mod call;
mod mastercard;
mod native;
pub mod nats;
mod openapi;
mod params;
mod piiano;
mod problem;
mod routes;
mod server;
mod tls;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

pub use piiano::Settings as PiianoSettings;
pub use server::{Listener, serve};
pub use tls::Tls;

use crate::backend::nats::Nats;
use crate::domain::bins::BinTable;
use crate::metrics::METRICS;
use crate::vault::Vault;

/// What every handler can reach.
pub struct Service {
    pub vault: Arc<Vault>,
    pub piiano: PiianoSettings,
    pub bins: BinTable,
    /// `None` on the embedded log.
    pub nats: Option<Nats>,
}

impl Service {
    pub fn new(vault: &Arc<Vault>) -> Self {
        Self {
            vault: Arc::clone(vault),
            piiano: PiianoSettings::default(),
            bins: BinTable::default(),
            nats: None,
        }
    }
}

pub fn router(service: Service) -> Router {
    let service = Arc::new(service);
    let apis = [native::routes(), basis_theory::routes(), piiano::routes(), mastercard::routes()];
    let description = openapi::document(&apis).to_string();
    let vault = Arc::clone(&service.vault);
    let measured = Arc::clone(&service.vault);
    let metrics_type =
        [("content-type", "application/openmetrics-text; version=1.0.0; charset=utf-8")];
    let open = Router::new()
        .route("/metrics", get(async move || (metrics_type, METRICS.render(&measured.status()))))
        .route("/healthz", get(async || "ok\n"))
        .route(
            "/readyz",
            get(async move || {
                vault.check_ready().map(|()| "ready\n").map_err(|error| problem::native(&error))
            }),
        )
        .route(
            "/openapi.json",
            get(async move || ([("content-type", "application/json")], description)),
        );
    let healthy = async || ([("content-type", "application/json")], r#"{"status":"pass"}"#);
    let open = piiano::HEALTH_PATHS
        .into_iter()
        .fold(open, |router, path| router.route(path, get(healthy)));
    let position = Arc::clone(&service.vault);
    apis.into_iter().fold(open, |router, api| router.merge(api.into_router(&service))).layer(
        axum::middleware::map_response(move |reply| {
            std::future::ready(call::with_common_headers(reply, &position))
        }),
    )
}
