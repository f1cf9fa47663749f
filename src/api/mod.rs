//! The doors: wire formats only. Each one reads a request, calls the vault and writes a reply.

mod basis_theory;
mod call;
mod mastercard;
mod native;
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

use crate::domain::Missing;
use crate::domain::bins::BinTable;
use crate::vault::Vault;

/// What every handler can reach.
pub struct Service {
    pub vault: Arc<Vault>,
    pub piiano: PiianoSettings,
    pub bins: BinTable,
}

impl Service {
    pub fn new(vault: &Arc<Vault>) -> Self {
        Self {
            vault: Arc::clone(vault),
            piiano: PiianoSettings::default(),
            bins: BinTable::default(),
        }
    }
}

pub fn router(service: Service) -> Router {
    let service = Arc::new(service);
    let apis = [native::routes(), basis_theory::routes(), piiano::routes(), mastercard::routes()];
    let description = openapi::document(&apis).to_string();
    let vault = Arc::clone(&service.vault);
    let open = Router::new()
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
    apis.into_iter()
        .fold(open, |router, api| router.merge(api.into_router(&service)))
        .fallback(async || problem::native(&Missing::Route.into()))
        .layer(axum::middleware::map_response(move |reply| {
            std::future::ready(call::with_common_headers(reply, &position))
        }))
}
