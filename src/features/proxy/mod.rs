//! The proxy: it puts secrets into a call on its way to a destination, and keeps them out of the reply.

mod body;
mod charset;
mod escapes;
mod inbound;
mod manage;
mod reply;
mod request;
mod signing;

use std::sync::Arc;

use bytes::Bytes;
use reqwest::Method;
use reqwest::header::{CONNECTION, HeaderMap, HeaderName};
use uuid::Uuid;

#[cfg(any(test, fuzzing))]
pub use body::fill_body;

use self::request::detokenized;
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::json::Json;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{HOP_BY_HOP, Proxy, Step};
use crate::domain::{Denial, Error, Ordinal, Result};
use crate::outbound::{Answer, Outbound, Unanswered, joined};
use crate::vault::{NewToken, Shown, Vault, Written};

/// With transforms, a reply is also parsed and searched.
const TRANSFORMED_BYTES_MAX: usize = 1 << 20;

/// A call as its caller sent it, without the vault's own headers.
pub struct Relay {
    pub destination: CallTarget,
    pub method: Method,
    /// What follows the destination's path, still encoded.
    pub path: String,
    pub query: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub shapes: Shapes,
}

/// Each with the name of the field that gave it.
pub enum CallTarget {
    Url(&'static str, String),
    ProxyKey(&'static str, String),
}

/// The API's own forms of a token. The id is the tenant's.
#[derive(Clone, Copy)]
pub struct Shapes {
    pub shown: fn(&Shown, Uuid) -> Result<Json>,
    pub written: fn(&Written, Uuid) -> Result<Json>,
    pub request: fn(&[u8]) -> Result<NewToken>,
}

pub struct Proxies {
    pub vault: Arc<Vault>,
    pub outbound: Arc<Outbound>,
}

impl Proxies {
    /// After an outer error nothing was sent. No budget covers the wait, so it holds up no other call.
    pub async fn relay(
        self: &Arc<Self>,
        caller: &Caller,
        relay: Result<Relay>,
    ) -> Result<Result<Answer, Unanswered>> {
        if caller.keyless.is_none() {
            caller.require(Permission::TokenUse)?;
        }
        let relay = Arc::new(relay?);
        let (field, base, proxy) = match &relay.destination {
            CallTarget::Url(field, url) => (field, url.clone(), None),
            CallTarget::ProxyKey(field, key) => {
                let found =
                    caller.catalog.proxy_with_key(key).filter(|it| it.tenant == caller.tenant);
                let proxy = Arc::clone(
                    &found.ok_or_else(|| Error::invalid(*field, "names no proxy"))?.value,
                );
                (field, proxy.settings.destination_url.clone(), Some(proxy))
            }
        };
        let certificate =
            proxy.as_ref().and_then(|it| it.settings.added.client_certificate.as_deref());
        let slot =
            self.outbound.slot(joined(field, &base, &relay.path, &relay.query)?, certificate)?;
        let written = self.tokenize(caller, &relay, proxy.as_ref()).await?;
        let mark = caller.audit_scope.mark();
        let prepare = || {
            let (vault, caller, relay, proxy) =
                (Arc::clone(&self.vault), caller.clone(), Arc::clone(&relay), proxy.clone());
            let (body, url) = (written.clone(), slot.url.clone());
            async move {
                caller.audit_scope.rewind(mark);
                let steps = steps_for(&vault, &caller, proxy.as_deref())?;
                let mut filled =
                    detokenized(&vault.reader(&caller), &relay, body, proxy.as_deref())?;
                if let Some(proxy) =
                    proxy.filter(|it| !it.settings.added.request_headers.is_empty())
                {
                    signing::add_headers(&mut filled, &proxy.settings, &relay.method, &url)?;
                }
                Ok((filled, steps))
            }
        };
        let (request::Filled { headers, body, echoes, used }, steps) =
            self.vault.within_budget(Some(caller), relay.body.len(), prepare).await?;
        let [mut sent, mut received] = [(); 2].map(|()| self.vault.body_memory(Some(caller)));
        sent.cover(body.len())?;

        // Whatever it sends, so that the entry is durable before a byte leaves.
        caller.audit_scope.reveal();
        let custom_audit = Some(slot.url.origin().ascii_serialization());
        self.vault
            .audit(AuditEntry { custom_audit, ..AuditEntry::new("proxy send", 200) }, Some(caller))
            .await?;

        self.note_uses(caller, used).await;
        let limit = if steps.is_empty() { BODY_BYTES_MAX } else { TRANSFORMED_BYTES_MAX };
        let cover = |bytes| match bytes > limit {
            true => Err(Error::TooLarge(format!("it is over the limit of {} MiB", limit >> 20))),
            false => received.cover(bytes),
        };
        let answer = match slot.send((relay.method.clone(), headers, body), cover).await {
            Ok(answer) => answer,
            Err(unanswered) => return Ok(Err(unanswered)),
        };
        let maker = proxy.map_or_else(|| caller.clone(), |proxy| caller.through(&proxy));
        let work = Arc::new(reply::Work { caller: maker, shapes: relay.shapes, steps, echoes });
        let finish = || {
            let (vault, work, answer) =
                (Arc::clone(&self.vault), Arc::clone(&work), answer.clone());
            async move { work.finish(&vault, answer).await }
        };
        let finished = self.vault.within_budget(Some(caller), answer.body.len(), finish).await;
        Ok(finished.map_err(|cause| Unanswered::Unusable(answer.status.as_u16(), cause)))
    }

    /// Before any expression is filled, or a caller could have a secret copied into a token that it may read.
    async fn tokenize(
        &self,
        caller: &Caller,
        relay: &Arc<Relay>,
        proxy: Option<&Arc<Proxy>>,
    ) -> Result<Bytes> {
        let has_work = |it: &&Arc<Proxy>| !it.settings.added.request_transforms.is_empty();
        let Some(proxy) = proxy.filter(has_work) else {
            return Ok(relay.body.clone());
        };
        let tokenize = || {
            let (vault, maker) = (Arc::clone(&self.vault), caller.through(proxy));
            let (relay, proxy) = (Arc::clone(relay), Arc::clone(proxy));
            async move {
                inbound::tokenized(&vault, &maker, &relay, &proxy.settings.tokenizings()?).await
            }
        };
        match self.vault.within_budget(Some(caller), relay.body.len(), tokenize).await {
            // A partner has no application, so a missing right is the author's.
            Err(Error::Forbidden(_)) if caller.keyless.is_some() => {
                Err(Denial::ProxyAuthorRights.into())
            }
            outcome => outcome,
        }
    }

    /// A payment must not fail for this. The next call tries again.
    async fn note_uses(&self, caller: &Caller, used: Vec<Ordinal>) {
        if used.is_empty() || self.vault.is_read_only {
            return;
        }
        let note = || {
            let (vault, caller, used) = (Arc::clone(&self.vault), caller.clone(), used.clone());
            async move { vault.note_uses(&caller, used).await }
        };
        if let Err(cause) = self.vault.within_budget(Some(caller), 0, note).await {
            tracing::warn!(%cause, "cannot set last_used");
        }
    }
}

/// The headers that may pass from one connection to the next.
fn end_to_end(headers: &HeaderMap) -> HeaderMap {
    let listed = headers.get_all(CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let listed = listed
        .flat_map(|names| names.split(','))
        .filter_map(|name| name.trim().parse::<HeaderName>().ok());
    let mut kept = headers.clone();
    listed.chain(HOP_BY_HOP.map(HeaderName::from_static)).for_each(|name| _ = kept.remove(name));
    kept
}

/// Refuses now what would else fail after the destination has acted.
fn steps_for(vault: &Vault, caller: &Caller, proxy: Option<&Proxy>) -> Result<Vec<Step>> {
    let Some(proxy) = proxy else { return Ok(Vec::new()) };
    let steps = proxy.settings.steps()?;
    if steps.iter().any(|step| matches!(step, Step::Tokenize { .. })) {
        vault.check_writable()?;
        budget::work(caller.application.rules.len())?;
        caller.through(proxy).require(Permission::TokenCreate)?;
    }
    Ok(steps)
}
