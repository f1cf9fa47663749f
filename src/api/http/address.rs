//! The address of a request's client, which a trusted proxy may stand in for.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::http::request::Parts;

use super::server::Peer;
use crate::api::Service;

impl Service {
    /// Each proxy appends its own client. So it reads from the right, for as long as it trusts the last one.
    pub fn client_of(&self, head: &Parts) -> Option<IpAddr> {
        let mut client = head.extensions.get::<Arc<Peer>>()?.address.ip();
        let headers = head.headers.get_all("x-forwarded-for").into_iter();
        let mut hops = headers.flat_map(|it| it.as_bytes().split(|byte| *byte == b',')).rev();
        while self.trusted_proxies.iter().any(|network| network.contains(client))
            && let Some(hop) = hops.next()
        {
            let hop = str::from_utf8(hop).ok()?.trim();
            client = hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))?;
        }
        Some(client)
    }
}
