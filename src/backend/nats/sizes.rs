//! How full a vault's streams are, and the limit that keeps one of them from taking the others' room.

use std::collections::BTreeMap;

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::CreateStreamErrorKind;
use async_nats::jetstream::stream::Config;

use super::streams::{STREAMS, share_of};
use super::{Nats, unavailable};
use crate::domain::Result;
use crate::protocol::view::StoreSize;

const PROBE_STREAM: &str = "probe";
const PROBED_BYTES: std::ops::RangeInclusive<i64> = 1 << 20..=1 << 46;
/// The server's limit, the account's, and a cluster's.
pub(super) const NO_ROOM: [ErrorCode; 3] =
    [ErrorCode(10_047), ErrorCode(10_002), ErrorCode(10_005)];
/// In a stream's metadata. An operator who then lifts its limit keeps it lifted.
const BOUNDED: &str = "tokenvault.bounded";

impl Nats {
    /// Of all but the log, which can be several streams. Also gives the room that the account has left, if it has a limit.
    pub async fn stream_sizes(&self) -> Result<(BTreeMap<String, StoreSize>, Option<u64>)> {
        self.check_connected()?;
        let account = self.jetstream.query_account().await.map_err(unavailable)?;
        let limit = account.limits.max_storage.and_then(|it| u64::try_from(it).ok());
        let left =
            limit.map(|it| it.saturating_sub(account.storage) / self.placement.replicas as u64);
        let mut sizes = BTreeMap::new();
        for (name, _) in STREAMS.into_iter().filter(|(name, _)| *name != "log") {
            let Some(stream) = self.stream(name).await? else { continue };
            let (bytes, own) =
                (stream.cached_info().state.bytes, stream.cached_info().config.max_bytes);
            let limit_bytes = u64::try_from(own).ok().or(left.map(|left| bytes + left));
            sizes.insert(name.to_owned(), StoreSize { bytes, limit_bytes });
        }
        Ok((sizes, left))
    }

    /// Gives a stream that has never had a limit its share of the servers' room, or twice what it holds.
    pub async fn bound(&self, suffix: &str) -> Result<()> {
        let Some(stream) = self.stream(suffix).await? else { return Ok(()) };
        let info = stream.cached_info();
        if info.config.max_bytes > 0 || info.config.metadata.contains_key(BOUNDED) {
            return Ok(());
        }
        let bytes = share_of(suffix, self.room().await?).max(2 * info.state.bytes.cast_signed());
        self.change_setting(&stream, "max_bytes", bytes.into()).await?;
        let mut metadata = info.config.metadata.clone();
        metadata.insert(BOUNDED.to_owned(), String::new());
        self.change_setting(&stream, "metadata", metadata.into_iter().collect()).await
    }

    /// A server tells its limit to no client, but it refuses a stream that is larger.
    async fn room(&self) -> Result<i64> {
        let (name, mut max_bytes) = (self.stream_name(PROBE_STREAM), *PROBED_BYTES.end());
        // One that a killed node has left.
        let _ = self.jetstream.delete_stream(&name).await;
        loop {
            let (name, num_replicas) = (name.clone(), self.placement.replicas);
            let config =
                Config { name: name.clone(), max_bytes, num_replicas, ..Config::default() };
            let Err(error) = self.jetstream.create_stream(config).await else {
                return self
                    .jetstream
                    .delete_stream(name)
                    .await
                    .map(|_| max_bytes)
                    .map_err(unavailable);
            };
            max_bytes -= max_bytes / 4;
            let is_too_large = matches!(error.kind(), CreateStreamErrorKind::JetStream(cause) if NO_ROOM.contains(&cause.error_code()));
            if !is_too_large || !PROBED_BYTES.contains(&max_bytes) {
                return Err(unavailable(error));
            }
        }
    }
}
