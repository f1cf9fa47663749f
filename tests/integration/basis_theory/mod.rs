//! The parts of Basis Theory's API that its SDKs cannot reach.

mod logs;
mod repeats;
mod tokens;
mod wire;

use serde_json::{Value, json};

use crate::support::*;

fn generic(data: &str, more: Value) -> Value {
    with(json!({"type": "token", "data": data}), more)
}

fn ruled(admin: &Http, container: &str, transform: &str, permissions: &[&str]) -> Http {
    admin.application(json!({"rules": [rule(1, container, transform, permissions)]}))
}
