//! `VAULT.rejected`: refused inbox messages, as JSON, with their boxes still sealed.

use std::time::Duration;

use async_nats::jetstream::stream::Config;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::TryStreamExt;
use serde_json::json;

use crate::access::Caller;
use crate::backend::nats::Nats;
use crate::domain::Result;
use crate::vault::{REJECTIONS_KEPT, Rejection};

const STREAM: &str = "rejected";
/// Room for a message's headers and for the name of the box's member.
const OVERHEAD_BYTES: usize = 1_024;

pub async fn ensure_stream(nats: &Nats) -> Result<()> {
    // A node that crashed after filing a refusal files it again when it is back.
    let duplicate_window = Duration::from_secs(24 * 60 * 60);
    let config = Config {
        subjects: vec![nats.subject(STREAM)],
        max_age: REJECTIONS_KEPT,
        duplicate_window,
        ..Config::default()
    };
    nats.ensure_stream(STREAM, config).await.map(drop)
}

pub async fn file(nats: &Nats, rejection: &Rejection, message: &[u8]) -> Result<()> {
    let mut body = json!(rejection);
    let taken = body.to_string().len() + OVERHEAD_BYTES;
    let room = nats.client.server_info().max_payload.saturating_sub(taken);
    let sealed_box = rejection.is_sealed_box.then(|| BASE64_STANDARD.encode(message));
    body["box"] = sealed_box.filter(|encoded| encoded.len() <= room).into();
    let (subject, id) = (nats.subject(STREAM), rejection.sequence.to_string());
    nats.publish_once(subject, id, body.to_string().into()).await
}

/// The caller's share of one batch, and its last sequence if more follow. The embedded log has no inbox.
pub async fn read(
    nats: Option<&Nats>,
    caller: &Caller,
    after: u64,
) -> Result<(Vec<Rejection>, Option<u64>)> {
    let Some(nats) = nats else { return Ok(Default::default()) };
    let Some(stream) = nats.stream(STREAM).await? else { return Ok(Default::default()) };
    let end = stream.cached_info().state.last_sequence;
    let batch = nats.read(&stream, after, None, end).try_next().await?.unwrap_or_default();
    let next = batch.last().map(|last| last.sequence).filter(|last| *last < end);
    let filed = batch.iter().filter_map(|message| serde_json::from_slice(&message.bytes).ok());
    Ok((filed.filter(|filed: &Rejection| filed.is_visible_to(caller)).collect(), next))
}
