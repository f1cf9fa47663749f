//! One route of an API.

use axum::http::Method;
use axum::response::Response;
use futures_util::future::BoxFuture;

use super::audited::Finish;
use super::call::Call;
use super::input::Input;
use crate::domain::Result;

pub struct Route {
    pub method: Method,
    pub path: String,
    #[cfg_attr(not(test), expect(dead_code, reason = "read for the OpenAPI document"))]
    pub summary: &'static str,
    pub takes_certificates: bool,
    /// `None` for a vendor's route that passes over what it does not know, as the vendor does.
    pub input: Option<Input>,
    /// Whether it obeys `If-Match`.
    pub(super) is_conditional: bool,
    /// The method and the path's pattern. It is all that is logged: a path or a query string can hold a secret.
    pub(super) name: &'static str,
    /// Whether the pages of a public application's origins may call it.
    pub(super) is_for_browsers: bool,
    pub(super) kind: Kind,
    pub(super) handler: Handler,
    pub(super) finish: Finish,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Read,
    Write,
    HeldWrite,
    Relay,
}

type Handler = Box<dyn Fn(Call) -> BoxFuture<'static, Result<Response>> + Send + Sync>;
