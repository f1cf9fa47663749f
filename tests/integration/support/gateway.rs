//! A merchant's side of the Mastercard Gateway.

use base64::prelude::*;
use serde_json::{Value, json};

use super::{Http, Reply, TOKEN_RIGHTS, each};

pub const GIFT: &str = "6036000011112222";
pub const NUMBER: &str = "sourceOfFunds.provided.card.number";
pub const FAILS_LUHN: &str = "5123450000000009";

/// A new merchant with every token right, signed in by password at version 32.
pub fn merchant(admin: &Http, name: &str) -> Http {
    let fields =
        json!({"name": name, "test": name.starts_with("TEST"), "permissions": TOKEN_RIGHTS});
    signed_in(&admin.application(fields), name)
}

/// A client of this merchant's routes, with the application's key as its password.
pub fn signed_in(application: &Http, name: &str) -> Http {
    let pair = BASE64_STANDARD.encode(format!("merchant.{name}:{}", application.api_key()));
    as_merchant(application, name).header("authorization", &format!("Basic {pair}"))
}

pub fn as_merchant(client: &Http, name: &str) -> Http {
    client.at(&format!("{}/api/rest/version/32/merchant/{name}", client.url))
}

pub fn search_path(operator: &str, field: &str, value: &str) -> String {
    query_path(&json!({operator: [field, value]}).to_string())
}

pub fn source(kind: &str, group: &str, details: Value) -> Value {
    json!({"sourceOfFunds": {"type": kind, "provided": {group: details}}})
}

pub fn card_body(number: &str) -> Value {
    source("CARD", "card", json!({"number": number, "expiry": {"month": "01", "year": "39"}}))
}

pub fn gift_body(number: &str) -> Value {
    source("GIFT_CARD", "giftCard", json!({"number": number, "pin": "4321"}))
}

pub fn ach_body(routing: &str) -> Value {
    let numbers = json!({"routingNumber": routing, "bankAccountNumber": "1234567890123456"});
    source("ACH", "ach", numbers)
}

/// Gives the new token's id.
#[track_caller]
pub fn save(merchant: &Http, body: Value) -> String {
    merchant.post("/token", body).expect(201)["token"].as_str().unwrap().to_owned()
}

pub fn provided(record: &Value) -> &Value {
    &record["sourceOfFunds"]["provided"]
}

pub fn version(merchant: &Http, version: &str) -> Http {
    merchant.at(&merchant.url.replace("/version/32/", &format!("/version/{version}/")))
}

pub fn query_path(query: &str) -> String {
    format!("/tokenSearch?query={}", encoded(query))
}

pub fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// A search that finds nothing has no page.
pub fn ids(reply: &Value) -> Vec<String> {
    reply.get("page").map_or_else(Vec::new, |page| each(&page["token"], "token"))
}

#[track_caller]
pub fn find(merchant: &Http, operator: &str, field: &str, value: &str) -> Vec<String> {
    ids(&merchant.get(&search_path(operator, field, value)).ok())
}

#[track_caller]
pub fn retrieve(merchant: &Http, id: &str) -> Value {
    merchant.get(&format!("/token/{id}")).ok()
}

/// The explanation of a 400.
#[track_caller]
pub fn refusal(reply: Reply) -> String {
    reply.expect(400)["error"]["explanation"].as_str().unwrap().to_owned()
}
