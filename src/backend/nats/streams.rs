//! Making a vault's streams within its account's limits, and refusing settings that lose messages.

use std::time::Duration;

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::{CreateStreamErrorKind, GetStreamErrorKind};
use async_nats::jetstream::stream::{Config, DiscardPolicy, Info, RetentionPolicy, Stream};
use serde_json::Value;

use super::sizes::NO_ROOM;
use super::{Nats, unavailable};
use crate::domain::{Error, Result, Timestamp};

/// Each stream, and the percentage of the vault's storage that it gets if it must have a size.
/// The rest is for subscriptions, and so that an operator can enlarge the one that fills first.
pub(super) const STREAMS: [(&str, i64); 6] =
    [("log", 45), ("audit", 25), ("keys", 10), ("inbox", 5), ("rejected", 5), ("mark", 1)];
const OTHER_STREAM_PERCENT: i64 = 1;
const STREAM_BYTES_MIN: i64 = 64 << 10;
/// For an account that requires sizes and has no limit of its own.
const STORAGE_BYTES_DEFAULT: i64 = 1 << 30;
const MAX_BYTES_REQUIRED: ErrorCode = ErrorCode(10_113);
/// A deposed leader goes on answering until it misses its quorum, which takes up to this long.
const SETTLING_TIME: Duration = Duration::from_secs(12);
/// The least that NATS allows. It compares ids across producers, and drops what it takes for a repeat.
pub const DUPLICATE_WINDOW_MIN: Duration = Duration::from_millis(100);

