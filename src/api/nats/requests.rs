//! `VAULT.publish`: the same call as `POST /vault/v1/events`, shared among nodes by a queue group.

use std::sync::Arc;

use async_nats::{HeaderMap, Message};
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::access::Caller;
use crate::api::batch::events_of;
use crate::api::headers::{bearer, reach};
use crate::api::problem::NativeProblem;
use crate::backend::nats::{Nats, unavailable};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::{BODY_BYTES_MAX, body_too_large};
use crate::domain::{Error, Result};
use crate::protocol::names::{MIN_POSITION, POSITION, PUBLISH_SUBJECT, STATUS};
use crate::vault::{MESSAGE_ID_HEADER, Vault};

/// As many as may wait for the writer.
const CONCURRENT_MAX: usize = 4_096;

pub async fn subscribe(
    nats: &Nats,
    vault: &Arc<Vault>,
) -> Result<impl Future<Output = ()> + use<>> {
    let requests = nats
        .client
        .queue_subscribe(nats.subject(PUBLISH_SUBJECT), "nodes".into())
        .await
        .map_err(unavailable)?;
    nats.client.flush().await.map_err(unavailable)?;
    let (nats, vault) = (nats.clone(), Arc::clone(vault));
    let slots = Arc::new(Semaphore::new(CONCURRENT_MAX));
    // Each is taken at once, since the client would otherwise keep any number of them in memory.
    Ok(requests.for_each(move |request| {
        let (nats, vault, mut memory) = (nats.clone(), Arc::clone(&vault), vault.body_memory(None));
        let slot = Arc::clone(&slots).try_acquire_owned();
        async move {
            let admitted = slot
                .map_err(|_| Error::Unavailable("too many requests are waiting; try again".into()))
                .and_then(|slot| memory.cover(request.length.min(BODY_BYTES_MAX)).map(|()| slot));
            match admitted {
                Ok(slot) => drop(tokio::spawn(async move {
                    answer(&nats, &vault, request, Ok(())).await;
                    drop((slot, memory));
                })),
                Err(shed) => answer(&nats, &vault, request, Err(shed)).await,
            }
        }
    }))
}

async fn answer(nats: &Nats, vault: &Arc<Vault>, request: Message, admitted: Result<()>) {
    let (status, body) = match vault.check_auditable() {
        Ok(()) => audited(vault, &request, admitted).await,
        Err(error) => failure(&error),
    };
    // We publish with the vault's rights, so a request must not aim its reply at our own subjects.
    if let Some(reply) = request.reply.filter(|subject| subject.starts_with('_')) {
        let mut headers = HeaderMap::new();
        headers.insert(STATUS, status.to_string());
        headers.insert(POSITION, vault.position().to_string());
        if let Err(cause) =
            nats.client.publish_with_headers(reply, headers, body.to_string().into()).await
        {
            tracing::warn!(%cause, "cannot answer a request on NATS");
        }
    }
}

async fn audited(vault: &Arc<Vault>, request: &Message, admitted: Result<()>) -> (u16, Value) {
    let entry = |status| AuditEntry {
        source: Some("nats".into()),
        ..AuditEntry::new("NATS publish", status)
    };
    let caller = async { authenticate(vault, admitted.map(|()| request)?).await }.await;
    let outcome = async {
        let caller = caller.as_ref().map_err(Error::clone)?;
        vault.admit(caller, None)?;
        caller.audit_scope.open(entry(200));
        if request.payload.len() > BODY_BYTES_MAX {
            return Err(body_too_large());
        }
        if header(request, "If-Match").is_some() {
            return Err(Error::invalid(
                "If-Match",
                "is not taken here; use an event's if_revision",
            ));
        }
        let attempt = || {
            let (vault, caller, payload) =
                (Arc::clone(vault), caller.clone(), request.payload.clone());
            let headers = request.headers.clone().unwrap_or_default();
            let id = header(request, MESSAGE_ID_HEADER).map(str::to_owned);
            async move {
                let pairs = headers.iter().flat_map(|(name, values)| {
                    values
                        .iter()
                        .map(move |value| (name.as_ref(), value.as_str().trim().as_bytes()))
                });
                let checked =
                    vault.check_events(&caller, &events_of(pairs, &payload)?, id.as_deref())?;
                vault.publish_checked(&caller, checked).await
            }
        };
        vault.within_budget(Some(caller), request.payload.len(), attempt).await
    };
    let (status, body) =
        outcome.await.map_or_else(|error| failure(&error), |published| (200, json!(published)));
    vault
        .audit(entry(status), caller.as_ref().ok())
        .await
        .map_or_else(|error| failure(&error), |()| (status, body))
}

fn header<'a>(request: &'a Message, wanted: &str) -> Option<&'a str> {
    let mut headers = request.headers.as_ref()?.iter();
    let (_, values) = headers.find(|(name, _)| name.to_string().eq_ignore_ascii_case(wanted))?;
    Some(values.first()?.as_str().trim())
}

async fn authenticate(vault: &Vault, request: &Message) -> Result<Caller> {
    reach(vault, header(request, MIN_POSITION)).await?;
    let value = header(request, "Authorization").ok_or(Error::Unauthenticated)?;
    let key = bearer(value).unwrap_or(value);
    // NATS does not say where a message came from, so all its producers count as one address.
    let address = std::net::Ipv4Addr::UNSPECIFIED.into();
    vault.await_session(address, key).await?;
    vault.log_in(address, key)
}

fn failure(error: &Error) -> (u16, Value) {
    let problem = NativeProblem::from(error);
    (problem.status.as_u16(), json!(problem))
}
