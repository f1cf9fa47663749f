//! An API as a table of routes, and the steps that every call goes through.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter, any};
use futures_util::future::BoxFuture;
use itertools::Itertools;

use super::Service;
use super::call::{self, Call};
use super::params::Params;
use super::server::Peer;
use crate::access::Caller;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Missing, Result};
use crate::metrics::METRICS;

type Handler = Arc<dyn Fn(Call) -> BoxFuture<'static, Result<Response>> + Send + Sync>;

/// Turns an outcome into this API's reply. The caller's name is known if it got that far.
pub type Finish = fn(Result<Response>, &Parts, Option<&str>) -> Response;

pub struct Api {
    #[cfg_attr(not(test), expect(dead_code, reason = "read for the OpenAPI document"))]
    pub name: &'static str,
    pub routes: Vec<Route>,
    pub base: &'static str,
    finish: Finish,
}

pub struct Route {
    pub method: Method,
    pub path: String,
    #[cfg_attr(not(test), expect(dead_code, reason = "read for the OpenAPI document"))]
    pub summary: &'static str,
    /// The method and the path's pattern. It is all that is logged: a path or a query string can hold a secret.
    name: &'static str,
    is_read: bool,
    handler: Handler,
}

impl Api {
    pub fn new(name: &'static str, base: &'static str, finish: Finish) -> Self {
        Self { name, routes: Vec::new(), base, finish }
    }

    /// `line` is a method and a path, as in `GET /tokens/{id}`.
    pub fn route<F>(mut self, line: &str, summary: &'static str, handler: fn(Call) -> F) -> Self
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        let (method, path) = line.split_once(' ').expect("a route's line has a method and a path");
        let (method, path) =
            (method.parse().expect("a route's method is valid"), format!("{}{path}", self.base));
        // Routes are made once, and last as long as the process.
        let name = format!("{method} {path}").leak();
        let is_read = method == Method::GET || path.contains("/search") || path.contains("/query/");
        self.routes.push(Route {
            is_read,
            method,
            path,
            summary,
            name,
            handler: Arc::new(move |call| Box::pin(handler(call))),
        });
        self
    }

    pub fn into_router(self, service: &Arc<Service>) -> Router {
        let finish = self.finish;
        let refusal = |error: Error| {
            let service = Arc::clone(service);
            async move |request: Request| {
                let head = request.into_parts().0;
                audited(&service, "unknown route", &head, finish, async { (Err(error), None) })
                    .await
            }
        };
        let mut router = Router::new();
        for (path, routes) in self.routes.into_iter().into_group_map_by(|route| route.path.clone())
        {
            let methods = routes.into_iter().fold(MethodRouter::new(), |methods, route| {
                let filter = MethodFilter::try_from(route.method.clone())
                    .expect("a route's method is a standard one");
                let (route, service) = (Arc::new(route), Arc::clone(service));
                methods.on(filter, async move |request: Request| {
                    route.answer(service, request, finish).await
                })
            });
            let methods = methods.fallback(refusal(Error::WrongMethod));
            // Some vendors' clients end paths with a slash.
            router = router.route(&format!("{path}/"), methods.clone()).route(&path, methods);
        }
        match self.base {
            "" => router.fallback(refusal(Missing::Route.into())),
            base => {
                router.route(&format!("{base}/{{*unknown}}"), any(refusal(Missing::Route.into())))
            }
        }
    }
}

impl Route {
    async fn answer(
        self: Arc<Self>,
        service: Arc<Service>,
        request: Request,
        finish: Finish,
    ) -> Response {
        let is_read = self.is_read;
        // Boxed once, since a future this large is otherwise copied at each level above it.
        let work = Box::pin(async move {
            let (head, body) = request.into_parts();
            let head = Arc::new(head);
            let run = async {
                let (caller, key) = match call::identify(&service.vault, &head, &self.path).await {
                    Ok(identified) => identified,
                    Err(error) => return (Err(error), None),
                };
                let call = Call::read(
                    Arc::clone(&service),
                    caller.clone(),
                    key,
                    Arc::clone(&head),
                    &self.path,
                    body,
                );
                (async { (self.handler)(call.await?).await }.await, Some(caller))
            };
            audited(&service, self.name, &head, finish, run).await
        });
        if is_read {
            return work.await;
        }
        // A write goes on if its client hangs up, and so must its audit entry.
        let finished = tokio::spawn(work).await;
        finished.unwrap_or_else(|_| {
            axum::response::IntoResponse::into_response(StatusCode::INTERNAL_SERVER_ERROR)
        })
    }
}

/// Runs the call only if it can be audited, and answers only once it has been.
async fn audited(
    service: &Service,
    name: &'static str,
    head: &Parts,
    finish: Finish,
    run: impl Future<Output = (Result<Response>, Option<Caller>)>,
) -> Response {
    let started = Instant::now();
    if let Err(error) = service.vault.check_auditable() {
        return finish(Err(error), head, None);
    }
    let (outcome, caller) = run.await;
    if let Err(cause @ Error::Internal(_)) = &outcome {
        tracing::error!(route = name, %cause, "a request failed");
    }
    let user = caller.as_ref().map(|caller| caller.application.name.as_str());
    let reply = finish(outcome, head, user);
    let recorded = service.vault.audit(entry(name, head, reply.status()), caller.as_ref()).await;
    let reply = recorded.map_or_else(|error| finish(Err(error), head, user), |()| reply);
    METRICS
        .request_seconds
        .get_or_create(&[("route", name)])
        .observe(started.elapsed().as_secs_f64());
    tracing::debug!(route = name, status = reply.status().as_u16(), "request");
    reply
}

fn entry(name: &str, head: &Parts, status: StatusCode) -> AuditEntry {
    let params = Params::of(head);
    let note = |name| params.get(name).map(AuditEntry::note);
    AuditEntry {
        source: head.extensions.get::<Arc<Peer>>().map(|peer| peer.address.ip().to_string()),
        reason: note("reason").filter(|reason| crate::access::REASONS.contains(&reason.as_str())),
        adhoc_reason: note("adhoc_reason"),
        custom_audit: note("custom_audit"),
        ..AuditEntry::new(name, status.as_u16())
    }
}
