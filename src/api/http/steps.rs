//! The steps that every call goes through, from identifying its caller to auditing it.

use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};

use super::call::{Call, header};
use super::credentials::identify;
use super::params::Params;
use super::routes::{Finish, Kind, Route};
use super::server::Peer;
use super::{body, cors};
use crate::access::{Caller, REASONS};
use crate::api::Service;
use crate::api::headers::reach;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::trail::Mark;
use crate::domain::{Error, Result};
use crate::metrics::METRICS;
use crate::protocol::names::MIN_POSITION;

impl Route {
    pub async fn answer(self: Arc<Self>, service: Arc<Service>, request: Request) -> Response {
        let kind = self.kind;
        // Boxed once, since a future this large is otherwise copied at each level above it.
        let work = Box::pin(async move {
            let (mut head, body) = request.into_parts();
            let path = RawPathParams::from_request_parts(&mut head, &()).await.ok();
            let head = Arc::new(head);
            let mut permit = None;
            let run = async {
                let (outcome, caller) = self.run(&service, &head, path, body).await;
                permit = caller
                    .as_ref()
                    .filter(|_| self.is_for_browsers)
                    .and_then(|it| cors::permit(&head, it));
                (outcome, caller)
            };
            let mut reply = audited(&service, self.name, &head, self.finish, run).await;
            reply.headers_mut().extend(permit.map(|origin| (ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
            reply
        });
        if kind == Kind::Read {
            return work.await;
        }
        // A write goes on if its client hangs up, and so must its audit entry.
        let finished = tokio::spawn(work).await;
        finished.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
    }

    /// Also gives the caller, if the call got far enough to know it.
    async fn run(
        &self,
        service: &Arc<Service>,
        head: &Arc<Parts>,
        path: Option<RawPathParams>,
        body: Body,
    ) -> (Result<Response>, Option<Caller>) {
        if head.extensions.get::<Arc<Peer>>().is_some_and(|peer| peer.is_surplus) {
            let cause = "this node has as many connections as --max-connections allows; try again";
            return (Err(Error::Unavailable(cause.into())), None);
        }
        let reached = reach(&service.vault, header(head, MIN_POSITION)).await;
        let identified =
            reached.and_then(|()| identify(&service.vault, head, self.takes_certificates));
        let (caller, key) = match identified {
            Ok(identified) => identified,
            Err(error) => return (Err(error), None),
        };
        // Only now is the body read, so that a stranger cannot make us buffer one.
        let outcome = async {
            service.vault.admit(&caller)?;
            cors::foreign_origin(head).map_or(Ok(()), |origin| caller.check_origin(origin))?;
            let mut memory = service.vault.body_memory(Some(&caller));
            let (body, mut held) = match self.kind {
                Kind::HeldWrite => body::read_ahead(head, body, &mut memory).await?,
                _ => (body::read(head, body, &mut memory).await?, None),
            };
            let path = Arc::new(path.ok_or_else(|| Error::invalid("path", "is not UTF-8"))?);
            // The rest of a held body can be read only once, so its call must not start twice.
            let weight = if held.is_some() {
                usize::MAX
            } else {
                body.len() + head.uri.query().map_or(0, str::len)
            };
            let mut attempt = || {
                caller.trail.rewind(Mark::default());
                (self.handler)(Call {
                    service: Arc::clone(service),
                    caller: caller.clone(),
                    key: key.clone(),
                    head: Arc::clone(head),
                    body: body.clone(),
                    held: held.take(),
                    path: Arc::clone(&path),
                })
            };
            match self.kind {
                Kind::Relay => attempt().await,
                _ => service.vault.within_budget(Some(&caller), weight, attempt).await,
            }
        };
        (outcome.await, Some(caller))
    }
}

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
        reason: note("reason").filter(|reason| REASONS.contains(&reason.as_str())),
        adhoc_reason: note("adhoc_reason"),
        custom_audit: note("custom_audit"),
        ..AuditEntry::new(name, status.as_u16())
    }
}
