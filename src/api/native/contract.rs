//! What each route takes and gives, for the OpenAPI document.

use schemars::JsonSchema;
use serde_json::json;
use strum::VariantNames;

use super::audit::{AUDIT_PAGE_DEFAULT, AuditPage};
use super::bulk::{LookedUp, LookupRequest, RevertRequest};
use super::caller::CallerView;
use super::changes::LIMIT_DEFAULT;
use super::export::{ExportPage, ExportRequest};
use super::indexes::{IndexView, Indexes};
use super::issuers::{IssuerView, Issuers};
use super::operations::{InboxKey, Rejections};
use super::people::{EraseRequest, HoldRequest, ReleaseRequest, ReportRequest};
use super::reads::{History, Search, Typed};
use super::sessions::{NewSession, SessionRequest};
use super::stats::{ExpiryMonths, ValueCounts};
use super::subscriptions::{
    SubscriptionFields, SubscriptionPatch, SubscriptionView, Subscriptions,
};
use super::tenants::{CreatedTenant, NewTenant, TenantPatch, Tenants};
use super::views::{ListedView, Views};
use crate::api::openapi::Operation;
use crate::api::problem::{self, NativeProblem};
use crate::domain::Timestamp;
use crate::domain::index_definition::IndexFields;
use crate::domain::limits::{EVENTS_MAX, PAGE_TOKENS_MAX, WAIT_SECONDS_MAX};
use crate::domain::login::IssuerFields;
use crate::domain::tenant::Tenant;
use crate::domain::view::ViewFields;
use crate::features::people::{Erasure, HoldsChanged, Report};
use crate::features::revert::Undoing;
use crate::protocol::change::ChangePage;
use crate::protocol::event::Event;
use crate::protocol::names::{HOLD, QUERY};
use crate::protocol::published::Published;
use crate::protocol::view::{NodeStatus, SearchPage, TokenView};
use crate::query::Meaning;
use crate::vault::CountBy;

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let route = route.failures::<NativeProblem>(problem::MEDIA_TYPE);
    let token = json!({"type": "social_security_number", "data": "123-45-6789"});
    let event = json!({"type": "token.created", "token": token});
    Some(match line {
        "POST /events" => route
            .header::<u8>(HOLD, "Check the events before the body's last byte arrives.")
            .body_in::<String>("application/x-ndjson", format!("{event}\n").into())
            .body::<Events>(event)
            .reply::<Published>(200),
        "POST /search" => {
            lowered(route).body::<Search>(json!({"query": "type:card"})).reply::<SearchPage>(200)
        }
        "GET /tokens/{id}" => lowered(route)
            .query::<Timestamp>("as_of", "The token as the log had it then.")
            .reply::<TokenView>(200)
            .tagged(),
        "POST /tokens/lookup" => lowered(route).body::<LookupRequest>(json!({"ids": ["a", "b"]})).reply::<LookedUp>(200),
        "POST /revert" => route
            .body::<RevertRequest>(json!({"ids": ["a"], "application_id": uuid::Uuid::nil(), "since": "2027-01-01T00:00:00Z"}))
            .reply::<Undoing>(200),
        "POST /subjects/hold" => route
            .body::<HoldRequest>(json!({"object_id": "employee-17", "reason": "Case 12"}))
            .reply::<HoldsChanged>(200),
        "POST /subjects/release" => route.body::<ReleaseRequest>(json!({"object_id": "employee-17"})).reply::<HoldsChanged>(200),
        "POST /rejected/{sequence}/retry" => route.refine("sequence", json!({"example": "1"})).reply::<Published>(200),
        "DELETE /rejected/{sequence}" => route.refine("sequence", json!({"example": "1"})).empty_reply(204),
        "GET /tokens/{id}/history" => lowered(route).cursor("cursor").reply::<History>(200),
        "POST /export" => lowered(route).body::<ExportRequest>(json!({})).reply::<ExportPage>(200),
        "POST /subjects/report" => lowered(route)
            .body::<ReportRequest>(json!({"object_id": "employee-17"}))
            .reply::<Report>(200),
        "POST /subjects/erase" => route
            .body::<EraseRequest>(json!({"object_id": "employee-17", "dry_run": true}))
            .reply::<Erasure>(200),
        "GET /stats/expiry" => route
            .query_as("of", "Whose expiry to count.", json!({"enum": ["card", "token"]}))
            .refine("of", json!({"required": true, "example": "card"}))
            .query::<String>("query", "Count only what this search finds.")
            .header::<String>(
                QUERY,
                "In place of `query`, and percent-encoded, to keep a secret out of the URL.",
            )
            .reply::<ExpiryMonths>(200),
        "GET /stats/count" => route
            .query_as("by", "The field to count by.", json!({"enum": CountBy::VARIANTS}))
            .refine("by", json!({"required": true, "example": "brand"}))
            .query::<String>("query", "Count only what this search finds.")
            .header::<String>(
                QUERY,
                "In place of `query`, and percent-encoded, to keep a secret out of the URL.",
            )
            .reply::<ValueCounts>(200),
        "GET /indexes" => route.reply::<Indexes>(200),
        "GET /indexes/{name}" => named(route).reply::<IndexView>(200),
        "PUT /indexes/{name}" => named(route)
            .body::<IndexFields>(json!({"expression": "{{ data.name }}", "match": "prefix"}))
            .reply::<IndexView>(200)
            .reply::<IndexView>(201),
        "DELETE /indexes/{name}" => named(route).empty_reply(204),
        "GET /views" => route.reply::<Views>(200),
        "GET /views/{name}" => named(route).reply::<ListedView>(200),
        "PUT /views/{name}" => named(route)
            .body::<ViewFields>(json!({"masks": {"email": "{{ data | split: '@' | last }}"}}))
            .reply::<ListedView>(200)
            .reply::<ListedView>(201),
        "DELETE /views/{name}" => named(route).empty_reply(204),
        "POST /sessions" => {
            let rule = json!({"priority": 1, "container": "/pci/", "transform": "mask", "permissions": ["token:create"]});
            route
                .body::<SessionRequest>(json!({"rules": [rule], "object_id": "customer-17"}))
                .reply::<NewSession>(201)
        }
"GET /changes" => route
            .query::<String>("cursor", "The `next` of the page before, or `now` for the log's end.")
            .page_size("limit", LIMIT_DEFAULT, 1..=PAGE_TOKENS_MAX)
            .query_as(
                "wait",
                "For how many seconds an empty answer is held, unless there is a change.",
                json!({"type": "integer", "default": 0, "minimum": 0, "maximum": WAIT_SECONDS_MAX}),
            )
            .reply::<ChangePage>(200),
        "GET /subscriptions" => route.reply::<Subscriptions>(200),
        "POST /subscriptions" => route
            .body::<SubscriptionFields>(
                json!({"name": "name", "url": "https://hooks.example/vault"}),
            )
            .reply::<SubscriptionView>(201),
        "GET /subscriptions/{name}" => named(route).reply::<SubscriptionView>(200),
        "PATCH /subscriptions/{name}" => named(route)
            .body::<SubscriptionPatch>(json!({"status": "paused"}))
            .reply::<SubscriptionView>(200),
        "DELETE /subscriptions/{name}" => named(route).empty_reply(204),
        "GET /issuers" => route.reply::<Issuers>(200),
        "GET /issuers/{name}" => named(route).reply::<IssuerView>(200),
        "PUT /issuers/{name}" => named(route)
            .body::<IssuerFields>(json!({
                "issuer": "https://login.example",
                "audience": "tokenvault",
                "keys": {"keys": [{"kty": "OKP", "crv": "Ed25519", "x": "A".repeat(42) + "E"}]},
                "claim": "groups",
                "applications": {},
            }))
            .reply::<IssuerView>(200)
            .reply::<IssuerView>(201),
        "DELETE /issuers/{name}" => named(route).empty_reply(204),
        "GET /status" => route.reply::<NodeStatus>(200),
        "POST /rebuild" => route.empty_reply(202),
        "GET /audit" => route
            .query::<String>(
                "token",
                "Only calls that touched the token with this id, or the object and its tokens.",
            )
            .query::<String>("application", "Only this application's calls.")
            .query::<String>("subject", "Only the calls of the person whose JWT has this `sub`.")
            .query::<String>("except", "An operation to leave out, such as `GET /vault/v1/status`.")
.query::<Timestamp>("since", "The start of the period.")
            .query::<Timestamp>("until", "The end of the period.")
            .query::<bool>(
                "revealed",
                "Only the calls whose replies held plaintext, or only the others.",
            )
            .query_as(
                "order",
                "Which entries come first.",
                json!({"enum": ["oldest", "newest"], "default": "oldest"}),
            )
            .query::<bool>(
                "follow",
                "Give a cursor at the trail's end too, from which no later entry is missed.",
            )
            .page_size("limit", AUDIT_PAGE_DEFAULT, 1..=PAGE_TOKENS_MAX)
            .cursor("cursor")
            .reply::<AuditPage>(200),
        "GET /caller" => route.reply::<CallerView>(200),
        "POST /interpret" => route.body::<Typed>(json!({"text": "6789"})).reply::<Meaning>(200),
"GET /inbox-key" => route.reply::<InboxKey>(200),
        "GET /rejected" => route.cursor("cursor").reply::<Rejections>(200),
        "GET /tenants" => route.reply::<Tenants>(200),
        "POST /tenants" => {
            route.body::<NewTenant>(json!({"name": "acme"})).reply::<CreatedTenant>(201)
        }
        "DELETE /tenants/{name}" => {
            route.refine("name", json!({"example": "acme"})).empty_reply(204)
        }
        "PATCH /tenants/{name}" => route
            .refine("name", json!({"example": "default"}))
            .body::<TenantPatch>(json!({"settings": {"deduplicate_tokens": false}}))
            .reply::<Tenant>(200),
        _ => return None,
    })
}

