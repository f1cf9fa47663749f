//! Builds and reads JSON.

use serde_json::Value;

/// `base` with the members of `more`.
pub fn with(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// One text member of each item of an array.
#[track_caller]
pub fn each(items: &Value, member: &str) -> Vec<String> {
    let items = items.as_array().unwrap_or_else(|| panic!("{items} is not an array"));
    let text = |item: &Value| {
        item[member].as_str().unwrap_or_else(|| panic!("no {member} in {item}")).to_owned()
    };
    items.iter().map(text).collect()
}

/// Compares only the members that `wanted` has. A null there stands for an absent member.
#[track_caller]
pub fn assert_has(found: &Value, wanted: &Value) {
    for (name, value) in wanted.as_object().unwrap() {
        assert_eq!(&found[name], value, "{name} of {found}");
    }
}
