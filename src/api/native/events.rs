//! Publishing events.

use axum::response::Response;

use crate::api::batch::events_of;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::{Error, Result};
use crate::vault::{IDEMPOTENCY_HEADER, MESSAGE_ID_HEADER};

pub async fn publish(mut call: Call) -> Result<Response> {
    let names = [IDEMPOTENCY_HEADER, "Idempotency-Key", MESSAGE_ID_HEADER];
    if let Some(name) = names.into_iter().find(|name| call.header(name).is_some()) {
        return Err(Error::invalid(name, "is not taken by this route; give each event an id"));
    }
    let held = call.held.take();
    let headers = call.head.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
    let checked = events_of(headers, &call.body)
        .and_then(|events| call.vault().check_events(&call.caller, &events, None));
    if let Some(held) = held {
        held.released(&call.head).await?;
    }
    json(&call.vault().publish_checked(&call.caller, checked?).await?)
}
