mod bus;
mod http;
mod nats;
mod node;
mod proxy;
mod stores;

use serde_json::{Value, json};

pub use bus::{Bus, block_on};
pub use http::{Http, Reply};
pub use nats::{NatsServer, eventually, files_holding};
pub use node::{ADMIN_KEY, MASTER_KEY, Node, Outcome, command, run, signal};
pub use proxy::Proxy;

pub const VISA: &str = "4508750015741019";
pub const MASTERCARD: &str = "5123450000000008";

pub fn created(id: &str, token: Value) -> Value {
    json!({"type": "token.created", "token_id": id, "token": token})
}

pub fn updated(id: &str, patch: Value) -> Value {
    json!({"type": "token.updated", "token_id": id, "token": patch})
}

pub fn event(kind: &str, id: &str) -> Value {
    json!({"type": kind, "token_id": id})
}

pub fn card(number: &str, month: u32, year: u32) -> Value {
    json!({"type": "card", "data": {"number": number, "expiration_month": month, "expiration_year": year}})
}

pub fn ssn(number: &str) -> Value {
    json!({"type": "social_security_number", "data": number})
}

/// `base` with the members of `more`.
pub fn with(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// One text member of each item of an array.
pub fn each(items: &Value, member: &str) -> Vec<String> {
    let items = items.as_array().map_or(&[][..], Vec::as_slice);
    items
        .iter()
        .map(|item| {
            item[member].as_str().unwrap_or_else(|| panic!("no {member} in {item}")).to_owned()
        })
        .collect()
}
