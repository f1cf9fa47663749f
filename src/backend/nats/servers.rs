//! What a node can learn of the servers' own settings.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::StreamExt;
use serde_json::Value;

use super::Nats;
use crate::domain::{Error, Result};

/// A key page is one message of 128 KiB, and has headers.
pub const PAYLOAD_BYTES_MIN: usize = 132 << 10;
/// NATS counts headers against `max_payload`.
pub const HEADER_BYTES_MAX: usize = 256;
const GET_REPLY_OVERHEAD_BYTES: usize = 512;
/// Older servers do not apply `sync_interval: always` to their Raft logs.
const VERSION_MIN: [u32; 3] = [2, 10, 23];
/// Every server answers this, but only to an account that imports it from the system account.
const SETTINGS_SUBJECT: &str = "$SYS.REQ.SERVER.PING.VARZ";
const ANSWERS_WAIT: Duration = Duration::from_secs(2);

impl Nats {
    /// The largest payload that can be both stored and read back.
    pub fn message_bytes_max(&self) -> usize {
        let limit = self.client.server_info().max_payload;
        // A get answers in base64, and a leaf node drops its link at a reply over the limit.
        let limit = match self.placement.domain {
            Some(_) => limit.saturating_sub(GET_REPLY_OVERHEAD_BYTES) / 4 * 3,
            None => limit,
        };
        limit.saturating_sub(HEADER_BYTES_MAX)
    }

    pub fn check_payload_limit(&self) -> Result<()> {
        if self.message_bytes_max() + HEADER_BYTES_MAX >= PAYLOAD_BYTES_MIN {
            return Ok(());
        }
        Err(Error::internal(format!(
            "NATS has a max_payload of {} bytes, which is too little for a key page; raise it to 256KB or more",
            self.client.server_info().max_payload
        )))
    }

    /// Logs each server that may lose acknowledged writes in a power cut.
    pub async fn warn_of_unsafe_servers(&self) {
        let connected = self.client.server_info();
        let mut versions = BTreeMap::from([(connected.server_name, connected.version)]);
        for settings in self.server_settings().await.unwrap_or_default() {
            let text = |name: &str| settings[name].as_str().unwrap_or_default().to_owned();
            let jetstream = &settings["jetstream"]["config"];
            if jetstream.is_object() && jetstream["sync_always"] != true {
                tracing::warn!(
                    server = text("server_name"),
                    "this NATS server lacks `sync_interval: always`, so a power cut loses acknowledged writes"
                );
            }
            versions.insert(text("server_name"), text("version"));
        }
        for (server, version) in versions.iter().filter(|(_, version)| is_old(version)) {
            tracing::warn!(
                server,
                version,
                "nats-server before 2.10.23 does not sync its Raft logs, so a power cut can lose acknowledged writes"
            );
        }
    }

    async fn server_settings(&self) -> Option<Vec<Value>> {
        let inbox = self.client.new_inbox();
        let answers = self.client.subscribe(inbox.clone()).await.ok()?;
        self.client.publish_with_reply(SETTINGS_SUBJECT, inbox, "".into()).await.ok()?;
        let answers =
            answers.take_until(tokio::time::sleep(ANSWERS_WAIT)).collect::<Vec<_>>().await;
        let parsed = answers.iter().map(|answer| serde_json::from_slice::<Value>(&answer.payload));
        Some(parsed.filter_map(|answer| answer.ok()?.get("data").cloned()).collect())
    }
}

fn is_old(version: &str) -> bool {
    let numbers: Vec<u32> = version.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
    numbers.len() >= 3 && numbers[..3] < VERSION_MIN[..]
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_are_compared_by_number() {
        let versions = ["2.9.25", "2.10.3", "2.10.22-RC.1", "2.10.23", "2.11.0-beta", "3.0.0", ""];
        assert_eq!(versions.map(super::is_old), [true, true, true, false, false, false, false]);
    }
}
