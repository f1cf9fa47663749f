//! `VAULT.rejected`: refused inbox messages, as JSON, with their boxes still sealed.

use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Config;
use axum::response::Response;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::TryStreamExt;
use serde_json::json;

use crate::api::call::{Call, json};
use crate::backend::nats::{Nats, unavailable};
use crate::domain::Result;
use crate::domain::application::Permission;
use crate::vault::{REJECTIONS_KEPT, Rejection};

const STREAM: &str = "rejected";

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
    let room = nats.client.server_info().max_payload.saturating_sub(body.to_string().len() + 1_024);
    body["box"] = json!(
        Some(BASE64_STANDARD.encode(message))
            .filter(|encoded| rejection.is_sealed_box && encoded.len() <= room)
    );
    let message = PublishMessage::build()
        .payload(body.to_string().into())
        .message_id(rejection.sequence.to_string());
    nats.publish_if(nats.subject(STREAM), message)
        .await?
        .map(drop)
        .ok_or_else(|| unavailable("an append is in flight"))
}

/// A producer sees its own refusals. With `audit:read` it sees its tenant's, and an operator sees all.
pub async fn list(call: Call) -> Result<Response> {
    let (caller, reader, params) = (&call.caller, call.reader(), call.params());
    let after = params
        .get("cursor")
        .map(|cursor| reader.open_cursor(STREAM, "cursor", cursor))
        .transpose()?;
    let (mut batch, mut end) = (Vec::new(), 0);
    if let Some(nats) = &call.service.nats
        && let Some(stream) = nats.stream(STREAM).await?
    {
        end = stream.cached_info().state.last_sequence;
        batch =
            nats.read(&stream, after.unwrap_or(0), None, end).try_next().await?.unwrap_or_default();
    }
    let is_visible = |rejection: &Rejection| {
        let oversees = caller.require(Permission::AuditRead).is_ok()
            && caller.may_oversee(rejection.tenant.as_deref());
        oversees || rejection.application_id == Some(caller.application.id)
    };
    let rejections = batch
        .iter()
        .filter_map(|message| serde_json::from_slice(&message.bytes).ok())
        .filter(is_visible);
    let next = batch
        .last()
        .filter(|last| last.sequence < end)
        .map(|last| reader.seal_cursor(STREAM, &last.sequence));
    json(&json!({"rejections": rejections.collect::<Vec<_>>(), "next": next.transpose()?}))
}
