//! A subscription's subject on NATS. Each has a stream of its own, so that an account can be given just one.

use async_nats::jetstream::consumer::{AckPolicy, pull};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, RetentionPolicy, Stream};
use uuid::Uuid;

use super::{Delivery, Failure};
use crate::backend::nats::{DUPLICATE_WINDOW_MIN, Nats, unavailable};
use crate::domain::{Error, Result};

/// The vault makes the consumer. Whoever may make one can have it deliver to any subject of the vault's account.
const CONSUMER: &str = "subscriber";
/// Past this many that are not acknowledged, delivery waits, so that a dead subscriber cannot fill the server.
const MESSAGES_MAX: i64 = 100_000;

pub struct NatsSubjects(pub Nats);

impl NatsSubjects {
    /// Makes the stream and its consumer, if they are missing. Says whether the stream is this subscription's.
    pub async fn open(&self, subject: &str, subscription: Uuid) -> Result<bool> {
        self.0.check_connected()?;
        let config = Config {
            description: Some(subscription.to_string()),
            subjects: vec![self.full(subject)],
            // Unlike interest, this keeps the messages if someone deletes the consumer.
            retention: RetentionPolicy::WorkQueue,
            max_messages: MESSAGES_MAX,
            duplicate_window: DUPLICATE_WINDOW_MIN,
            ..Config::default()
        };
        let stream = self.0.ensure_stream(&suffix(subject), config).await?;
        // Else NATS would drop what a rewind sends again.
        self.0.shorten_duplicate_window(&stream).await?;
        let consumer = pull::Config {
            durable_name: Some(CONSUMER.to_owned()),
            ack_policy: AckPolicy::Explicit,
            ..pull::Config::default()
        };
        stream.get_or_create_consumer(CONSUMER, consumer).await.map_err(unavailable)?;
        Ok(is_of(&stream, subscription))
    }

    /// As `open`, but it replaces a stream that an earlier subscription left, perhaps of another tenant.
    pub async fn take(&self, subject: &str, subscription: Uuid) -> Result<(), Failure> {
        if !self.open(subject, subscription).await.map_err(cause)? {
            self.delete(subject).await.map_err(cause)?;
            self.open(subject, subscription).await.map_err(cause)?;
        }
        Ok(())
    }

    pub async fn close(&self, subject: &str, subscription: Uuid) -> Result<()> {
        match self.0.stream(&suffix(subject)).await? {
            Some(stream) if is_of(&stream, subscription) => self.delete(subject).await,
            _ => Ok(()),
        }
    }

    pub async fn publish(&self, subject: &str, message: Delivery) -> Result<(), Failure> {
        let bare = PublishMessage::build().payload(message.body.into()).message_id(message.id);
        let signed = message.headers.into_iter();
        let signed = signed.fold(bare, |message, (name, value)| message.header(name, value));
        let stored = self.0.publish_if(self.full(subject), signed).await.map_err(cause)?;
        stored.map(drop).ok_or_else(|| Failure::nats("an append is in flight"))
    }

    async fn delete(&self, subject: &str) -> Result<()> {
        let name = self.0.stream_name(&suffix(subject));
        self.0.jetstream.delete_stream(name).await.map(drop).map_err(unavailable)
    }

    fn full(&self, subject: &str) -> String {
        self.0.subject(&format!("changes.{subject}"))
    }
}

/// A stream's name can hold no dot, and a subject here holds no tilde.
fn suffix(subject: &str) -> String {
    format!("changes~{}", subject.replace('.', "~"))
}

fn is_of(stream: &Stream, subscription: Uuid) -> bool {
    stream.cached_info().config.description == Some(subscription.to_string())
}

/// The server's own words, which the operator also finds whole in the node's log.
fn cause(error: Error) -> Failure {
    tracing::warn!(%error, "NATS refused a subscription's stream or change");
    let text = error.to_string();
    Failure::nats(text.split_once(": ").map_or(&*text, |(_, rest)| rest))
}
