//! The key store as a plain stream with a subject per blob. A KV bucket would forbid erasing.

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;

use super::{KeyStore, Revision, Visit};
use crate::backend::nats::{Nats, check_keeps_all, found, unavailable};
use crate::domain::{Error, Result};

pub struct JetStreamKeys {
    nats: Nats,
    stream: Stream,
}

impl JetStreamKeys {
    pub const STREAM: &str = "keys";

    pub async fn open(nats: &Nats) -> Result<Self> {
        let config = Config {
            subjects: vec![nats.subject("keys.*")],
            deny_purge: true,
            ..Config::default()
        };
        let stream = nats.ensure_stream(Self::STREAM, config).await?;
        check_keeps_all(&stream.cached_info().config)?;
        Ok(Self { stream, nats: nats.clone() })
    }

    fn subject(&self, name: &str) -> String {
        self.nats.subject(&format!("keys.{name}"))
    }
}

#[async_trait]
impl KeyStore for JetStreamKeys {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        self.nats.check_connected()?;
        // A raw get asks the leader; a direct one may be answered by a replica that lags.
        let message =
            found(self.stream.get_last_raw_message_by_subject(&self.subject(name)).await)?;
        Ok(message.map(|message| Revision { number: message.sequence, bytes: message.payload }))
    }

    /// A get carries its bytes as base64 in JSON, which costs both ends more than all else.
    async fn scan(&self, visit: &mut Visit<'_>) -> Result<()> {
        let prefix = self.subject("");
        let named = |subject: &str, bytes: &[u8]| visit(subject.trim_start_matches(&prefix), bytes);
        self.nats.scan(&self.stream, named).await
    }

    async fn put(&self, name: &str, replaces: Option<u64>, bytes: Bytes) -> Result<bool> {
        let message = PublishMessage::build()
            .payload(bytes)
            .expected_last_subject_sequence(replaces.unwrap_or(0));
        Ok(self.nats.publish_if(self.subject(name), message).await?.is_some())
    }

    async fn scrub(&self, name: &str) -> Result<()> {
        let Some(newest) = self.get(name).await? else { return Ok(()) };
        let oldest = || {
            self.stream.raw_message_builder().next_by_subject(self.subject(name)).sequence(1).send()
        };
        while let Some(old) = found(oldest().await)?.filter(|old| old.sequence < newest.number) {
            // Unlike a purge, this overwrites the bytes.
            if let Err(cause) = self.stream.delete_message(old.sequence).await {
                // Every writing node scrubs, so another may have been first.
                if found(self.stream.get_raw_message(old.sequence).await)?.is_some() {
                    return Err(unavailable(cause));
                }
            }
        }
        Ok(())
    }

    async fn check_present(&self) -> Result<()> {
        let gone = "the key store's stream is gone; run `tokenvault restore --keys-only`";
        self.nats.stream(Self::STREAM).await?.map(drop).ok_or_else(|| Error::internal(gone))
    }
}
