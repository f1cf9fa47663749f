//! The proxy: it puts secrets into a call on its way to a destination, and keeps them out of the reply.

mod manage;
mod reply;
mod request;

use std::sync::Arc;

use bytes::Bytes;
use reqwest::Method;
use reqwest::header::{CONNECTION, CONTENT_TYPE, HeaderMap, HeaderName};
use uuid::Uuid;

use self::request::detokenized;
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::Mark;
use crate::domain::json::Json;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{HOP_BY_HOP, Proxy, Step};
use crate::domain::{Error, Ordinal, Result};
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
        caller.require(Permission::TokenUse)?;
        let relay = Arc::new(relay?);
        let (field, base, proxy) = match &relay.destination {
            CallTarget::Url(field, url) => (field, url.clone(), None),
            CallTarget::ProxyKey(field, key) => {
                let found =
                    caller.catalog.proxies(caller.tenant).find(|listed| listed.value.key == *key);
                let proxy = Arc::clone(
                    &found.ok_or_else(|| Error::invalid(*field, "names no proxy"))?.value,
                );
                (field, proxy.settings.destination_url.clone(), Some(proxy))
            }
        };
        let slot = self.outbound.slot(joined(field, &base, &relay.path, &relay.query)?)?;
        let prepare = || {
            let (vault, caller, relay, proxy) =
                (Arc::clone(&self.vault), caller.clone(), Arc::clone(&relay), proxy.clone());
            async move {
                caller.audit_scope.rewind(Mark::default());
                let steps = steps_for(&vault, &caller, proxy.as_deref())?;
                Ok((detokenized(&vault.reader(&caller), &relay, proxy.as_deref())?, steps))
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
        let maker = proxy
            .iter()
            .fold(caller.clone(), |caller, proxy| caller.borrowing_from(proxy.author()));
        let work = Arc::new(reply::Work { caller: maker, shapes: relay.shapes, steps, echoes });
        let finish = || {
            let (vault, work, answer) =
                (Arc::clone(&self.vault), Arc::clone(&work), answer.clone());
            async move { work.finish(&vault, answer).await }
        };
        let finished = self.vault.within_budget(Some(caller), answer.body.len(), finish).await;
        Ok(finished.map_err(|cause| Unanswered::Unusable(answer.status.as_u16(), cause)))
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

fn media_type(headers: &HeaderMap) -> String {
    let value = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    value.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// Refuses now what would else fail after the destination has acted.
fn steps_for(vault: &Vault, caller: &Caller, proxy: Option<&Proxy>) -> Result<Vec<Step>> {
    let Some(proxy) = proxy else { return Ok(Vec::new()) };
    let steps = proxy.settings.steps()?;
    if steps.iter().any(|step| matches!(step, Step::Tokenize { .. })) {
        vault.check_writable()?;
        budget::work(caller.application.rules.len())?;
        caller.clone().borrowing_from(proxy.author()).require(Permission::TokenCreate)?;
    }
    Ok(steps)
}
