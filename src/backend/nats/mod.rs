//! One vault's streams on a NATS cluster.

mod consumer;
mod credentials;
mod options;
mod reader;
mod servers;
mod sizes;
mod streams;

use std::error::Error as _;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::stream::{RawMessageError, RawMessageErrorKind};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, connection};
use bytes::Bytes;

pub use options::{DEFAULT_VAULT, NatsOptions};
pub use reader::{Gaps, Kept, last_before};
pub use servers::{HEADER_BYTES_MAX, PAYLOAD_BYTES_MIN};
pub use streams::{DUPLICATE_WINDOW_MIN, check_keeps_all, end_of, settling_time};

use crate::domain::{Error, Result};

/// Long enough for an fsync of the largest message, short enough that callers hear of an outage.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);
/// A conditional publish met another that a cluster has not finished.
const WRITE_IN_FLIGHT: ErrorCode = ErrorCode(10_164);

#[derive(Clone)]
pub struct Nats {
    pub client: Client,
    pub jetstream: jetstream::Context,
    options: Arc<NatsOptions>,
    placement: StreamPlacement,
}

/// Where a node finds the streams, and how it makes those that are missing.
#[derive(Clone)]
pub struct StreamPlacement {
    pub domain: Option<String>,
    pub replicas: usize,
    /// What one replica of all the streams may take.
    pub storage_bytes: Option<i64>,
}

impl Nats {
    #[cfg(test)]
    pub async fn connect(options: &NatsOptions, replicas: usize) -> Result<Self> {
        Self::connect_to(options, StreamPlacement { domain: None, replicas, storage_bytes: None })
            .await
    }

    pub async fn connect_to(options: &NatsOptions, placement: StreamPlacement) -> Result<Self> {
        Ok(Self::over(options.connect().await?, Arc::new(options.clone()), placement))
    }

    /// A second connection, which the calling thread's runtime serves.
    pub async fn connect_for_writer(&self) -> Result<Self> {
        let client = self.options.connect_as(options::Role::Writer).await?;
        Ok(Self::over(client, Arc::clone(&self.options), self.placement.clone()))
    }

    fn over(client: Client, options: Arc<NatsOptions>, placement: StreamPlacement) -> Self {
        let builder = jetstream::ContextBuilder::new().timeout(REQUEST_TIMEOUT);
        let jetstream = match &placement.domain {
            Some(domain) => builder.domain(domain).build(client.clone()),
            None => builder.build(client.clone()),
        };
        Self { client, jetstream, options, placement }
    }

    pub fn subject(&self, suffix: &str) -> String {
        format!("{}.{suffix}", self.options.vault)
    }

    pub fn stream_name(&self, suffix: &str) -> String {
        format!("{}_{suffix}", self.options.vault)
    }

    /// The client would queue a request until it reconnects, and callers want a quick answer.
    pub fn check_connected(&self) -> Result<()> {
        match self.client.connection_state() {
            connection::State::Connected => Ok(()),
            _ => Err(unavailable("the connection is down")),
        }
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

    /// The stream ignores a message whose id it has seen lately, and gives the sequence of that one.
    pub async fn publish_once(&self, subject: String, id: String, payload: Bytes) -> Result<u64> {
        let message = PublishMessage::build().payload(payload).message_id(id);
        let sequence = self.publish_if(subject, message).await?;
        sequence.ok_or_else(|| unavailable("an append is in flight"))
    }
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
