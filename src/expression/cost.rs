//! What the parts of an evaluation cost, in steps of the request's budget.

use serde_json::Value;

/// For each output and each filter.
pub const CALL: usize = 50;
/// For each scalar, array and object that is made or copied.
pub const NODE: usize = 8;
/// An object has a table of its own.
pub const OBJECT: usize = 4 * NODE;

/// Text that is not ASCII is also normalised and folded, which is far slower.
pub fn of_text(text: &str) -> usize {
    NODE + if text.is_ascii() { text.len() / 4 } else { text.len() * 4 }
}

pub fn of_json(json: &Value) -> usize {
    match json {
        Value::String(text) => of_text(text),
        Value::Array(items) => NODE + items.iter().map(of_json).sum::<usize>(),
        Value::Object(members) => {
            OBJECT
                + members.iter().map(|(key, member)| of_text(key) + of_json(member)).sum::<usize>()
        }
        _ => NODE,
    }
}

/// About the size of the value as JSON.
pub fn bytes_of(json: &Value) -> usize {
    match json {
        Value::Array(items) => items.iter().map(|item| bytes_of(item) + 1).sum(),
        Value::Object(members) => {
            members.iter().map(|(key, member)| key.len() + bytes_of(member) + 1).sum()
        }
        scalar => super::text_of(scalar).len(),
    }
}
