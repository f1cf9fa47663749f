//! Sends a batch ahead of its turn, so that the vault checks it while it stores the one before.
//!
//! The body's last byte is held back, and the vault stores nothing until it has that byte.

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use http_body_util::StreamBody;
use hyper::body::Frame;
use reqwest::header::CONTENT_LENGTH;
use reqwest::{Body, Method};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::http::EVENTS_PATH;
use super::{Client, ClientError};
use crate::protocol::names::HOLD;
use crate::protocol::published::Published;

/// Dropping it breaks the request off, and nothing of it is stored.
pub struct HeldBatch {
    last_byte: oneshot::Sender<Bytes>,
    reply: JoinHandle<Result<Published, ClientError>>,
}

impl HeldBatch {
    pub fn send(client: &Client, events: Bytes) -> Self {
        let request = client.request(Method::POST, EVENTS_PATH);
        let request = request.header(HOLD, "1").header(CONTENT_LENGTH, events.len() + 1);
        let (last_byte, released) = oneshot::channel();
        let frames = stream::iter([Ok(events)]).chain(released.into_stream()).map_ok(Frame::data);
        let (request, client) = (request.body(Body::wrap(StreamBody::new(frames))), client.clone());
        Self { last_byte, reply: tokio::spawn(async move { client.answer_to(request).await }) }
    }

    pub async fn release(self) -> Result<Published, ClientError> {
        // If the request has failed already, its reply says how.
        let _ = self.last_byte.send(Bytes::from_static(b"\n"));
        self.reply.await.map_err(|error| ClientError::Transport(error.to_string()))?
    }
}
