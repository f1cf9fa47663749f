//! The stores in which a log lies. Each is a stream or an SQLite file, and only grows until it is deleted.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use super::Turns;
use crate::backend::Batches;
use crate::domain::{Result, Sequence};

/// A tail takes the commits as they come. A base is what a compaction has kept of all before its generation's tail.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Volume {
    pub generation: u32,
    pub is_base: bool,
}

pub struct Extent {
    /// In the volume's own count, as the leader has it.
    pub end: Sequence,
    pub is_closed: bool,
    pub bytes: u64,
    pub limit_bytes: Option<u64>,
    /// Differs if the volume was made anew.
    pub created: i64,
}

#[async_trait]
pub trait Volumes: Send + Sync {
    /// The same by a way of the writer's own, and the turns of its appends.
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Volumes>, Turns);

    /// In order.
    async fn list(&self) -> Result<Vec<Volume>>;

    /// `None` if there is no such volume.
    async fn extent(&self, volume: Volume) -> Result<Option<Extent>>;

    /// As `Log::append`. For a closed volume, `after` must be its end at most.
    async fn append(&self, volume: Volume, after: Sequence, message: Bytes) -> Result<bool>;

    async fn get(&self, volume: Volume, sequence: Sequence) -> Result<Option<Bytes>>;

    async fn last(&self, volume: Volume) -> Result<Option<Bytes>>;

    async fn read(&self, volume: Volume, span: Span) -> Result<Batches>;

    /// With the settings of `like`. One that is there stays as it is.
    async fn create(&self, volume: Volume, like: Volume, limit_bytes: Option<u64>) -> Result<()>;

    /// Never a lower one: NATS would drop what no longer fits.
    async fn raise_limit(&self, volume: Volume, limit_bytes: u64) -> Result<()>;

    /// Ends it for good, between two appends. It may be closed already.
    async fn close(&self, volume: Volume) -> Result<()>;

    async fn delete(&self, volume: Volume) -> Result<()>;

    fn may_recover_soon(&self) -> bool;

    fn message_bytes_max(&self) -> usize;

    fn settling_time(&self) -> Duration {
        Duration::ZERO
    }
}

/// What a read covers.
#[derive(Clone, Copy)]
pub struct Span {
    pub after: Sequence,
    pub end: Sequence,
    pub is_gentle: bool,
}

impl Volume {
    pub const FIRST: Self = Self::tail(0);

    pub const fn tail(generation: u32) -> Self {
        Self { generation, is_base: false }
    }

    pub const fn base(generation: u32) -> Self {
        Self { generation, is_base: true }
    }

    /// With dots: `log`, `log.1` or `log.1.base`.
    pub fn name(self, separator: char) -> String {
        match self {
            Self::FIRST => "log".to_owned(),
            Self { generation, is_base: false } => format!("log{separator}{generation}"),
            Self { generation, .. } => format!("log{separator}{generation}{separator}base"),
        }
    }

    pub fn named(name: &str, separator: char) -> Option<Self> {
        let generation = name.split(separator).nth(1).unwrap_or("0").parse().ok()?;
        let mut both = [Self::tail(generation), Self::base(generation)].into_iter();
        both.find(|volume| volume.name(separator) == name)
    }
}
