//! One vault's streams on a NATS cluster.

mod options;
mod reader;

use std::error::Error as _;
use std::fmt::Display;
use std::time::Duration;

use async_nats::jetstream::context::{GetStreamErrorKind, PublishErrorKind};
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::stream::{self, RawMessageError, RawMessageErrorKind};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, connection};
use bytes::Bytes;

pub use options::{DEFAULT_VAULT, NatsOptions};

use crate::domain::{Error, Result};

/// Long enough for an fsync of the largest message, short enough that callers hear of an outage.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);
/// A conditional publish met another that a cluster has not finished.
const WRITE_IN_FLIGHT: ErrorCode = ErrorCode(10_164);

#[derive(Clone)]
pub struct Nats {
    pub client: Client,
    pub jetstream: jetstream::Context,
    vault: String,
    replicas: usize,
}

impl Nats {
    pub async fn connect(options: &NatsOptions, replicas: usize) -> Result<Self> {
        let client = options.connect().await?;
        let jetstream =
            jetstream::ContextBuilder::new().timeout(REQUEST_TIMEOUT).build(client.clone());
        Ok(Self { client, jetstream, vault: options.vault.clone(), replicas })
    }

    pub fn subject(&self, suffix: &str) -> String {
        format!("{}.{suffix}", self.vault)
    }

    pub fn stream_name(&self, suffix: &str) -> String {
        format!("{}_{suffix}", self.vault)
    }

    /// The client would queue a request until it reconnects, and callers want a quick answer.
    pub fn check_connected(&self) -> Result<()> {
        match self.client.connection_state() {
            connection::State::Connected => Ok(()),
            _ => Err(unavailable("the connection is down")),
        }
    }

    pub async fn stream(&self, suffix: &str) -> Result<Option<stream::Stream>> {
        self.check_connected()?;
        match self.jetstream.get_stream(self.stream_name(suffix)).await {
            Ok(stream) => Ok(Some(stream)),
            Err(error) => match error.kind() {
                GetStreamErrorKind::JetStream(cause)
                    if cause.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    Ok(None)
                }
                _ => Err(unavailable(error)),
            },
        }
    }

    /// Creates the stream if it is missing. One that exists keeps the operator's settings.
    pub async fn ensure_stream(
        &self,
        suffix: &str,
        config: stream::Config,
    ) -> Result<stream::Stream> {
        let config = stream::Config {
            name: self.stream_name(suffix),
            num_replicas: self.replicas,
            // A full stream must refuse new messages, not drop old ones.
            discard: stream::DiscardPolicy::New,
            ..config
        };
        let stream = self.jetstream.get_or_create_stream(config).await;
        stream.map_err(|error| {
            unavailable(format!(
                "{error}; is JetStream enabled, with enough servers for --replicas?"
            ))
        })
    }

    /// Gives the new sequence, or `None` if the message's expectation does not hold.
    pub async fn publish_if(
        &self,
        subject: String,
        message: PublishMessage,
    ) -> Result<Option<u64>> {
        self.check_connected()?;
        let error = match async { self.jetstream.send_publish(subject, message).await?.await }.await
        {
            Ok(ack) => return Ok(Some(ack.sequence)),
            Err(error) => error,
        };
        let code =
            error.source().and_then(|cause| cause.downcast_ref()).map(jetstream::Error::error_code);
        if error.kind() == PublishErrorKind::WrongLastSequence || code == Some(WRITE_IN_FLIGHT) {
            return Ok(None);
        }
        Err(unavailable(error))
    }

    /// The stream ignores a message whose id it has seen lately.
    pub async fn publish_once(&self, subject: String, id: String, payload: Bytes) -> Result<()> {
        let message = PublishMessage::build().payload(payload).message_id(id);
        let sequence = self.publish_if(subject, message).await?;
        sequence.map(drop).ok_or_else(|| unavailable("an append is in flight"))
    }
}

/// Refuses settings under which the server itself would drop messages.
pub fn check_keeps_all(config: &stream::Config) -> Result<()> {
    let is_bounded = config.max_bytes > 0 || config.max_messages > 0;
    if config.max_age.is_zero()
        && config.max_messages_per_subject <= 0
        && config.retention == stream::RetentionPolicy::Limits
        && !(is_bounded && config.discard == stream::DiscardPolicy::Old)
    {
        return Ok(());
    }
    Err(Error::internal(format!(
        "the stream {} is set to drop messages; give it limits retention, discard new, no maximum age and no limit per subject",
        config.name
    )))
}

pub fn found(message: Result<StreamMessage, RawMessageError>) -> Result<Option<StreamMessage>> {
    match message {
        Ok(message) => Ok(Some(message)),
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(unavailable(error)),
    }
}

pub fn unavailable(cause: impl Display) -> Error {
    Error::Unavailable(format!("NATS JetStream is unavailable: {cause}"))
}
