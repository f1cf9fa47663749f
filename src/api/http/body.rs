//! Reads a request's body, within bounds of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::CONTENT_LENGTH;
use axum::http::request::Parts;
use bytes::Bytes;
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::params::header;
use super::server::Peer;
use crate::domain::{Error, Result};
use crate::protocol::names::HOLD;
use crate::vault::BodyMemory;

/// A client that sends more slowly than this holds memory for no one's good.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// The last byte of a body, which its client holds back. The lock only makes it `Sync`.
pub struct Held(Mutex<Body>);

/// Its memory is set aside first if its length is stated, and else as it comes.
pub async fn read(head: &Parts, mut body: Body, memory: &mut BodyMemory) -> Result<Bytes> {
    let stated = length(head).unwrap_or(0);
    memory.cover(stated)?;
    let whole = async {
        let Some(first) = next(&mut body).await? else { return Ok(Bytes::new()) };
        // Most bodies come in one piece, which need not be copied.
        if first.len() == stated {
            return Ok(first);
        }
        let mut bytes = Vec::with_capacity(stated);
        bytes.extend_from_slice(&first);
        while let Some(piece) = next(&mut body).await? {
            memory.cover(bytes.len() + piece.len())?;
            bytes.extend_from_slice(&piece);
        }
        Ok(bytes.into())
    };
    timeout(patience(head), whole).await.unwrap_or_else(|_| Err(cut_short()))
}

/// As `read`, but with a `Vault-Hold` header it does not wait for the last byte.
pub async fn read_ahead(
    head: &Parts,
    mut body: Body,
    memory: &mut BodyMemory,
) -> Result<(Bytes, Option<Held>)> {
    let Some(length) = length(head).filter(|_| header(head, HOLD).is_some()) else {
        return Ok((read(head, body, memory).await?, None));
    };
    memory.cover(length)?;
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
        let mut body = self.0.into_inner();
        let Ok(last) = timeout(patience(head), next(&mut body)).await else {
            let seconds = patience(head).as_secs();
            return Err(Error::invalid(
                HOLD,
                format!("needs the body's last byte within {seconds} s"),
            ));
        };
        match last?.unwrap_or_default().trim_ascii() {
            [] => Ok(()),
            _ => Err(Error::invalid(HOLD, "needs a body that ends in white space")),
        }
    }
}

async fn next(body: &mut Body) -> Result<Option<Bytes>> {
    let frame = body.frame().await.transpose().map_err(|_| cut_short())?;
    Ok(frame.and_then(|frame| frame.into_data().ok()))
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
