//! A repeat changes nothing, and nothing else is taken for one.

mod event_ids;
mod idempotency;
mod older_receipts;

use serde_json::{Value, json};

use crate::support::*;

fn numbered(id: &str, event: Value) -> Value {
    with(event, json!({"id": id}))
}

fn unnamed(id: &str, token: Value) -> Value {
    json!({"id": id, "type": "token.created", "token": token})
}

#[track_caller]
fn status(reply: Reply) -> String {
    each(&reply.ok()["results"], "status").join(" ")
}

/// A key with every token permission, which sees data under this transform.
fn producer(admin: &Http, transform: &str) -> Http {
    admin.application(json!({"rules": [rule(1, "/", transform, &TOKEN_RIGHTS)]}))
}
