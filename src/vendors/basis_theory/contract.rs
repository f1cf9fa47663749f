//! What each route takes and gives, for the OpenAPI document.

use schemars::JsonSchema;
use serde_json::{Value, json};

use super::applications::{ApplicationView, KeyView, NewKey};
use super::errors::BasisTheoryProblem;
use super::headers::TRACE_ID;
use super::log_lines::EntityType;
use super::logs::{self, Log, LogEntityType};
use super::pages::{CursorPage, OffsetPage, SIZE_DEFAULT, SIZE_MAX};
use super::permissions::PermissionView;
use super::proxies::{ProxyFields, ProxyView};
use super::relay::{self, ProxyError};
use super::requests::TokenRequest;
use super::search::Search;
use super::sessions::{AskForSession, AuthorizeSession, CreatedSession};
use super::tenant::TenantView;
use super::tokens::MERGE_PATCH;
use super::view::TokenObject;
use super::webhooks::{Webhook, WebhookFields};
use crate::access::grants::ApplicationFields;
use crate::api::openapi::Operation;
use crate::api::problem;
use crate::domain::application::ApplicationKind;
use crate::domain::{Timestamp, TokenType};
use crate::vault::IDEMPOTENCY_HEADER;

const METADATA: &str = "A JSON object of the values to match. `metadata.KEY=VALUE` does the same.";

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    if line.ends_with(" /proxy") || line.ends_with(" /proxy/{*path}") {
        return Some(relayed(route));
    }
    let route = route
        .failures::<BasisTheoryProblem>(problem::MEDIA_TYPE)
        .header::<String>(TRACE_ID, "Sent back in the reply. Without one, the vault makes one.");
    let data =
        json!({"number": "4111111111111111", "expiration_month": 5, "expiration_year": 2039});
    let card = json!({"type": "card", "data": data});
    let search = json!({"query": "type:card"});
    let application =
        json!({"name": "checkout", "type": "private", "permissions": ["token:create"]});
    let webhook = json!({"name": "Billing", "url": "https://hooks.example/vault", "events": ["token.deleted"]});
    let proxy = json!({"name": "Processor", "destination_url": "https://processor.example/v1"});
    Some(match line {
        "POST /tokens" => idempotent(route).body::<TokenRequest>(card).reply::<TokenObject>(201),
        "GET /tokens/{id}" => route.reply::<TokenObject>(200).tagged(),
        "DELETE /tokens/{id}" => conditional(route).empty_reply(204),
        "PATCH /tokens/{id}" => conditional(idempotent(route))
            .body_in::<TokenRequest>(MERGE_PATCH, json!({"metadata": {"plan": "gold"}}))
            .reply::<TokenObject>(200)
            .reply_in::<BasisTheoryProblem>(problem::MEDIA_TYPE, 415),
        "POST /tokenize" => idempotent(route)
            .body::<Value>(json!({"name": "Ann", "card": card}))
            .reply::<Value>(200),
        "POST /detokenize" => {
            route.body::<Value>(json!({"number": "{{ tokVisa }}"})).reply::<Value>(200)
        }
        "GET /tokens" => by_offset(filtered(route)).reply::<OffsetPage<TokenObject>>(200),
        "POST /tokens/search" => route.body::<Search>(search).reply::<OffsetPage<TokenObject>>(200),
        "GET /v2/tokens" => route
            .query::<TokenType>("type", "Only tokens of this type.")
            .query::<String>("container", "Only tokens in this container or below it.")
            .query::<String>("fingerprint", "Only tokens with this fingerprint.")
            .query::<String>("metadata", METADATA)
            .cursor("start")
            .page_size("size", SIZE_DEFAULT, 1..=SIZE_MAX)
            .reply::<CursorPage<TokenObject>>(200),
        "POST /v2/tokens/search" => {
            route.body::<Search>(search).reply::<CursorPage<TokenObject>>(200)
        }
        "GET /applications" => by_offset(route)
            .query::<Vec<String>>("id", "Only applications with one of these ids.")
            .query::<Vec<ApplicationKind>>("type", "Only applications of one of these types.")
            .reply::<OffsetPage<ApplicationView>>(200),
        "POST /applications" => {
            idempotent(route).body::<NewApplication>(application).reply::<ApplicationView>(201)
        }
        "GET /applications/key" | "GET /applications/{id}" => route.reply::<ApplicationView>(200),
        "PUT /applications/{id}" => {
            idempotent(route).body::<ApplicationFields>(application).reply::<ApplicationView>(200)
        }
        "POST /applications/{id}/regenerate" => {
            idempotent(route).optional_body::<NewKey>(json!({})).reply::<ApplicationView>(200)
        }
        "GET /applications/{id}/keys" => route.reply::<Vec<KeyView>>(200),
        "POST /applications/{id}/keys" => {
            idempotent(route).optional_body::<NewKey>(json!({})).reply::<KeyView>(201)
        }
        "GET /applications/{id}/keys/{key_id}" => route.reply::<KeyView>(200),
        "POST /sessions" => {
            route.optional_body::<AskForSession>(json!({})).reply::<CreatedSession>(201)
        }
        "POST /sessions/authorize" => route
            .body::<AuthorizeSession>(json!({"nonce": "nonce", "permissions": ["token:read"]}))
            .empty_reply(200),
        "GET /tenants/self" => route.reply::<TenantView>(200),
        "GET /permissions" => route
            .query::<ApplicationKind>("application_type", "Only those that this type may hold.")
            .reply::<Vec<PermissionView>>(200),
        "GET /logs" => route
            .query::<EntityType>("entity_type", "Only logs about this kind of thing.")
            .query::<String>("entity_id", "Only logs about this token or object.")
            .query::<Timestamp>(
                "start_date",
                "From this time. The default is a day before the end.",
            )
            .query::<Timestamp>("end_date", "Up to this time, which is left out.")
            .query::<std::num::NonZeroU32>("page", "Counted from 1.")
            .cursor("start")
            .page_size("size", SIZE_DEFAULT, 1..=logs::SIZE_MAX)
            .reply::<CursorPage<Log>>(200),
        "GET /logs/entity-types" => route.reply::<Vec<LogEntityType>>(200),
        "GET /webhooks" => route.reply::<CursorPage<Webhook>>(200),
        "POST /webhooks" => idempotent(route).body::<WebhookFields>(webhook).reply::<Webhook>(201),
        "GET /webhooks/event-types" => route.reply::<Vec<String>>(200),
        "GET /webhooks/{id}" => route.reply::<Webhook>(200),
        "PUT /webhooks/{id}" => {
            idempotent(route).body::<WebhookFields>(webhook).reply::<Webhook>(200)
        }
        "GET /proxies" => by_offset(route)
            .query::<Vec<String>>("id", "Only proxies with one of these ids.")
            .query::<String>("name", "Only proxies whose name holds this.")
            .reply::<OffsetPage<ProxyView>>(200),
        "POST /proxies" => idempotent(route).body::<ProxyFields>(proxy).reply::<ProxyView>(201),
        "GET /proxies/{id}" => route.reply::<ProxyView>(200),
        "PUT /proxies/{id}" => idempotent(route).body::<ProxyFields>(proxy).reply::<ProxyView>(200),
        "PATCH /proxies/{id}" => idempotent(route)
            .body_in::<ProxyFields>(MERGE_PATCH, json!({"name": "Another"}))
            .empty_reply(204)
            .reply_in::<BasisTheoryProblem>(problem::MEDIA_TYPE, 415),
        "GET /ping" => route.empty_reply(200),
        "DELETE /proxies/{id}"
        | "DELETE /webhooks/{id}"
        | "DELETE /applications/{id}"
        | "DELETE /applications/{id}/keys/{key_id}" => route.empty_reply(204),
        _ => return None,
    })
}

