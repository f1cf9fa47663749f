//! Liquid expressions over a token's data: masks, search indexes, fingerprints and ids.
//!
//! Expressions come from outside, so there are no tags, filters are allowed by
//! list, every result is bounded and all work is charged to the request's budget. Liquid's own
//! errors quote their input and never leave this module.

mod cost;
mod filters;
mod inspect;
mod output;
mod parse;
mod parts;
mod pieces;
mod scope;
mod template;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;

pub use inspect::{is_random, leading_output, outputs, reads, sources};
pub use output::Output;
pub use parts::{
    BIN_NUMBER_DIGITS_MIN, bin_length, expiry_year_and_month, is_short, is_short_number, shown_end,
    tail,
};
pub use pieces::{Piece, split};
pub use scope::Scope;

use self::template::Template;
use crate::budget::{self, Exceeded};

pub const SOURCE_CHARS_MAX: usize = 400;
pub const RESULT_BYTES_MAX: usize = 256 << 10;
/// A mask has one expression per property, and each may work through the whole of the data.
pub const TREE_EXPRESSIONS_MAX: usize = 256;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ExpressionError {
    #[error("an expression may have {SOURCE_CHARS_MAX} characters at most")]
    TooLong,
    #[error("a mask may have {TREE_EXPRESSIONS_MAX} expressions at most")]
    TooMany,
    #[error("Liquid tags are not allowed; use {{{{ }}}} with filters")]
    Tag,
    #[error("the {{{{ at byte {offset} is never closed")]
    Unclosed { offset: usize },
    #[error("the expression is not valid Liquid")]
    Syntax,
    #[error("the expression uses a filter that does not exist or is not allowed")]
    UnknownFilter,
    #[error("a result is over the limit of {} KiB", RESULT_BYTES_MAX >> 10)]
    ResultTooLarge,
    /// Whoever opened the budget reports which of its limits it was.
    #[error("the request is over its budget")]
    OverBudget,
    /// The cause is a fixed phrase, so it cannot hold the input.
    #[error("the filter `{0}` {1}")]
    Filter(&'static str, &'static str),
}

impl From<Exceeded> for ExpressionError {
    fn from(_: Exceeded) -> Self {
        Self::OverBudget
    }
}

/// Finds what is wrong with an expression whatever the data.
pub fn check(source: &str) -> Result<(), ExpressionError> {
    Template::of(source)?;
    Ok(budget::check()?)
}

/// A lone `{{ }}` keeps the type of its value; anything else gives text.
pub fn evaluate(source: &str, scope: &Scope<'_>) -> Result<Value, ExpressionError> {
    let value = Template::of(source).and_then(|template| template.evaluate(scope));
    budget::check()?;
    value
}

/// The expression that gives `data` to these filters, which start with their pipe.
pub fn on_data(filters: &str) -> String {
    format!("{{{{ data {filters} }}}}")
}

/// Evaluates every string in a JSON tree, and gives the result as JSON text.
pub fn evaluate_tree(tree: &Value, scope: &Scope<'_>) -> Result<String, ExpressionError> {
    let (mut expressions, mut bytes, mut json) = (0, 0, Vec::with_capacity(128));
    write_mapped(tree, &mut json, &mut |source| {
        expressions += 1;
        if expressions > TREE_EXPRESSIONS_MAX {
            return Err(ExpressionError::TooMany);
        }
        let value = evaluate(source, scope)?;
        bytes += text_of(&value).len();
        if bytes > RESULT_BYTES_MAX { Err(ExpressionError::ResultTooLarge) } else { Ok(value) }
    })?;
    String::from_utf8(json).map_err(|_| ExpressionError::Syntax)
}

/// Writes `tree` with each string replaced.
fn write_mapped(
    tree: &Value,
    out: &mut Vec<u8>,
    map: &mut impl FnMut(&str) -> Result<Value, ExpressionError>,
) -> Result<(), ExpressionError> {
    fn write(value: &impl Serialize, out: &mut Vec<u8>) {
        serde_json::to_writer(out, value).expect("JSON fits a vector");
    }
    match tree {
        Value::String(text) => write(&map(text)?, out),
        Value::Array(items) => {
            out.push(b'[');
            for (at, item) in items.iter().enumerate() {
                out.extend((at > 0).then_some(b','));
                write_mapped(item, out, map)?;
            }
            out.push(b']');
        }
        Value::Object(members) => {
            out.push(b'{');
            for (at, (key, member)) in members.iter().enumerate() {
                out.extend((at > 0).then_some(b','));
                write(key, out);
                out.push(b':');
                write_mapped(member, out, map)?;
            }
            out.push(b'}');
        }
        other => write(other, out),
    }
    Ok(())
}

/// A value as it appears inside text: null is nothing, and strings have no quotes.
pub fn text_of(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Null => Cow::Borrowed(""),
        Value::String(text) => Cow::Borrowed(text),
        other => Cow::Owned(other.to_string()),
    }
}