/// What a generated client calls the route: a verb and a noun.
pub fn plain_name(line: &str) -> String {
    let irregular = match line {
        "POST /events" => "publish",
        "POST /search" => "search",
        "POST /export" => "export_tokens",
        "POST /revert" => "plan_revert",
        "POST /rebuild" => "rebuild_index",
        "POST /tokens/lookup" => "look_up_tokens",
        "GET /tokens/{id}/history" => "get_history",
        "GET /stats/expiry" => "count_by_expiry",
        "GET /stats/count" => "count_tokens",
        "GET /status" => "get_status",
        "GET /audit" => "list_audit_entries",
        "GET /caller" => "get_caller",
        "POST /interpret" => "interpret_text",
        "GET /inbox-key" => "get_inbox_key",
        "POST /rejected/{sequence}/retry" => "retry_rejected",
        _ => "",
    };
    let (method, path) = line.split_once(" /").unwrap();
    let (plural, rest) = path.split_once('/').unwrap_or((path, ""));
    let noun = if plural == "indexes" { "index" } else { plural.trim_end_matches('s') };
    match (method, rest) {
        _ if !irregular.is_empty() => irregular.to_owned(),
        ("GET", "") => format!("list_{plural}"),
        ("POST", "") => format!("create_{noun}"),
        ("POST", verb) => format!("{verb}_{noun}"),
        ("PATCH", _) => format!("update_{noun}"),
        _ => format!("{}_{noun}", method.to_lowercase()),
    }
}

fn named(route: Operation<'_>) -> Operation<'_> {
    route.refine("name", json!({"example": "name"}))
}

fn lowered(route: Operation<'_>) -> Operation<'_> {
    let description = "Shows no more than this, whatever the caller's rights.";
    route.query_as("transform", description, json!({"enum": ["mask", "redact"]}))
}

#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "`events::split` reads the body, to keep each event's errors apart")]
enum Events {
    One(Box<Event>),
    Several(#[schemars(length(max = EVENTS_MAX))] Vec<Event>),
}
