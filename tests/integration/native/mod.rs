//! The vault's own HTTP API.

mod batches;
mod events;
mod numbers;
mod schemas;
mod statistics;

use serde_json::{Value, json};

fn object_expires(id: &str, time: Value) -> Value {
    json!({"type": "object.updated", "collection": "people", "object_id": id, "object": {"expires_at": time}})
}

fn object_deleted(id: &str) -> Value {
    json!({"type": "object.deleted", "collection": "people", "object_id": id})
}
