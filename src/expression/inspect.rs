//! What an expression reads and does, told without evaluating it. One that does not parse does nothing.

use serde_json::Value;

use super::Output;
use super::template::{Template, TemplatePart};

pub fn outputs(source: &str) -> Vec<Output> {
    Template::of(source).map(|parsed| parsed.outputs().cloned().collect()).unwrap_or_default()
}

/// The output with which an expression starts, and whether nothing follows it.
pub fn leading_output(source: &str) -> Option<(Output, bool)> {
    match &Template::of(source).ok()?.0[..] {
        [TemplatePart::Output(output), rest @ ..] => Some((output.clone(), rest.is_empty())),
        _ => None,
    }
}

/// The expressions of a mask.
pub fn sources(tree: &Value) -> Vec<&str> {
    match tree {
        Value::String(source) => vec![source],
        Value::Array(items) => items.iter().flat_map(sources).collect(),
        Value::Object(members) => members.values().flat_map(sources).collect(),
        _ => Vec::new(),
    }
}

/// Whether evaluating again can give another result.
pub fn is_random(source: &str) -> bool {
    Template::of(source).is_ok_and(|parsed| parsed.outputs().any(Output::is_random))
}

pub fn reads(source: &str, variable: &str) -> bool {
    Template::of(source).is_ok_and(|parsed| parsed.outputs().any(|output| output.reads(variable)))
}
