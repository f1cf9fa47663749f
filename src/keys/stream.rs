//! Blobs in a plain stream, with a subject for each. A KV bucket would forbid erasing.

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use bytes::Bytes;
use futures_util::TryStreamExt;

use super::Revision;
use crate::backend::nats::{Nats, found, unavailable};
use crate::domain::Result;

pub struct BlobStream {
    pub nats: Nats,
    /// Of the stream's name, and of its subjects.
    pub suffix: &'static str,
}

impl BlobStream {
    pub fn subject(&self, name: &str) -> String {
        self.nats.subject(&format!("{}.{name}", self.suffix))
    }

    pub async fn get(&self, name: &str) -> Result<Option<Revision>> {
        // A raw get asks the leader; a direct one may be answered by a replica that lags.
        let stream = self.stream().await?;
        let message = found(stream.get_last_raw_message_by_subject(&self.subject(name)).await)?;
        Ok(message.map(|message| Revision { number: message.sequence, bytes: message.payload }))
    }

    /// Gives the new revision, unless the newest is no longer `replaces`.
    pub async fn put(
        &self,
        name: &str,
        replaces: Option<u64>,
        bytes: Bytes,
    ) -> Result<Option<u64>> {
        let message = PublishMessage::build()
            .payload(bytes)
            .expected_last_subject_sequence(replaces.unwrap_or(0));
        self.nats.publish_if(self.subject(name), message).await
    }

    /// Overwrites the bytes of every revision before `newest`.
    pub async fn scrub(&self, name: &str, newest: u64) -> Result<()> {
        let (stream, subject) = (self.stream().await?, self.subject(name));
        // Counting them fetches none.
        let counts = stream.info_with_subjects(&subject).await.map_err(unavailable)?;
        let counts: Vec<_> = counts.try_collect().await.map_err(unavailable)?;
        if counts.iter().all(|(_, count)| *count <= 1) {
            return Ok(());
        }
        let oldest = || stream.raw_message_builder().next_by_subject(&subject).sequence(1).send();
        while let Some(old) = found(oldest().await)?.filter(|old| old.sequence < newest) {
            if let Err(cause) = stream.delete_message(old.sequence).await {
                // Every writing node scrubs, so another may have been first.
                if found(stream.get_raw_message(old.sequence).await)?.is_some() {
                    return Err(unavailable(cause));
                }
            }
        }
        Ok(())
    }

    /// Leaves its bytes on the disk. If this fails, `scrub` finds the revision.
    pub async fn discard(&self, revision: u64) {
        let subject = format!("STREAM.MSG.DELETE.{}", self.nats.stream_name(self.suffix));
        let request = serde_json::json!({"seq": revision, "no_erase": true});
        let _: Result<serde_json::Value, _> = self.nats.jetstream.request(subject, &request).await;
    }

    async fn stream(&self) -> Result<Stream<()>> {
        self.nats.check_connected()?;
        let name = self.nats.stream_name(self.suffix);
        self.nats.jetstream.get_stream_no_info(name).await.map_err(unavailable)
    }
}
