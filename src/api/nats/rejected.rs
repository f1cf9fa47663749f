//! `VAULT.rejected`: refused inbox messages, as JSON, with their boxes still sealed.

use async_nats::jetstream::stream::Config;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::TryStreamExt;
use serde_json::json;

use crate::access::Caller;
use crate::backend::nats::{Gaps, Nats, end_of, found, unavailable};
use crate::budget;
use crate::domain::{Result, Sequence};
use crate::vault::{REJECTIONS_KEPT, Rejection};

const STREAM: &str = "rejected";
/// Room for the name of the box's member.
const OVERHEAD_BYTES: usize = 16;

pub async fn ensure_stream(nats: &Nats) -> Result<()> {
    let subjects = vec![nats.subject(STREAM)];
    let config = Config { subjects, max_age: REJECTIONS_KEPT, ..Config::default() };
    nats.ensure_stream(STREAM, config).await.map(drop)
}

/// Files a refusal once, although every node tries to, and again after a crash.
/// Refusals are filed in order, and `decided` is the last message that can have one.
pub async fn file(nats: &Nats, rejection: &Rejection, message: &[u8], decided: u64) -> Result<()> {
    let stream = nats.jetstream.get_stream_no_info(nats.stream_name(STREAM)).await;
    let subject = nats.subject(STREAM);
    let last = found(stream.map_err(unavailable)?.get_last_raw_message_by_subject(&subject).await)?;
    let filed = last.and_then(|last| serde_json::from_slice::<Rejection>(&last.payload).ok());
    if filed.is_some_and(|filed| (rejection.sequence..=decided).contains(&filed.sequence)) {
        return Ok(());
    }
    let mut body = json!(rejection);
    let taken = body.to_string().len() + OVERHEAD_BYTES;
    let room = nats.message_bytes_max().saturating_sub(taken);
    let sealed_box = rejection.is_sealed_box.then(|| BASE64_STANDARD.encode(message));
    body["box"] = sealed_box.filter(|encoded| encoded.len() <= room).into();
    // The id settles a race between two nodes, which the shortest duplicate window outlasts.
    let id = rejection.sequence.to_string();
    nats.publish_once(subject, id, body.to_string().into()).await.map(drop)
}

/// The caller's share of one batch, and its last sequence if more follow. The embedded log has no inbox.
pub async fn read(
    nats: Option<&Nats>,
    caller: &Caller,
    after: u64,
) -> Result<(Vec<Rejection>, Option<u64>)> {
    let Some(nats) = nats else { return Ok(Default::default()) };
    let Some(stream) = nats.stream(STREAM).await? else { return Ok(Default::default()) };
    budget::require_background()?;
    let end = end_of(stream.cached_info())?;
    let batch = nats.read(&stream, after, end, Gaps::Skip).try_next().await?.unwrap_or_default();
    let next = batch.last().map(|last| last.sequence).filter(|last| *last < Sequence(end));
    let filed = batch.iter().filter_map(|message| serde_json::from_slice(&message.bytes).ok());
    Ok((
        filed.filter(|filed: &Rejection| filed.is_visible_to(caller)).collect(),
        next.map(u64::from),
    ))
}
