//! Sends a proxy's call once, and reads its reply.

use std::sync::Arc;
use std::time::Duration;

use axum::http::header::CONTENT_LENGTH;
use bytes::Bytes;
use reqwest::header::HeaderMap;
use reqwest::{Client, Method, StatusCode, Url};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Failure, Outbound};
use crate::domain::{Denial, Error, Result};

pub const RELAY_WITHIN: Duration = Duration::from_secs(25);
/// So that a slow destination cannot take all of a node's connections.
const CALLS_PER_ORIGIN_MAX: usize = 256;

/// The right to send one call to an allowed URL.
pub struct Slot {
    pub url: Url,
    http: Client,
    _turn: OwnedSemaphorePermit,
}

#[derive(Clone)]
pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// The call may have had its effect all the same.
#[derive(Debug, thiserror::Error)]
pub enum Unanswered {
    #[error("the destination did not answer within 25 s")]
    Timeout,
    #[error("the connection to the destination failed: {0}")]
    Connection(String),
    #[error("the destination answered {0}, but its reply cannot be passed on: {1}")]
    Unusable(u16, Error),
}

impl Outbound {
    pub fn slot(&self, url: Url, certificate: Option<&str>) -> Result<Slot> {
        if !self.destinations.iter().any(|destination| destination.covers(&url)) {
            return Err(Denial::Destination.into());
        }
        let http = certificate.map_or_else(|| Ok(self.http.clone()), |pem| self.certified(pem))?;
        let new = || Arc::new(Semaphore::new(CALLS_PER_ORIGIN_MAX));
        let turns = Arc::clone(
            self.slots.lock().entry(url.origin().ascii_serialization()).or_insert_with(new),
        );
        let _turn = turns.try_acquire_owned().map_err(|_| {
            Error::Unavailable(format!(
                "{CALLS_PER_ORIGIN_MAX} calls are waiting for this destination; try again"
            ))
        })?;
        Ok(Slot { url, http, _turn })
    }
}

impl Slot {
    /// `cover` sets memory aside for a reply of that length, or refuses it.
    pub async fn send(
        self,
        (method, mut headers, body): (Method, HeaderMap, Bytes),
        mut cover: impl FnMut(usize) -> Result<()>,
    ) -> Result<Answer, Unanswered> {
        // Some servers answer 411 without it.
        if !body.is_empty() || ![Method::GET, Method::DELETE].contains(&method) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        let request = self.http.request(method, self.url).headers(headers).timeout(RELAY_WITHIN);
        let mut reply = request.body(body).send().await?;
        let (status, headers, mut body) =
            (reply.status(), std::mem::take(reply.headers_mut()), Vec::new());
        let unusable = |cause| Unanswered::Unusable(status.as_u16(), cause);
        while let Some(chunk) = reply.chunk().await? {
            cover(body.len() + chunk.len()).map_err(unusable)?;
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status, headers, body: body.into() })
    }
}

impl From<reqwest::Error> for Unanswered {
    fn from(error: reqwest::Error) -> Self {
        match error.into() {
            Failure::Connection(cause) => Self::Connection(cause),
            _ => Self::Timeout,
        }
    }
}
