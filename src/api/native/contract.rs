//! What each route takes and gives, for the OpenAPI document.
#![allow(dead_code, reason = "the types here are read only as schemas")]

use schemars::JsonSchema;
use serde_json::json;

use super::operations::{AuditPage, InboxKey};
use super::tenants::{CreatedTenant, NewTenant, TenantPatch, Tenants};
use crate::api::openapi::Operation;
use crate::domain::Timestamp;
use crate::domain::event::{Event, EventError, Published};
use crate::domain::limits::{EVENTS_MAX, PAGE_TOKENS_MAX};
use crate::domain::tenant::TenantSettings;
use crate::domain::view::{NodeStatus, SearchPage, TokenView};

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let route = route.failures::<Problem>("application/problem+json");
    let event = json!({"type": "token.created", "token": {"type": "social_security_number", "data": "123-45-6789"}});
    Some(match line {
        "POST /events" => route
            .body_in::<String>("application/x-ndjson", format!("{event}\n").into())
            .body::<Events>(event)
            .reply::<Published>(200),
        "POST /search" => {
            route.body::<Search>(json!({"query": "type:card"})).reply::<SearchPage>(200)
        }
        "GET /tokens/{id}" => route.reply::<TokenView>(200),
        "GET /tokens/{id}/history" => route.cursor("cursor").reply::<History>(200),
        "GET /stats/expiry" => route
            .query_as("of", "Whose expiry to count.", json!({"enum": ["card", "token"]}))
            .refine("of", json!({"required": true, "example": "card"}))
            .query::<String>("query", "Count only what this search finds.")
            .reply::<ExpiryMonths>(200),
        "GET /status" => route.reply::<NodeStatus>(200),
        "POST /rebuild" => route.empty_reply(202),
        "GET /audit" => route
            .query::<String>("token", "Only calls that touched the token with this id.")
            .query::<String>("application", "Only this application's calls.")
            .query::<Timestamp>("since", "The start of the period.")
            .query::<Timestamp>("until", "The end of the period.")
            .page_size("limit", 100, 1..=PAGE_TOKENS_MAX)
            .cursor("cursor")
            .reply::<AuditPage>(200),
        "GET /inbox-key" => route.reply::<InboxKey>(200),
        "GET /rejected" => route.cursor("cursor").reply::<Rejections>(200),
        "GET /tenants" => route.reply::<Tenants>(200),
        "POST /tenants" => {
            route.body::<NewTenant>(json!({"name": "acme"})).reply::<CreatedTenant>(201)
        }
        "PATCH /tenants/{name}" => route
            .refine("name", json!({"example": "default"}))
            .body::<TenantPatch>(json!({"settings": {"deduplicate_tokens": false}}))
            .reply::<Tenant>(200),
        _ => return None,
    })
}

#[derive(JsonSchema)]
#[serde(untagged)]
enum Events {
    One(Box<Event>),
    Several(#[schemars(length(max = EVENTS_MAX))] Vec<Event>),
}

#[derive(JsonSchema)]
#[serde(deny_unknown_fields)]
struct Search {
    /// Without one, every active token matches.
    query: Option<String>,
    #[schemars(range(max = PAGE_TOKENS_MAX))]
    limit: Option<usize>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// RFC 9457 problem details.
#[derive(JsonSchema)]
struct Problem {
    title: String,
    status: u16,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<Vec<FieldError>>,
}

#[derive(JsonSchema)]
struct FieldError {
    /// The event's place in a refused batch, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    index: Option<usize>,
    field: String,
    message: String,
}

#[derive(JsonSchema)]
struct History {
    /// Oldest first.
    events: Vec<PastEvent>,
    /// The cursor of the events before these, if there are more.
    earlier: Option<String>,
}

#[derive(JsonSchema)]
struct PastEvent {
    /// The type of a published event, or `token.rotated`.
    r#type: String,
    position: u64,
    occurred_at: Timestamp,
    /// The token after the event, if the caller may read it as it stood then.
    token: Option<TokenView>,
}

#[derive(JsonSchema)]
struct ExpiryMonths {
    /// Ascending, without the months in which nothing expires.
    months: Vec<MonthCount>,
    never: u64,
}

#[derive(JsonSchema)]
struct MonthCount {
    #[schemars(pattern(r"^\d{4}-\d\d$"))]
    month: String,
    count: u64,
}

#[derive(JsonSchema)]
struct Rejections {
    rejections: Vec<Rejection>,
    next: Option<String>,
}

// The vault's types of these three names hold a `Uuid`, which has no schema.

#[derive(JsonSchema)]
pub struct Tenant {
    id: String,
    name: String,
    settings: TenantSettings,
    created_at: Timestamp,
}

#[derive(JsonSchema)]
pub struct AuditEntry {
    time: Timestamp,
    /// A method and a route's pattern, a NATS subject or a command. Never a path or a query string.
    operation: String,
    /// The HTTP status, or what it would be.
    status: u16,
    source: Option<String>,
    tenant: Option<String>,
    application: Option<String>,
    application_id: Option<String>,
    token_ids: Vec<String>,
    object_ids: Vec<String>,
    /// Whether the reply held plaintext.
    revealed: bool,
    reason: Option<String>,
    adhoc_reason: Option<String>,
    custom_audit: Option<String>,
}

#[derive(JsonSchema)]
struct Rejection {
    sequence: u64,
    tenant: Option<String>,
    application_id: Option<String>,
    event_ids: Vec<String>,
    reason: String,
    errors: Vec<EventError>,
    is_sealed_box: bool,
}
