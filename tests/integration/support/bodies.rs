//! Events, tokens and rules, as requests carry them.

use serde::Serialize;
use serde_json::{Value, json};

use super::with;

pub const VISA: &str = "4508750015741019";
pub const MASTERCARD: &str = "5123450000000008";
pub const TOKEN_RIGHTS: [&str; 5] =
    ["token:create", "token:read", "token:update", "token:delete", "token:search"];

pub fn created(id: &str, token: Value) -> Value {
    json!({"type": "token.created", "token_id": id, "token": token})
}

pub fn updated(id: &str, patch: Value) -> Value {
    json!({"type": "token.updated", "token_id": id, "token": patch})
}

pub fn event(kind: &str, id: &str) -> Value {
    json!({"type": kind, "token_id": id})
}

pub fn dated(event: Value, time: &str) -> Value {
    with(event, json!({"occurred_at": time}))
}

pub fn card(number: &str, month: u32, year: u32) -> Value {
    json!({"type": "card", "data": {"number": number, "expiration_month": month, "expiration_year": year}})
}

pub fn ssn(number: &str) -> Value {
    json!({"type": "social_security_number", "data": number})
}

pub fn rule(
    priority: u32,
    container: &str,
    transform: &str,
    permissions: &[impl Serialize],
) -> Value {
    json!({
        "priority": priority, "container": container, "transform": transform,
        "permissions": permissions,
    })
}

pub fn view_rule(
    priority: u32,
    container: &str,
    view: &str,
    permissions: &[impl Serialize],
) -> Value {
    with(rule(priority, container, "mask", permissions), json!({"view": view}))
}

/// Piiano's collection `people`, with one property.
pub fn people_with(property: Value) -> Value {
    json!({"name": "people", "type": "PERSONS", "properties": [property]})
}
