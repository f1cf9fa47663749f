//! An API as a table of routes.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use axum::routing::{MethodFilter, any};
use itertools::Itertools;

use super::audited::{Finish, audited};
use super::call::Call;
use super::cors;
use super::input::Input;
use super::route::{Kind, Route};
use crate::api::Service;
use crate::domain::{Error, Missing, Result};

pub trait Handled: Future<Output = Result<Response>> + Send + 'static {}

impl<F: Future<Output = Result<Response>> + Send + 'static> Handled for F {}

pub struct Api {
    #[cfg_attr(not(test), expect(dead_code, reason = "read for the OpenAPI document"))]
    pub name: &'static str,
    pub base: &'static str,
    pub routes: Vec<Route>,
    /// What stands between the base and the paths that are added next.
    prefix: &'static str,
    takes_certificates: bool,
    is_strict: bool,
    finish: Finish,
}

impl Api {
    pub fn new(name: &'static str, base: &'static str, finish: Finish) -> Self {
        Self {
            name,
            base,
            routes: Vec::new(),
            prefix: "",
            takes_certificates: false,
            is_strict: false,
            finish,
        }
    }

    /// The routes that follow lie below this path.
    pub fn under(self, prefix: &'static str) -> Self {
        Self { prefix, ..self }
    }

    /// The routes that follow take a client certificate in place of a key.
    pub fn taking_certificates(self) -> Self {
        Self { takes_certificates: true, ..self }
    }

    /// Whether the routes that follow refuse a parameter or a body that they do not take.
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// `line` is a method and a path, as in `GET /tokens/{id}`.
    pub fn read<F: Handled>(
        self,
        line: &str,
        summary: &'static str,
        handler: fn(Call) -> F,
    ) -> Self {
        self.route(Kind::Read, line, summary, handler)
    }

    /// Unlike a read, it goes on if its client hangs up.
    pub fn write<F: Handled>(
        self,
        line: &str,
        summary: &'static str,
        handler: fn(Call) -> F,
    ) -> Self {
        self.route(Kind::Write, line, summary, handler)
    }

    /// A write whose handler can start before the body's last byte, and must then wait for `Call::held`.
    pub fn held_write<F: Handled>(
        self,
        line: &str,
        summary: &'static str,
        handler: fn(Call) -> F,
    ) -> Self {
        self.route(Kind::HeldWrite, line, summary, handler)
    }

    /// Every method of a path, whose handler waits for another server. It opens its own budgets.
    pub fn relay<F: Handled>(
        mut self,
        path: &str,
        summary: &'static str,
        handler: fn(Call) -> F,
        finish: Finish,
    ) -> Self {
        let own = std::mem::replace(&mut self.finish, finish);
        for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
            self = self
                .route(Kind::Relay, &format!("{method} {path}"), summary, handler)
                .for_browsers();
        }
        Self { finish: own, ..self }
    }

    /// Pages may call the route that was added last.
    pub fn for_browsers(self) -> Self {
        self.with_last(|route| route.is_for_browsers = true)
    }

    /// The route that was added last obeys `If-Match`.
    pub fn conditional(self) -> Self {
        self.with_last(|route| route.is_conditional = true)
    }

    /// The strict route that was added last takes these parameters.
    pub fn taking(self, parameters: &'static [&'static str]) -> Self {
        self.with_last(|route| route.input.iter_mut().for_each(|it| it.parameters = parameters))
    }

    /// The strict route that was added last takes no body, although its method could have one.
    pub fn without_body(self) -> Self {
        self.with_last(|route| route.input.iter_mut().for_each(|it| it.has_body = false))
    }

    pub fn into_router(self, service: &Arc<Service>) -> Router {
        let finish = self.finish;
        let refusal = |error: Error| {
            let service = Arc::clone(service);
            async move |request: Request| {
                let (head, run) = (request.into_parts().0, async { (Err(error), None) });
                audited(&service, "unknown route", &head, finish, run).await
            }
        };
        let mut router = Router::new();
        for (path, routes) in self.routes.into_iter().into_group_map_by(|route| route.path.clone())
        {
            let open = routes
                .iter()
                .filter(|route| route.is_for_browsers)
                .map(|route| &route.method)
                .join(", ");
            let methods = routes.into_iter().fold(
                cors::preflight(service, open, finish),
                |methods, route| {
                    let filter = MethodFilter::try_from(route.method.clone())
                        .expect("a route's method is a standard one");
                    let (route, service) = (Arc::new(route), Arc::clone(service));
                    methods.on(filter, async move |request| route.answer(service, request).await)
                },
            );
            let methods = methods.fallback(refusal(Error::WrongMethod));
            // Some vendors' clients end paths with a slash.
            if !path.contains("{*") {
                router = router.route(&format!("{path}/"), methods.clone());
            }
            router = router.route(&path, methods);
        }
        let unknown = refusal(Missing::Route.into());
        match self.base {
            "" => router.fallback(unknown),
            base => router.route(&format!("{base}/{{*unknown}}"), any(unknown)),
        }
    }

    fn with_last(mut self, change: impl FnOnce(&mut Route)) -> Self {
        change(self.routes.last_mut().expect("a route comes before its options"));
        self
    }

    fn route<F: Handled>(
        mut self,
        kind: Kind,
        line: &str,
        summary: &'static str,
        handler: fn(Call) -> F,
    ) -> Self {
        let (method, path) = line.split_once(' ').expect("a route's line has a method and a path");
        let path = format!("{}{}{path}", self.base, self.prefix);
        let input = Input { parameters: &[], has_body: !["GET", "DELETE"].contains(&method) };
        self.routes.push(Route {
            // Routes are made once, and last as long as the process.
            name: format!("{method} {path}").leak(),
            method: method.parse().expect("a route's method is valid"),
            path,
            summary,
            takes_certificates: self.takes_certificates,
            input: self.is_strict.then_some(input),
            is_conditional: false,
            is_for_browsers: false,
            kind,
            handler: Box::new(move |call| Box::pin(handler(call))),
            finish: self.finish,
        });
        self
    }
}
