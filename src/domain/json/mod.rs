//! JSON as it is stored and merged.

mod input;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

pub use input::{convert, or_default, parse, present, syntax_error, without_bom};

/// A JSON value kept as text with sorted keys, since bincode cannot hold a `Value`.
/// It has no `Debug`: it is usually a secret.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Json(String);

impl Json {
    pub fn new(value: &Value) -> Self {
        Self(serde_json::to_string(value).unwrap_or_default())
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn value(&self) -> Value {
        // The text came from `new`, and is authenticated when it is stored.
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if !out.is_human_readable() {
            return out.serialize_str(&self.0);
        }
        let raw: &RawValue = serde_json::from_str(&self.0).map_err(serde::ser::Error::custom)?;
        raw.serialize(out)
    }
}

pub fn without_nulls(mut object: Value) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|_, member| !member.is_null());
    }
    object
}

/// RFC 7386.
pub fn merge_patch(target: &mut Value, patch: &Value) {
    let Value::Object(changes) = patch else {
        return target.clone_from(patch);
    };
    let mut members = match target.take() {
        Value::Object(members) => members,
        _ => Map::new(),
    };
    for (key, change) in changes {
        if change.is_null() {
            members.remove(key);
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
        merge_patch(&mut target, &json!({"a": {"b": null}, "d": [3], "e": {"f": null, "g": 1}}));
        assert_eq!(target, json!({"a": {"c": 2}, "d": [3], "e": {"g": 1}}));
    }
}
