//! Publishing over NATS.

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::{HeaderMap, RequestErrorKind, jetstream};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use crypto_box::PublicKey;
use crypto_box::aead::OsRng;
use serde_json::json;
use zeroize::Zeroizing;

use super::error::{ClientError, UNUSABLE_KEY, read_reply};
use super::retry::{identified, with_retries};
use crate::backend::nats::NatsOptions;
use crate::domain::TokenType;
use crate::protocol::event::Event;
use crate::protocol::names::{INBOX_SUBJECT, PUBLISH_SUBJECT, STATUS};
use crate::protocol::published::Published;

/// Publishes events over NATS, as one application. Clones share the connection.
///
/// Events without an id are given one, so that a call can be repeated safely.
#[derive(Clone)]
pub struct Producer {
    client: async_nats::Client,
    vault: String,
    api_key: Zeroizing<String>,
}

impl Producer {
    /// Connects to NATS. No vault node has to be up.
    pub async fn connect(options: &NatsOptions, api_key: &str) -> Result<Self, ClientError> {
        let api_key = Zeroizing::new(api_key.trim().to_owned());
        if api_key.contains(char::is_control) {
            return Err(ClientError::setup(UNUSABLE_KEY));
        }
        let client = options.connect().await.map_err(|error| match error.is_refusal() {
            true => ClientError::setup(error),
            false => ClientError::Transport(error.to_string()),
        })?;
        Ok(Self { client, vault: options.vault.clone(), api_key })
    }

    /// Asks a node to store up to 1,000 events, all or none, and waits for its answer.
    pub async fn request(&self, events: &[Event]) -> Result<Published, ClientError> {
        let body = Bytes::from(json!(identified(events)).to_string());
        let mut headers = HeaderMap::new();
        headers.insert("Authorization", format!("Bearer {}", *self.api_key));
        with_retries(true, || async {
            let subject = format!("{}.{PUBLISH_SUBJECT}", self.vault);
            let reply =
                self.client.request_with_headers(subject, headers.clone(), body.clone()).await;
            let reply = reply.map_err(|error| match error.kind() {
                RequestErrorKind::NoResponders => {
                    ClientError::Transport("no vault node is listening on NATS".into())
                }
                RequestErrorKind::MaxPayloadExceeded => ClientError::setup(error),
                _ => ClientError::Transport(error.to_string()),
            })?;
            let status = reply
                .headers
                .as_ref()
                .and_then(|headers| headers.get(STATUS)?.as_str().parse().ok());
            read_reply(status.unwrap_or(502), &reply.payload)
        })
        .await
    }

    /// Seals the events and leaves them in the inbox, for a node to apply in order. Gives their sequence there.
    ///
    /// `inbox_key` is what [`Client::inbox_key`](super::Client::inbox_key) gives. Only a rekey changes it.
    /// The message is stored, so `cvc` is left out of every token that names a card type.
    pub async fn enqueue(&self, inbox_key: &str, events: &[Event]) -> Result<u64, ClientError> {
        let key = BASE64_STANDARD
            .decode(inbox_key.trim())
            .ok()
            .and_then(|bytes| PublicKey::from_slice(&bytes).ok());
        let key =
            key.ok_or_else(|| ClientError::setup("the inbox key must be 32 bytes in base64"))?;
        let mut events = identified(events);
        drop_security_codes(&mut events);
        let plain = Zeroizing::new(json!({"key": *self.api_key, "events": events}).to_string());
        let sealed = key.seal(&mut OsRng, plain.as_bytes()).map_err(ClientError::setup)?;
        let message = PublishMessage::build()
            .payload(sealed.into())
            .message_id(uuid::Uuid::new_v4().to_string());
        let stream = jetstream::new(self.client.clone());
        with_retries(true, || async {
            let ack = async {
                stream
                    .send_publish(format!("{}.{INBOX_SUBJECT}", self.vault), message.clone())
                    .await?
                    .await
            };
            ack.await.map(|ack| ack.sequence).map_err(|error| match error.kind() {
                PublishErrorKind::MaxPayloadExceeded => ClientError::setup(error),
                _ => ClientError::Transport(format!("the inbox did not take the message: {error}")),
            })
        })
        .await
    }
}

fn drop_security_codes(events: &mut [Event]) {
    let cards = events
        .iter_mut()
        .filter_map(|event| event.token.as_mut())
        .filter(|token| token.kind.is_some_and(TokenType::is_card));
    for data in cards.filter_map(|card| card.data.as_mut()?.as_object_mut()) {
        data.remove("cvc");
    }
}
