//! What each route takes and gives, for the OpenAPI document.

use std::collections::BTreeMap;

use serde_json::json;

use super::bulk::{BulkResults, NamedObject};
use super::collections::{CollectionView, NewCollection};
use super::errors::PiianoError;
use super::iam::{TOML, User, UserKey};
use super::objects::{ObjectId, Objects, PAGE_SIZE_DEFAULT, READ_OPTIONS, Search};
use super::properties::PropertyView;
use super::request::{ARCHIVED, SHOW_BUILT_INS, SUBTENANTS_HEADER};
use super::search::{AGGREGATES, Detokenized, Entry, METADATA, TokenCounts, TransactionTokens};
use super::system::ProductVersion;
use super::tokens::{Item, Tokenized, Update};
use crate::access::{DEFAULT_REASON, REASONS};
use crate::api::http::reply::JSON;
use crate::api::openapi::Operation;
use crate::domain::collection::Property;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::object::Fields;
use crate::domain::selector::Selector;

const OBJECT_ID: &str = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
const ROLES: &str = r#"[users.clerk]
role = "Reader"

[roles.Reader]
capabilities = ["CapTokensReader"]
"#;

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let mut route = route.failures::<PiianoError>(JSON);
    if line.contains("{collection}") {
        let name = json!({"type": "string", "pattern": "^[A-Za-z][A-Za-z0-9_]{0,39}$"});
        route = route.refine("collection", json!({"schema": name, "example": "customers"}));
    }
    if line.contains("{property}") {
        route = route.refine("property", json!({"example": "phone"}));
    }
    match line.split_once("/data/collections/{collection}") {
        Some((method, path)) => data(&format!("{method}{path}"), with_reason(route)),
        None => control(line, route),
    }
}

fn data<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let fields = json!({"email": "ann@example.com"});
    let object = json!({"fields": fields});
    let item = json!({"type": "randomized", "object": object, "props": ["email"], "tags": ["vip"]});
    Some(match line {
        "POST /query/tokens" => options(route, &[ARCHIVED, AGGREGATES])
            .body::<Selector>(json!({"tags": ["vip"]}))
            .reply::<Vec<Entry>>(200),
        "GET /tokens" => {
            props(selecting(options(route, &[METADATA, AGGREGATES]))).reply::<Vec<Detokenized>>(200)
        }
        "GET /count/tokens" => route.reply::<TokenCounts>(200),
        "GET /transaction_id/{id}" => route.reply::<TransactionTokens>(200),
        "POST /tokens" => expiring(route)
            .query::<String>("transaction_id", "Lets the tokens of this call be listed later.")
            .body::<Vec<Item>>(json!([item]))
            .reply::<Vec<Tokenized>>(200),
        "PATCH /tokens" => expiring(selecting(options(route, &[ARCHIVED])))
            .body::<Update>(json!({"tags": ["vip", "new"]}))
            .empty_reply(200),
        "DELETE /tokens" => selecting(options(route, &[ARCHIVED]))
            .query::<String>("tenant_id", "Only the records of this subtenant.")
            .empty_reply(200),
        "POST /rotate/tokens" => route
            .query::<Vec<String>>("token_ids", "The reply has the new id under each of these.")
            .refine("token_ids", json!({"required": true}))
            .reply::<BTreeMap<String, String>>(200),
        "POST /objects" => expiring(route).body::<Fields>(fields).reply::<ObjectId>(200),
        "POST /bulk/objects" => {
            expiring(route).body::<Vec<Fields>>(json!([fields])).reply::<BulkResults>(200)
        }
        "PATCH /bulk/objects" => expiring(options(route, &[ARCHIVED]))
            .body::<Vec<Fields>>(json!([{"id": OBJECT_ID, "email": "ann@example.org"}]))
            .reply::<BulkResults>(200),
        "DELETE /bulk/objects" => options(route, &[ARCHIVED])
            .body::<Vec<NamedObject>>(json!([{"id": OBJECT_ID}]))
            .reply::<BulkResults>(200),
        "GET /objects" => {
            paged(route).query::<Vec<String>>("ids", "Only these objects, which must all exist.")
        }
        "POST /query/objects" => paged(route).body::<Search>(json!({"match": fields})),
        "GET /objects/{id}" => props(options(route, READ_OPTIONS)).reply::<Fields>(200),
        "PATCH /objects/{id}" => {
            expiring(options(route, &[ARCHIVED])).body::<Fields>(fields).empty_reply(200)
        }
        "DELETE /objects/{id}" => options(route, &[ARCHIVED]).empty_reply(200),
        _ => return None,
    })
}