fn relayed(route: Operation) -> Operation {
    route
        .header::<String>(relay::URL, "The destination, unless a proxy's key is given.")
        .header::<String>(relay::KEY, "The key of a pre-configured proxy.")
        .query::<String>(relay::KEY_PARAMETER, "The same, in place of the header.")
        .any_reply::<ProxyError>(
            "The destination's reply, with the header BT-PROXY-DESTINATION-STATUS. Without that, it is the proxy's own error.",
        )
}

fn idempotent(route: Operation) -> Operation {
    route.header::<String>(
        IDEMPOTENCY_HEADER,
        "A call that repeats one is not applied again. With another body, it is a 409.",
    )
}

fn conditional(route: Operation) -> Operation {
    route
        .header::<String>("If-Match", "The `ETag` that the token must still have.")
        .reply_in::<BasisTheoryProblem>(problem::MEDIA_TYPE, 412)
}

fn filtered(route: Operation) -> Operation {
    route
        .query::<Vec<String>>("id", "Only tokens with one of these ids.")
        .query::<Vec<TokenType>>("type", "Only tokens of one of these types.")
        .query::<String>("metadata", METADATA)
}

fn by_offset(route: Operation) -> Operation {
    route.query::<std::num::NonZeroU32>("page", "Counted from 1.").page_size(
        "size",
        SIZE_DEFAULT,
        0..=SIZE_MAX,
    )
}

#[derive(JsonSchema)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "the handler reads the two parts one by one")]
struct NewApplication {
    #[serde(flatten)]
    fields: ApplicationFields,
    create_key: Option<bool>,
    /// Refuses a name that another of the tenant's applications has.
    unique_name: Option<bool>,
}
