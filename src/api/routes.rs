//! An API as a table of routes, and the steps that every call goes through.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter};
use futures_util::future::BoxFuture;
use itertools::Itertools;

use super::Service;
use super::call::Call;
use crate::domain::{Error, Missing, Result};

type Handler = Arc<dyn Fn(Call) -> BoxFuture<'static, Result<Response>> + Send + Sync>;

/// Turns an outcome into this API's reply. The caller's name is known if it got that far.
pub type Finish = fn(Result<Response>, &Parts, Option<&str>) -> Response;

pub struct Api {
    pub name: &'static str,
    pub routes: Vec<Route>,
    base: &'static str,
    finish: Finish,
}

pub struct Route {
    pub method: Method,
    pub path: String,
    pub summary: &'static str,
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
        self.routes.push(Route {
            method,
            path,
            summary,
            handler: Arc::new(move |call| Box::pin(handler(call))),
        });
        self
    }

    pub fn into_router(self, service: &Arc<Service>) -> Router {
        let finish = self.finish;
        let refuse = move |error: Error| {
            async move |request: Request| finish(Err(error), &request.into_parts().0, None)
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
            let methods = methods.fallback(refuse(Error::WrongMethod));
            // Some vendors' clients end paths with a slash.
            router = router.route(&format!("{path}/"), methods.clone()).route(&path, methods);
        }
        match self.base {
            "" => router,
            base => router.route(
                &format!("{base}/{{*unknown}}"),
                axum::routing::any(refuse(Missing::Route.into())),
            ),
        }
    }
}

impl Route {
    async fn answer(&self, service: Arc<Service>, request: Request, finish: Finish) -> Response {
        let (head, body) = request.into_parts();
        let head = Arc::new(head);
        let call = Call::admit(service, Arc::clone(&head), &self.path, body).await;
        let application = call.as_ref().ok().map(|call| Arc::clone(&call.caller.application));
        let outcome = match call {
            Ok(call) => (self.handler)(call).await,
            Err(error) => Err(error),
        };
        // Only the route's pattern is logged: a path or a query string can hold a secret.
        if let Err(cause @ Error::Internal(_)) = &outcome {
            tracing::error!(method = %self.method, route = self.path, %cause, "a request failed");
        }
        let reply = finish(
            outcome,
            &head,
            application.as_ref().map(|application| application.name.as_str()),
        );
        tracing::debug!(method = %self.method, route = self.path, status = reply.status().as_u16(), "request");
        reply
    }
}
