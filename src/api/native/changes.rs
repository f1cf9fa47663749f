//! The feed.

use std::time::Duration;

use axum::response::Response;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::bounded;
use crate::domain::Result;
use crate::domain::json::Json;
use crate::domain::limits::{PAGE_TOKENS_MAX, WAIT_SECONDS_MAX};
use crate::features::changes::Changed;
use crate::protocol::change::{ChangePage, TokenChange};

pub const LIMIT_DEFAULT: usize = 100;

#[derive(Serialize)]
struct WithToken {
    #[serde(flatten)]
    change: TokenChange,
    token: Option<Json>,
}

pub async fn read(call: Call) -> Result<Response> {
    let params = call.params();
    let limit = bounded("limit", params.number("limit")?, LIMIT_DEFAULT, 1..=PAGE_TOKENS_MAX)?;
    let wait =
        Duration::from_secs(bounded("wait", params.number("wait")?, 0, 0..=WAIT_SECONDS_MAX)?);
    let cursor = params.get("cursor").unwrap_or("start");
    let page = call.service.changes.changes(&call.caller, cursor, limit, wait, add).await?;
    page.changes.reply(&ChangePage { changes: Vec::new(), next: page.next, more: page.has_more })
}

fn add(
    listing: &mut Listing,
    Changed { change, token, recorded_at, .. }: Changed,
) -> Result<usize> {
    listing
        .push(&WithToken { change, token: token.map(|shown| shown.view(recorded_at)).transpose()? })
}
