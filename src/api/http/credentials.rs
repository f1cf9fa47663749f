//! Who is calling, by a key or a JWT in any of three headers or by a certificate.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use zeroize::Zeroizing;

use super::params::{Params, header};
use super::server::Peer;
use crate::access::Caller;
use crate::api::headers::bearer;
use crate::domain::{Denial, Error, Result};
use crate::vault::Vault;

pub const PROXY_KEY: &str = "BT-PROXY-KEY";
pub const PROXY_KEY_PARAMETER: &str = "bt-proxy-key";

pub fn proxy_key(head: &Parts) -> Option<String> {
    let in_query = || Params::of(head).get(PROXY_KEY_PARAMETER).map(str::to_owned);
    header(head, PROXY_KEY).map(str::to_owned).or_else(in_query)
}

/// For a call to a keyless proxy. Its `Authorization` is for the destination, unless that holds one of our keys.
pub fn identify_partner(
    vault: &Vault,
    head: &Parts,
    address: Option<IpAddr>,
) -> Result<Option<(Caller, Zeroizing<String>)>> {
    let key = proxy_key(head).filter(|_| header(head, "bt-api-key").is_none());
    let Some((key, address)) = key.zip(address) else { return Ok(None) };
    let partner = vault.log_in_by_proxy_key(address, &key)?;
    let has_our_key = || credentials(head).is_some_and(|(own, _)| vault.authenticate(&own).is_ok());
    Ok(partner.filter(|_| !has_our_key()).map(|caller| (caller, key.into())))
}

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