fn control<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let email = json!({"name": "email", "data_type_name": "EMAIL"});
    let collection = json!({"name": "customers", "type": "PERSONS", "properties": [email]});
    Some(match line {
        "GET /ctl/collections" => route.reply::<Vec<CollectionView>>(200),
        "POST /ctl/collections" => {
            route.body::<NewCollection>(collection).reply::<CollectionView>(200)
        }
        "GET /ctl/collections/{collection}" => route.reply::<CollectionView>(200),
        "DELETE /ctl/collections/{collection}" => route.empty_reply(200),
        "GET /ctl/collections/{collection}/properties" => {
            options(route, &[SHOW_BUILT_INS]).reply::<Vec<PropertyView>>(200)
        }
        "GET /ctl/collections/{collection}/properties/{property}" => {
            route.reply::<PropertyView>(200)
        }
        "POST /ctl/collections/{collection}/properties/{property}" => route
            .body::<Property>(
                json!({"name": "phone", "data_type_name": "PHONE_NUMBER", "is_nullable": true}),
            )
            .reply::<PropertyView>(200),
        "DELETE /ctl/collections/{collection}/properties/{property}" => route.empty_reply(200),
        "GET /system/info/version" => route.reply::<ProductVersion>(200),
        "GET /ctl/iam/conf" => route.reply_in::<String>(TOML, 200),
        "POST /ctl/iam/conf" => route.body_in::<String>(TOML, ROLES.into()).empty_reply(200),
        "POST /ctl/iam/user/regen" => {
            route.body::<User>(json!({"name": "clerk"})).reply::<UserKey>(200)
        }
        _ => return None,
    })
}

fn with_reason(route: Operation) -> Operation {
    route
        .query_as(
            "reason",
            "Why the data is needed. A server can be set to do without.",
            json!({"enum": REASONS}),
        )
        .refine("reason", json!({"required": true, "example": DEFAULT_REASON}))
        .query::<String>("adhoc_reason", "Required with the reason Other.")
        .query::<String>("custom_audit", "Kept in the audit entry.")
        .query::<bool>("reload_cache", "Has no effect.")
        .header::<String>(
            SUBTENANTS_HEADER,
            "The subtenants that the call may touch, with commas between.",
        )
}

fn options<'a>(route: Operation<'a>, known: &[&str]) -> Operation<'a> {
    route.query_as(
        "options",
        "Repeated, or with commas between.",
        json!({"type": "array", "items": {"enum": known}}),
    )
}

fn selecting(route: Operation) -> Operation {
    route
        .query::<Vec<String>>("token_ids", "Tokens with any of these ids.")
        .query::<Vec<String>>("object_ids", "Tokens of any of these objects.")
        .query::<Vec<String>>("tags", "Tokens with all of these tags.")
}

fn expiring(route: Operation) -> Operation {
    let seconds = json!({"type": "string", "pattern": "^[0-9]*$"});
    route.query_as("expiration_secs", "Seconds until it is archived, or empty for never.", seconds)
}

fn props(route: Operation) -> Operation {
    route.query::<Vec<String>>("props", "The properties to give. `NAME.mask` is a masked one.")
}

fn paged(route: Operation) -> Operation {
    props(options(route, READ_OPTIONS))
        .page_size("page_size", PAGE_SIZE_DEFAULT, 1..=PAGE_TOKENS_MAX)
        .cursor("cursor")
        .reply::<Objects>(200)
}
