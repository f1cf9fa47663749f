//! Who is calling, by a key or a JWT in any of three headers or by a certificate.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use zeroize::Zeroizing;

use super::params::header;
use super::server::Peer;
use crate::access::Caller;
use crate::api::headers::bearer;
use crate::domain::{Denial, Error, Result};
use crate::vault::Vault;

/// A certificate counts only if no key is sent.
pub async fn identify(
    vault: &Vault,
    head: &Parts,
    address: Option<IpAddr>,
    takes_certificates: bool,
) -> Result<(Caller, Zeroizing<String>)> {
    let peer = head.extensions.get::<Arc<Peer>>().ok_or(Error::Unauthenticated)?;
    if let Some((key, merchant)) = credentials(head) {
        let caller = vault.sign_in(address.unwrap_or(peer.address.ip()), &key).await?;
        let is_own = merchant.is_none_or(|name| name == caller.application.name);
        return if is_own { Ok((caller, key)) } else { Err(Error::Unauthenticated) };
    }
    let chain = peer
        .certificates
        .as_ref()
        .filter(|_| takes_certificates && !head.headers.contains_key(AUTHORIZATION));
    let subject = chain.ok_or(Error::Unauthenticated)?.subject().ok_or(Denial::Certificate)?;
    Ok((vault.authenticate_certified(&subject.tenant, &subject.application)?, Zeroizing::default()))
}

/// The key, and the application that it is claimed for.
fn credentials(head: &Parts) -> Option<(Zeroizing<String>, Option<String>)> {
    if let Some(key) = header(head, "bt-api-key") {
        return Some((key.to_owned().into(), None));
    }
    let authorization = header(head, AUTHORIZATION.as_str())?;
    if let Some(key) = bearer(authorization) {
        return Some((key.to_owned().into(), None));
    }
    let (scheme, value) = authorization.split_once(' ')?;
    let pair = BASE64_STANDARD.decode(value.trim()).map(Zeroizing::new).ok();
    let pair = pair.filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (user, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some((password.to_owned().into(), Some(user.strip_prefix("merchant.")?.to_owned())))
}
