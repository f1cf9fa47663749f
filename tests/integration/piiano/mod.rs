//! What Piiano's npm client, which tests/clients drives, cannot reach.

mod iam;
mod storage;
mod wire;

use serde_json::{Value, json};

use crate::support::*;

const BASE: &str = "/api/pvlt/1.0";
const EMAIL: &str = "ann.lee@example.com";

/// A node with the empty collection `people`.
fn with_people(flags: &[&str]) -> Node {
    let node = Node::new(None, flags).started();
    let people = people_with(json!({"name": "email", "data_type_name": "EMAIL"}));
    node.admin.post(&format!("{BASE}/ctl/collections"), people).ok();
    node
}

/// A route of `people` with a reason. `query` is empty or starts with `&`.
fn people(route: &str, query: &str) -> String {
    format!("{BASE}/data/collections/people/{route}?reason=AppFunctionality{query}")
}

fn item(kind: &str, id: &str) -> Value {
    json!({"type": kind, "token_id": id, "object": {"fields": {"email": EMAIL}}})
}

#[track_caller]
fn entry(client: &Http, id: &str) -> Value {
    client.post(&people("query/tokens", ""), json!({"token_ids": [id]})).ok()[0].clone()
}
