//! The steps that every call goes through, from identifying its caller to auditing it.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};

use super::audited::{audited, entry};
use super::call::Call;
use super::credentials::{identify, identify_partner};
use super::params::header;
use super::route::{Kind, Route};
use super::server::Peer;
use super::{body, cors};
use crate::access::Caller;
use crate::api::Service;
use crate::api::headers::reach;
use crate::domain::audit_scope::Mark;
use crate::domain::{Error, Result};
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
        let address = service.client_of(head);
        let identified = async {
            reach(&service.vault, header(head, MIN_POSITION)).await?;
            if self.kind == Kind::Relay
                && let Some(partner) = identify_partner(&service.vault, head, address)?
            {
                return Ok(partner);
            }
            identify(&service.vault, head, address, self.takes_certificates).await
        };
        let (caller, key) = match identified.await {
            Ok(identified) => identified,
            Err(error) => return (Err(error), None),
        };
        // Only now is the body read, so that a stranger cannot make us buffer one.
        let outcome = async {
            service.vault.admit(&caller, address)?;
            if self.kind != Kind::Read {
                caller.audit_scope.open(entry(service, self.name, head, StatusCode::OK));
            }
            cors::foreign_origin(head).map_or(Ok(()), |origin| caller.check_origin(origin))?;
            let mut memory = service.vault.body_memory(Some(&caller));
            let (body, mut held) = match self.kind {
                Kind::HeldWrite => body::read_ahead(head, body, &mut memory).await?,
                _ => (body::read(head, body, &mut memory).await?, None),
            };
            self.check_input(head, &body)?;
            let path = Arc::new(path.ok_or_else(|| Error::invalid("path", "is not UTF-8"))?);
            // The rest of a held body can be read only once, so its call must not start twice.
            let weight = if held.is_some() {
                usize::MAX
            } else {
                body.len() + head.uri.query().map_or(0, str::len)
            };
            let mut attempt = || {
                caller.audit_scope.rewind(Mark::default());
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
