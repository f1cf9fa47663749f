//! What each route takes and gives, for the OpenAPI document.
#![allow(dead_code, reason = "the types here are read only as schemas")]

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde_json::{Value, json};

use super::applications::{ApplicationView, KeyChoice, KeyView};
use super::pages::{CursorPage, OffsetPage};
use super::requests::TokenRequest;
use super::search::Search;
use super::view::TokenObject;
use crate::access::grants::ApplicationFields;
use crate::api::openapi::Operation;
use crate::domain::TokenType;
use crate::domain::application::ApplicationKind;

const PROBLEM: &str = "application/problem+json";

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let route = route.failures::<BasisTheoryProblem>(PROBLEM).header::<String>(
        "BT-TRACE-ID",
        "Sent back in the reply. Without one, the vault makes one.",
    );
    let card = json!({"type": "card", "data": {"number": "4111111111111111", "expiration_month": 5, "expiration_year": 2039}});
    let search = json!({"query": "type:card"});
    let application =
        json!({"name": "checkout", "type": "private", "permissions": ["token:create"]});
    Some(match line {
        "POST /tokens" => idempotent(route).body::<TokenRequest>(card).reply::<TokenObject>(201),
        "GET /tokens/{id}" => route.reply::<TokenObject>(200),
        "PATCH /tokens/{id}" => idempotent(route)
            .body_in::<TokenRequest>(
                "application/merge-patch+json",
                json!({"metadata": {"plan": "gold"}}),
            )
            .reply::<TokenObject>(200)
            .reply_in::<BasisTheoryProblem>(PROBLEM, 415),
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
            .page_size("size", 20, 1..=100)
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
        "POST /applications/{id}/regenerate" => idempotent(route).reply::<ApplicationView>(200),
        "GET /applications/{id}/keys" => route.reply::<Vec<KeyView>>(200),
        "POST /applications/{id}/keys" => idempotent(route).reply::<KeyView>(201),
        "GET /applications/{id}/keys/{key_id}" => route.reply::<KeyView>(200),
        "DELETE /tokens/{id}"
        | "DELETE /applications/{id}"
        | "DELETE /applications/{id}/keys/{key_id}" => route.empty_reply(204),
        _ => return None,
    })
}

const METADATA: &str = "A JSON object of the values to match. `metadata.KEY=VALUE` does the same.";

fn idempotent(route: Operation) -> Operation {
    route.header::<String>("BT-IDEMPOTENCY-KEY", "A call that repeats one is not applied again.")
}

fn filtered(route: Operation) -> Operation {
    route
        .query::<Vec<String>>("id", "Only tokens with one of these ids.")
        .query::<Vec<TokenType>>("type", "Only tokens of one of these types.")
        .query::<String>("metadata", METADATA)
}

fn by_offset(route: Operation) -> Operation {
    route.query::<std::num::NonZeroU32>("page", "Counted from 1.").page_size("size", 20, 0..=100)
}

#[derive(JsonSchema)]
struct NewApplication {
    #[serde(flatten)]
    fields: ApplicationFields,
    #[serde(flatten)]
    key: KeyChoice,
}

#[derive(JsonSchema)]
struct BasisTheoryProblem {
    title: String,
    status: u16,
    detail: String,
    /// The causes, by field.
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<BTreeMap<String, Vec<String>>>,
}
