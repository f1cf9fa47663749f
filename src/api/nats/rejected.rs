//! `VAULT.rejected`: refused inbox messages, as JSON, with their boxes still sealed.

use std::sync::Arc;

use async_nats::jetstream::stream::{Config, Stream};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::TryStreamExt;
use itertools::Itertools;
use serde_json::json;

use crate::access::Caller;
use crate::backend::Message;
use crate::backend::nats::{Gaps, Nats, end_of, found, unavailable};
use crate::budget;
use crate::domain::{Error, Missing, Result, Sequence};
use crate::protocol::published::Published;
use crate::vault::{REJECTIONS_KEPT, Rejection, Vault};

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
    vault: &Vault,
    caller: &Caller,
    after: u64,
) -> Result<(Vec<Rejection>, Option<u64>)> {
    let Some(nats) = &vault.follower.stores.nats else { return Ok(Default::default()) };
    let Some(stream) = nats.stream(STREAM).await? else { return Ok(Default::default()) };
    budget::require_background()?;
    let end = end_of(stream.cached_info())?;
    let batch: Vec<Message> =
        nats.read(&stream, after, end, Gaps::Skip).try_next().await?.unwrap_or_default();
    let next = batch.last().map(|last| last.sequence).filter(|last| *last < Sequence(end));
    let filed = batch.iter().filter_map(|message| serde_json::from_slice(&message.bytes).ok());
    // The log knows which have been retried or dropped, even if the stream still has them.
    let standing =
        filed.filter_map(|filed: Rejection| vault.rejection(Sequence(filed.sequence)).transpose());
    Ok((standing.filter_ok(|it| it.is_visible_to(caller)).try_collect()?, next.map(u64::from)))
}

/// Decides the message again, as its sender. If it is refused again, it stays.
pub async fn retry(vault: &Arc<Vault>, caller: &Caller, sequence: Sequence) -> Result<Published> {
    let rejection = vault.rejection_to_settle(caller, sequence).await?;
    let filed = find(vault, sequence).await?.ok_or(Missing::Rejection)?;
    let sealed = filed.sealed_box.as_ref().and_then(|text| BASE64_STANDARD.decode(text).ok());
    let cause =
        "the message was not kept, since it was no sealed box for this vault or was too large";
    let sealed = sealed.ok_or_else(|| Error::conflict("", cause))?;
    let published = vault.retry_inbox_message(&rejection, &sealed).await?;
    filed.remove().await;
    Ok(published)
}

pub async fn forget(vault: &Vault, caller: &Caller, sequence: Sequence) -> Result<()> {
    vault.rejection_to_settle(caller, sequence).await?;
    let filed = find(vault, sequence).await?;
    vault.write(caller, move |edit| Rejection::forget(edit.transaction, sequence)).await?;
    if let Some(filed) = filed {
        filed.remove().await;
    }
    Ok(())
}

/// A refusal's message in the stream.
struct Filed {
    stream: Stream,
    place: u64,
    sealed_box: Option<String>,
}

impl Filed {
    /// If this fails, the stream drops it after its week.
    async fn remove(self) {
        if let Err(cause) = self.stream.delete_message(self.place).await {
            tracing::warn!(%cause, "a settled refusal stays in its stream");
        }
    }
}

/// They are filed in order, so it halves the stream.
async fn find(vault: &Vault, sequence: Sequence) -> Result<Option<Filed>> {
    #[derive(serde::Deserialize)]
    struct Body {
        sequence: Sequence,
        #[serde(rename = "box")]
        sealed_box: Option<String>,
    }
    let Some(nats) = &vault.follower.stores.nats else { return Ok(None) };
    let Some(stream) = nats.stream(STREAM).await? else { return Ok(None) };
    let (mut low, mut high) = (1, end_of(stream.cached_info())? + 1);
    while low < high {
        let middle = low.midpoint(high);
        let next = stream
            .raw_message_builder()
            .next_by_subject(nats.subject(STREAM))
            .sequence(middle)
            .send();
        let next = found(next.await)?
            .and_then(|it| Some((it.sequence, serde_json::from_slice::<Body>(&it.payload).ok()?)));
        match next {
            Some((place, body)) if body.sequence == sequence => {
                return Ok(Some(Filed { stream, place, sealed_box: body.sealed_box }));
            }
            Some((place, body)) if body.sequence < sequence => low = place + 1,
            _ => high = middle,
        }
    }
    Ok(None)
}
