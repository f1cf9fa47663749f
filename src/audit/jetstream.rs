//! The audit trail on JetStream.

use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, Info, Stream};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::sync::Mutex;

use super::AuditStore;
use crate::backend::Batches;
use crate::backend::nats::{Gaps, Nats, end_of, found, last_before, unavailable};
use crate::domain::{Result, Sequence, Timestamp};

/// In the stream's metadata: the sequence up to which lost batches have been accepted.
const LOSS_ACCEPTED: &str = "tokenvault.loss_accepted";

pub struct JetStreamAudit {
    nats: Nats,
    stream: Stream,
    sent: Mutex<Sent>,
}

struct Sent {
    /// A batch that may or may not be stored, and when it was first sent.
    doubtful: Option<(u128, Instant)>,
    /// If that batch is stored, it lies after this sequence.
    after: Sequence,
}

impl JetStreamAudit {
    pub async fn open(nats: &Nats) -> Result<Self> {
        let config = Config {
            subjects: vec![nats.subject("audit")],
            deny_delete: true,
            deny_purge: true,
            ..Config::default()
        };
        let stream = nats.ensure_stream("audit", config).await?;
        let sent =
            Sent { doubtful: None, after: Sequence(stream.cached_info().state.last_sequence) };
        Ok(Self { stream, nats: nats.clone(), sent: Mutex::new(sent) })
    }

    async fn info(&self) -> Result<Info> {
        self.nats.check_connected()?;
        self.stream.get_info().await.map_err(unavailable)
    }

    /// The server forgets an id after its duplicate window, which an outage can outlast.
    async fn is_stored(&self, batch: &Bytes, age: Duration, after: &mut u64) -> Result<bool> {
        let info = self.info().await?;
        if age < info.config.duplicate_window / 2 {
            return Ok(false);
        }
        let mut stored: Batches =
            self.nats.read(&self.stream, *after, info.state.last_sequence, Gaps::Skip);
        while let Some(messages) = stored.try_next().await? {
            for message in messages {
                *after = message.sequence.0;
                if message.bytes == batch {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    async fn configure(&self, config: Config) -> Result<()> {
        self.nats.jetstream.update_stream(config).await.map(drop).map_err(unavailable)
    }
}

#[async_trait]
impl AuditStore for JetStreamAudit {
    async fn append(&self, id: u128, batch: Bytes, _at: Timestamp) -> Result<()> {
        let mut sent = self.sent.lock().await;
        match sent.doubtful.filter(|(doubtful, _)| *doubtful == id) {
            Some((_, at)) if self.is_stored(&batch, at.elapsed(), &mut sent.after.0).await? => {
                return Ok(());
            }
            Some(_) => {}
            None => sent.doubtful = Some((id, Instant::now())),
        }
        let subject = self.nats.subject("audit");
        let after = self.nats.publish_once(subject, format!("{id:x}"), batch).await?;
        *sent = Sent { doubtful: None, after: Sequence(after) };
        Ok(())
    }

    fn batch_bytes_max(&self) -> usize {
        self.nats.message_bytes_max()
    }

    async fn end(&self) -> Result<Sequence> {
        end_of(&self.info().await?).map(Sequence)
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        self.nats.check_connected()?;
        Ok(found(self.stream.get_raw_message(sequence.0).await)?.map(|message| message.payload))
    }

    async fn first(&self) -> Result<Sequence> {
        let state = self.info().await?.state;
        Ok(Sequence(if state.messages == 0 { 0 } else { state.first_sequence }))
    }

    async fn last_before(&self, time: Timestamp) -> Result<Sequence> {
        last_before(&self.stream, time, self.end().await?.0).await.map(Sequence)
    }

    async fn read(&self, after: Sequence) -> Result<Batches> {
        let info = self.info().await?;
        let gaps = Gaps::FailAfter(accepted_in(&info));
        Ok(self.nats.read(&self.stream, after.0, end_of(&info)?, gaps))
    }

    async fn has_retention(&self) -> Result<bool> {
        Ok(!self.info().await?.config.max_age.is_zero())
    }

    async fn keep_for(&self, retention: Duration, _now: Timestamp) -> Result<()> {
        let config = self.info().await?.config;
        if config.max_age == retention {
            return Ok(());
        }
        let duplicate_window = config.duplicate_window.min(retention);
        self.configure(Config { max_age: retention, duplicate_window, ..config }).await
    }

    async fn accepted(&self) -> Result<Sequence> {
        Ok(Sequence(accepted_in(&self.info().await?)))
    }

    async fn accept_loss(&self) -> Result<()> {
        let Info { mut config, state, .. } = self.info().await?;
        config.metadata.insert(LOSS_ACCEPTED.to_owned(), state.last_sequence.to_string());
        self.configure(config).await
    }
}

fn accepted_in(info: &Info) -> u64 {
    info.config.metadata.get(LOSS_ACCEPTED).and_then(|text| text.parse().ok()).unwrap_or(0)
}
