//! Publishing events.

use axum::response::Response;

use crate::api::batch::split;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;

pub async fn publish(mut call: Call) -> Result<Response> {
    let held = call.held.take();
    let checked =
        split(&call.body).and_then(|events| call.vault().check_events(&call.caller, &events, None));
    if let Some(held) = held {
        held.released(&call.head).await?;
    }
    json(&call.vault().publish_checked(&call.caller, checked?).await?)
}
