//! The feed, and the subscriptions that send it out.

mod feed;
mod rights;
mod subjects;
mod tools;
mod webhooks;

use serde_json::{Value, json};

use crate::support::*;

/// Each change as its type without `token.`, and its token's id.
fn told(changes: &[Value]) -> Vec<String> {
    let line = |change: &Value| {
        let kind = change["type"].as_str().unwrap().trim_start_matches("token.");
        format!("{kind} {}", change["token_id"].as_str().unwrap_or("?"))
    };
    changes.iter().map(line).collect()
}

fn plain(id: &str) -> Value {
    created(id, json!({"data": 1}))
}

fn in_container(id: &str, container: &str) -> Value {
    created(id, with(card(VISA, 1, 2039), json!({"containers": [container]})))
}

fn path(name: &str) -> String {
    format!("/vault/v1/subscriptions/{name}")
}

fn subscription_once(caller: &Http, name: &str, is_so: impl Fn(&Value) -> bool) -> Value {
    eventually("the subscription", || Some(caller.get(&path(name)).ok()).filter(&is_so))
}
