//! `VAULT.publish`: the same call as `POST /vault/v1/events`, shared among nodes by a queue group.

use std::sync::Arc;

use async_nats::{HeaderMap, Message};
use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::access::Caller;
use crate::api::batch::split;
use crate::api::headers::{bearer, reach};
use crate::api::problem::NativeProblem;
use crate::backend::nats::{Nats, unavailable};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::{BODY_BYTES_MAX, body_too_large};
use crate::domain::protocol::{MIN_POSITION, POSITION, PUBLISH_SUBJECT, STATUS};
use crate::domain::{Error, Result};
use crate::vault::Vault;

/// Enough to fill a group commit.
const CONCURRENT_MAX: usize = 256;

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
    Ok(requests.for_each_concurrent(CONCURRENT_MAX, move |request| {
        let task = tokio::spawn(answer(nats.clone(), Arc::clone(&vault), request));
        async move { drop(task.await) }
    }))
}

async fn answer(nats: Nats, vault: Arc<Vault>, request: Message) {
    let (status, body) = match vault.check_auditable() {
        Ok(()) => audited(&vault, &request).await,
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

async fn audited(vault: &Arc<Vault>, request: &Message) -> (u16, Value) {
    let caller = authenticate(vault, request).await;
    let outcome = async {
        let caller = caller.as_ref().map_err(Error::clone)?;
        vault.admit(caller)?;
        if request.payload.len() > BODY_BYTES_MAX {
            return Err(body_too_large());
        }
        vault.publish(caller, split(&request.payload)?).await
    };
    let (status, body) =
        outcome.await.map_or_else(|error| failure(&error), |published| (200, json!(published)));
    let entry =
        AuditEntry { source: Some("nats".into()), ..AuditEntry::new("NATS publish", status) };
    vault
        .audit(entry, caller.as_ref().ok())
        .await
        .map_or_else(|error| failure(&error), |()| (status, body))
}

async fn authenticate(vault: &Vault, request: &Message) -> Result<Caller> {
    let header = |wanted: &str| {
        let (_, values) = request
            .headers
            .as_ref()?
            .iter()
            .find(|(name, _)| name.to_string().eq_ignore_ascii_case(wanted))?;
        Some(values.first()?.as_str().trim())
    };
    reach(vault, header(MIN_POSITION)).await?;
    let value = header("Authorization").ok_or(Error::Unauthenticated)?;
    let key = bearer(value).unwrap_or(value);
    // NATS does not say where a message came from, so all its producers count as one address.
    vault.log_in(std::net::Ipv4Addr::UNSPECIFIED.into(), key)
}

fn failure(error: &Error) -> (u16, Value) {
    let problem = NativeProblem::from(error);
    (problem.status.as_u16(), json!(problem))
}
