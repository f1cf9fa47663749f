//! Standard Liquid: the filters that we take as they are, and those that we mend.

use liquid_core::ParseFilter;
use liquid_lib::stdlib;
use serde_json::Value as Json;

use super::{Arguments, Function, Guard, Outcome, TOO_LARGE, UNFIT, charge, on_text};
use crate::expression::{RESULT_BYTES_MAX, cost, text_of};

/// Liquid's versions count bytes, or add empty items.
pub const MENDED: &[(&str, Function)] =
    &[("size", size), ("slice", slice), ("split", split), ("truncate", truncate)];

/// `uniq` compares every pair.
const LIST_ITEMS_MAX: usize = 1_000;

pub fn kept() -> Vec<(&'static str, Box<dyn ParseFilter>, Option<Guard>)> {
    vec![
        ("append", stdlib::Append.into(), None),
        ("capitalize", stdlib::Capitalize.into(), None),
        ("compact", stdlib::Compact.into(), None),
        ("default", stdlib::Default.into(), None),
        ("downcase", stdlib::Downcase.into(), None),
        ("escape", stdlib::Escape.into(), None),
        ("first", stdlib::First.into(), None),
        ("last", stdlib::Last.into(), None),
        ("lstrip", stdlib::Lstrip.into(), None),
        ("map", stdlib::Map.into(), None),
        ("prepend", stdlib::Prepend.into(), None),
        ("remove", stdlib::Remove.into(), None),
        ("remove_first", stdlib::RemoveFirst.into(), None),
        ("replace_first", stdlib::ReplaceFirst.into(), None),
        ("reverse", stdlib::Reverse.into(), None),
        ("rstrip", stdlib::Rstrip.into(), None),
        ("strip", stdlib::Strip.into(), None),
        ("strip_newlines", stdlib::StripNewlines.into(), None),
        ("upcase", stdlib::Upcase.into(), None),
        ("url_decode", stdlib::UrlDecode.into(), None),
        ("url_encode", stdlib::UrlEncode.into(), None),
        ("at_least", stdlib::AtLeast.into(), None),
        ("at_most", stdlib::AtMost.into(), None),
        ("ceil", stdlib::Ceil.into(), None),
        ("floor", stdlib::Floor.into(), None),
        ("round", stdlib::Round.into(), None),
        ("join", stdlib::Join.into(), Some(bounded_join)),
        ("replace", stdlib::Replace.into(), Some(bounded_replace)),
        ("sort", stdlib::Sort.into(), Some(short_uniform_list)),
        ("uniq", stdlib::Uniq.into(), Some(short_uniform_list)),
        (
            "abs",
            stdlib::Abs.into(),
            Some(|input, given| fits(input, given, |a, _| a.checked_abs())),
        ),
        ("plus", stdlib::Plus.into(), Some(|input, given| fits(input, given, i64::checked_add))),
        ("minus", stdlib::Minus.into(), Some(|input, given| fits(input, given, i64::checked_sub))),
        ("times", stdlib::Times.into(), Some(|input, given| fits(input, given, i64::checked_mul))),
        (
            "divided_by",
            stdlib::DividedBy.into(),
            Some(|input, given| fits(input, given, i64::checked_div)),
        ),
        (
            "modulo",
            stdlib::Modulo.into(),
            Some(|input, given| fits(input, given, i64::checked_rem)),
        ),
    ]
}

fn fits(input: &Json, given: &Arguments, operation: fn(i64, i64) -> Option<i64>) -> Outcome<()> {
    match (text_of(input).parse(), given.integer(0)) {
        (Ok(a), Ok(b)) if operation(a, b.unwrap_or(0)).is_none() => {
            Err("overflows or divides by zero")
        }
        _ => Ok(()),
    }
}

fn bounded_join(input: &Json, given: &Arguments) -> Outcome<()> {
    bounded(input.as_array().map_or(0, Vec::len), &given.text(0))
}

fn bounded_replace(input: &Json, given: &Arguments) -> Outcome<()> {
    // Liquid renders an object in an order of its own, which this count would not cover.
    on_text(input, |_| String::new())?;
    bounded(text_of(input).matches(&*given.text(0)).count(), &given.text(1))
}

fn bounded(copies: usize, text: &str) -> Outcome<()> {
    if copies.saturating_mul(text.len()) > RESULT_BYTES_MAX { Err(TOO_LARGE) } else { Ok(()) }
}

/// Sorting panics on items that have no total order.
fn short_uniform_list(input: &Json, _: &Arguments) -> Outcome<()> {
    let items = input.as_array().ok_or(UNFIT)?;
    let uniform =
        [Json::is_string, Json::is_i64, Json::is_f64].iter().any(|is| items.iter().all(is));
    if uniform && items.len() <= LIST_ITEMS_MAX {
        charge(items.len() * items.len())
    } else {
        Err("needs up to 1,000 items, all text or all numbers")
    }
}

fn size(input: &Json, _: &Arguments) -> Outcome {
    Ok(match input {
        Json::Array(items) => items.len().into(),
        Json::Object(members) => members.len().into(),
        _ => text_of(input).chars().count().into(),
    })
}

fn slice(input: &Json, given: &Arguments) -> Outcome {
    let offset = given.integer(0)?.ok_or("needs an offset")?;
    let length = usize::try_from(given.integer(1)?.unwrap_or(1)).unwrap_or(0);
    let distance = usize::try_from(offset.unsigned_abs()).unwrap_or(usize::MAX);
    let start = |count: usize| {
        if offset < 0 { count.checked_sub(distance).unwrap_or(count) } else { distance }
    };
    match input {
        Json::Array(items) => {
            Ok(items.iter().skip(start(items.len())).take(length).cloned().collect())
        }
        _ => on_text(input, |text| {
            text.chars().skip(start(text.chars().count())).take(length).collect()
        }),
    }
}

fn split(input: &Json, given: &Arguments) -> Outcome {
    let text = text_of(input);
    // Charged first, since one short text can become a great many items.
    charge(text.matches(&*given.text(0)).count() * cost::NODE)?;
    Ok(match &*given.text(0) {
        _ if text.is_empty() => Json::Array(Vec::new()),
        "" => text.chars().map(String::from).collect(),
        separator => text.split(separator).collect(),
    })
}

fn truncate(input: &Json, given: &Arguments) -> Outcome {
    let length = if given.0.is_empty() { 50 } else { given.count(0)? };
    let ellipsis = if given.0.len() > 1 { given.text(1) } else { "...".into() };
    on_text(input, |text| {
        if text.chars().count() <= length {
            return text.to_owned();
        }
        text.chars()
            .take(length.saturating_sub(ellipsis.chars().count()))
            .chain(ellipsis.chars())
            .collect()
    })
}
