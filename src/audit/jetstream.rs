//! The audit trail on JetStream.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;

use super::AuditStore;
use crate::backend::Batches;
use crate::backend::nats::{Nats, unavailable};
use crate::domain::{Result, Timestamp};

pub struct JetStreamAudit {
    nats: Nats,
    stream: Stream,
}

impl JetStreamAudit {
    pub async fn open(nats: &Nats) -> Result<Self> {
        let config = Config {
            subjects: vec![nats.subject("audit")],
            deny_delete: true,
            deny_purge: true,
            ..Config::default()
        };
        Ok(Self { stream: nats.ensure_stream("audit", config).await?, nats: nats.clone() })
    }
}

#[async_trait]
impl AuditStore for JetStreamAudit {
    async fn append(&self, id: u128, batch: Bytes) -> Result<()> {
        self.nats.publish_once(self.nats.subject("audit"), format!("{id:x}"), batch).await
    }

    async fn read(&self, after: u64, since: Option<Timestamp>) -> Result<Batches> {
        self.nats.check_connected()?;
        let end = self.stream.get_info().await.map_err(unavailable)?.state.last_sequence;
        Ok(self.nats.read(&self.stream, after, since, end))
    }

    async fn keep_for(&self, retention: Duration) -> Result<()> {
        let config = self.stream.get_info().await.map_err(unavailable)?.config;
        if config.max_age != retention {
            let duplicate_window = config.duplicate_window.min(retention);
            self.nats
                .jetstream
                .update_stream(Config { max_age: retention, duplicate_window, ..config })
                .await
                .map_err(unavailable)?;
        }
        Ok(())
    }
}
