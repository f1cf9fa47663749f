//! Reads a request's body, within bounds of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::CONTENT_LENGTH;
use axum::http::request::Parts;
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::call::header;
use super::server::Peer;
use crate::domain::limits::{BODY_BYTES_MAX, body_too_large};
use crate::domain::protocol::HOLD;
use crate::domain::{Error, Result};

/// A client that sends more slowly than this holds memory for no one's good.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// A body that is a little too large is still read, or the client would see a reset and no reply.
const READ_BYTES_MAX: usize = 4 * BODY_BYTES_MAX;

/// The last byte of a body, which its client holds back. The lock only makes it `Sync`.
pub struct Held(Mutex<Body>);

pub async fn read(head: &Parts, body: Body) -> Result<Bytes> {
    if length(head).is_some_and(|length| length > READ_BYTES_MAX) {
        return Err(body_too_large());
    }
    match timeout(patience(head), Limited::new(body, READ_BYTES_MAX).collect()).await {
        Ok(Ok(collected)) => Some(collected.to_bytes())
            .filter(|bytes| bytes.len() <= BODY_BYTES_MAX)
            .ok_or_else(body_too_large),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(body_too_large()),
        _ => Err(cut_short()),
    }
}

/// As `read`, but with a `Vault-Hold` header it does not wait for the last byte.
pub async fn read_ahead(head: &Parts, mut body: Body) -> Result<(Bytes, Option<Held>)> {
    let is_held = |length: &usize| *length <= BODY_BYTES_MAX && header(head, HOLD).is_some();
    let Some(length) = length(head).filter(is_held) else {
        return Ok((read(head, body).await?, None));
    };
    let all_but_one = async {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() + 1 < length {
            bytes.extend_from_slice(body.frame().await?.ok()?.data_ref()?);
        }
        Some(bytes)
    };
    let bytes = timeout(patience(head), all_but_one).await.ok().flatten().ok_or_else(cut_short)?;
    Ok((bytes.into(), Some(Held(Mutex::new(body)))))
}

impl Held {
    pub async fn released(self, head: &Parts) -> Result<()> {
        match read(head, self.0.into_inner()).await?.trim_ascii() {
            [] => Ok(()),
            _ => Err(Error::invalid(HOLD, "needs a body that ends in white space")),
        }
    }
}

fn length(head: &Parts) -> Option<usize> {
    header(head, CONTENT_LENGTH.as_str())?.parse().ok()
}

fn patience(head: &Parts) -> Duration {
    let peer = head.extensions.get::<Arc<Peer>>();
    peer.map_or(BODY_TIMEOUT, |peer| peer.patience.min(BODY_TIMEOUT))
}

fn cut_short() -> Error {
    Error::invalid("", "the request body did not arrive whole")
}
