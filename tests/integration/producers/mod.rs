//! The entry points on NATS, and the library's clients.

mod accounts;
mod client;
mod cloud_events;
mod inbox;
mod requests;
mod sign_in;

use serde_json::{Value, json};
use tokenvault::{Event, NatsOptions, Producer};

use crate::support::*;

fn typed_events(list: Value) -> Vec<Event> {
    serde_json::from_value(list).unwrap()
}

fn one_token(id: &str) -> Vec<Event> {
    typed_events(json!([created(id, json!({"data": 1}))]))
}

fn producer(url: &str, key: &str) -> Producer {
    block_on(Producer::connect(&NatsOptions::new(url), key)).unwrap()
}

fn inbox_key(node: &Node) -> String {
    node.admin.get("/vault/v1/inbox-key").ok()["public_key"].as_str().unwrap().to_owned()
}
