//! JSON as it is stored and merged.

mod input;
mod numbers;
mod scan;
mod text;
mod values;

use serde_json::{Map, Value};

pub use input::{
    check_depth, convert, or_default, parse, parse_outline, syntax_error, without_bom,
};
pub use numbers::has_float;
pub use scan::{map_strings, string_length, tree_bytes};
pub use text::{Json, Members};
pub use values::{Cut, Values};

pub use crate::protocol::event::present;

pub fn without_nulls(mut object: Value) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|_, member| !member.is_null());
    }
    object
}

/// RFC 7386.
pub fn merge_patch(target: &mut Value, patch: Value) {
    let Value::Object(changes) = patch else {
        *target = patch;
        return;
    };
    let mut members = match target.take() {
        Value::Object(members) => members,
        _ => Map::new(),
    };
    for (key, change) in changes {
        if change.is_null() {
            members.remove(&key);
        } else {
            merge_patch(members.entry(key).or_insert(Value::Null), change);
        }
    }
    *target = Value::Object(members);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn merge_patch_removes_nulls_and_replaces_arrays() {
        let mut target = json!({"a": {"b": 1, "c": 2}, "d": [1, 2], "e": 1});
        merge_patch(&mut target, json!({"a": {"b": null}, "d": [3], "e": {"f": null, "g": 1}}));
        assert_eq!(target, json!({"a": {"c": 2}, "d": [3], "e": {"g": 1}}));
    }
}
