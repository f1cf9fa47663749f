//! The last step of every call: its reply, its audit entry and its metrics.

use std::time::Instant;

use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;

use super::params::Params;
use crate::access::{Caller, REASONS};
use crate::api::Service;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Result};
use crate::metrics::METRICS;

/// Turns an outcome into this API's reply. The caller's name is known if it got that far.
pub type Finish = fn(Result<Response>, &Parts, Option<&str>) -> Response;

/// Every route takes these parameters, for its audit entry.
pub const NOTES: [&str; 3] = ["reason", "adhoc_reason", "custom_audit"];

/// Runs the call only if it can be audited, and answers only once it has been.
pub async fn audited(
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
    let mut reply = finish(outcome, head, user);
    for warning in caller.iter().flat_map(|caller| caller.audit_scope.warnings()) {
        if let Ok(warning) = warning.try_into() {
            reply.headers_mut().append("vault-warning", warning);
        }
    }
    let recorded =
        service.vault.audit(entry(service, name, head, reply.status()), caller.as_ref()).await;
    let reply = recorded.map_or_else(|error| finish(Err(error), head, user), |()| reply);
    METRICS
        .request_seconds
        .get_or_create(&[("route", name)])
        .observe(started.elapsed().as_secs_f64());
    tracing::debug!(route = name, status = reply.status().as_u16(), "request");
    reply
}

pub(super) fn entry(service: &Service, name: &str, head: &Parts, status: StatusCode) -> AuditEntry {
    let params = Params::of(head);
    let [reason, adhoc_reason, custom_audit] =
        NOTES.map(|name| params.get(name).map(AuditEntry::note));
    AuditEntry {
        source: service.client_of(head).map(|address| address.to_string()),
        reason: reason.filter(|reason| REASONS.contains(&reason.as_str())),
        adhoc_reason,
        custom_audit,
        ..AuditEntry::new(name, status.as_u16())
    }
}