impl Nats {
    pub async fn stream(&self, suffix: &str) -> Result<Option<Stream>> {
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
    pub async fn ensure_stream(&self, suffix: &str, config: Config) -> Result<Stream> {
        let mut config = Config {
            name: self.stream_name(suffix),
            num_replicas: self.placement.replicas,
            // A full stream must refuse new messages, not drop old ones.
            discard: DiscardPolicy::New,
            max_bytes: match config.max_bytes {
                0 => self.placement.storage_bytes.map_or(-1, |bytes| share_of(suffix, bytes)),
                own => own,
            },
            ..config
        };
        let mut stream = self.jetstream.get_or_create_stream(config.clone()).await;
        if let Err(error) = &stream
            && let CreateStreamErrorKind::JetStream(cause) = error.kind()
            && cause.error_code() == MAX_BYTES_REQUIRED
        {
            config.max_bytes = self.size_in_account(suffix).await?;
            stream = self.jetstream.get_or_create_stream(config.clone()).await;
        }
        stream.map_err(|error| {
            unavailable(format!(
                "cannot make the stream {}: {error}; is JetStream enabled, with enough servers for --replicas and room for --nats-storage-mib?",
                config.name
            ))
        })
    }

    /// It has all other settings of `like`, even those that the client does not know.
    pub async fn create_like(
        &self,
        like: &Stream,
        suffix: &str,
        subject: String,
        max_bytes: Option<u64>,
    ) -> Result<()> {
        let name = self.stream_name(suffix);
        let mut config = self.raw_info(&like.cached_info().config.name).await?["config"].take();
        (config["name"], config["subjects"]) = (name.as_str().into(), vec![subject].into());
        config["max_bytes"] = max_bytes.map_or(-1, u64::cast_signed).into();
        self.configure("CREATE", &name, &config, format!("cannot make the stream {name}")).await
    }

    pub async fn shorten_duplicate_window(&self, stream: &Stream) -> Result<()> {
        let window = DUPLICATE_WINDOW_MIN;
        if stream.cached_info().config.duplicate_window == window {
            return Ok(());
        }
        self.change_setting(stream, "duplicate_window", (window.as_nanos() as u64).into()).await
    }

    /// It keeps all others, even those that the client does not know.
    pub async fn change_setting(&self, stream: &Stream, setting: &str, value: Value) -> Result<()> {
        let name = &stream.cached_info().config.name;
        let mut config = self.raw_info(name).await?["config"].take();
        config[setting] = value;
        let what = format!("cannot set the {setting} of the stream {name}");
        self.configure("UPDATE", name, &config, what).await
    }

    /// `what` opens the error, if the server refuses.
    async fn configure(&self, verb: &str, name: &str, config: &Value, what: String) -> Result<()> {
        let reply = self.jetstream.request(format!("STREAM.{verb}.{name}"), config).await;
        let reply: Value = reply.map_err(unavailable)?;
        reply.get("error").map_or(Ok(()), |error| Err(refusal(what, error)))
    }

    /// Refuses a vault with a stream that acknowledges messages before they are on a disk.
    pub async fn check_durable(&self) -> Result<()> {
        for (suffix, _) in STREAMS {
            let name = self.stream_name(suffix);
            let setting = match &self.raw_info(&name).await?["config"] {
                config if config["storage"] == "memory" => "memory storage",
                config if config["persist_mode"] == "async" => "persist_mode async",
                _ => continue,
            };
            return Err(Error::internal(format!(
                "the stream {name} has {setting}, which loses acknowledged messages; \
                 back the vault up, and restore it where the streams have file storage and the default persist_mode"
            )));
        }
        Ok(())
    }

    /// The time on the server that leads this stream.
    pub async fn time_at(&self, suffix: &str) -> Result<Timestamp> {
        self.check_connected()?;
        let info = self.raw_info(&self.stream_name(suffix)).await?;
        let time = info["ts"].as_str().and_then(|text| text.parse().ok());
        time.ok_or_else(|| {
            unavailable("the server does not tell its time; a vault needs NATS 2.10 or later")
        })
    }

    /// As JSON, since the client's type lacks the settings of newer servers. A missing stream has no `config`.
    async fn raw_info(&self, name: &str) -> Result<Value> {
        let info = self.jetstream.request(format!("STREAM.INFO.{name}"), &()).await;
        let info: Value = info.map_err(unavailable)?;
        match info.get("error").filter(|error| error["code"] != 404) {
            Some(error) => Err(unavailable(&error["description"])),
            None => Ok(info),
        }
    }

    async fn size_in_account(&self, suffix: &str) -> Result<i64> {
        let account = self.jetstream.query_account().await.map_err(unavailable)?;
        let replicas = self.placement.replicas as i64;
        let tier = account.tiers.get(&format!("R{replicas}"));
        let limits = tier.map_or(&account.limits, |tier| &tier.limits);
        let set = |limit: Option<i64>| limit.filter(|bytes| *bytes > 0);
        let storage = set(limits.max_storage).map_or(STORAGE_BYTES_DEFAULT, |all| all / replicas);
        Ok(share_of(suffix, storage).min(set(limits.storage_max_stream_bytes).unwrap_or(i64::MAX)))
    }
}

fn refusal(what: String, error: &Value) -> Error {
    let cause = format!("{what}: {}", error["description"]);
    match NO_ROOM.iter().any(|code| error["err_code"] == code.0) {
        true => Error::Unavailable(format!(
            "{cause}; give the vault's NATS account more storage, or lower the max_bytes of a stream that is far from full"
        )),
        false => unavailable(cause),
    }
}

/// Refuses settings under which the server itself would drop messages.
pub fn check_keeps_all(config: &Config) -> Result<()> {
    let is_bounded = config.max_bytes > 0 || config.max_messages > 0;
    if config.max_age.is_zero()
        && config.max_messages_per_subject <= 0
        && config.retention == RetentionPolicy::Limits
        && !(is_bounded && config.discard == DiscardPolicy::Old)
    {
        return Ok(());
    }
    Err(Error::internal(format!(
        "the stream {} is set to drop messages; give it limits retention, discard new, no maximum age and no limit per subject",
        config.name
    )))
}

/// The last sequence, as the leader has it. Without a leader, any replica answers with what it has.
pub fn end_of(info: &Info) -> Result<u64> {
    let has_no_leader = info.cluster.as_ref().is_some_and(|cluster| cluster.leader.is_none());
    if info.config.num_replicas > 1 && has_no_leader {
        return Err(unavailable(format!("the stream {} has no leader", info.config.name)));
    }
    Ok(info.state.last_sequence)
}

/// For how long a change of leader can make stored messages seem missing.
pub fn settling_time(stream: &Stream) -> Duration {
    if stream.cached_info().config.num_replicas > 1 { SETTLING_TIME } else { Duration::ZERO }
}

pub(super) fn share_of(suffix: &str, storage_bytes: i64) -> i64 {
    let listed = STREAMS.iter().find(|(name, _)| *name == suffix);
    let percent = listed.map_or(OTHER_STREAM_PERCENT, |(_, share)| *share);
    (storage_bytes / 100 * percent).max(STREAM_BYTES_MIN)
}
