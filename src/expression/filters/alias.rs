//! Filters that make a random stand-in with the shape of a value.

use std::ops::Range;

use serde_json::Value as Json;

use super::masking::card_middle;
use super::{Arguments, Function, Outcome, charge, on_text};
use crate::expression::text_of;

pub const FILTERS: &[(&str, Function)] = &[
    ("alias_preserve_format", |input, given| between_ends(input, given, same_class)),
    ("alias_preserve_length", |input, given| {
        between_ends(input, given, |_| pick(b"0123456789abcdefghijklmnopqrstuvwxyz"))
    }),
    ("alias_card", alias_card),
];

fn between_ends(input: &Json, given: &Arguments<'_>, substitute: fn(char) -> char) -> Outcome {
    let (first, last) = (given.count(0)?, given.count(1)?);
    charge(text_of(input).len())?;
    on_text(input, |text| {
        scramble(text, first..text.chars().count().saturating_sub(last), substitute)
    })
}

fn alias_card(input: &Json, given: &Arguments<'_>) -> Outcome {
    charge(text_of(input).len())?;
    let substitute = |c| if matches!(c, ' ' | '-') { c } else { same_class('0') };
    on_text(input, |number| {
        scramble(number, card_middle(number, given.flag(0), given.flag(1)), substitute)
    })
}

/// An alias that would keep everything is the secret itself, so it keeps nothing instead.
fn scramble(text: &str, replaced: Range<usize>, substitute: fn(char) -> char) -> String {
    let chosen =
        |(at, c)| if replaced.is_empty() || replaced.contains(&at) { substitute(c) } else { c };
    text.chars().enumerate().map(chosen).collect()
}

fn same_class(c: char) -> char {
    match c {
        _ if c.is_numeric() => rand::random_range('0'..='9'),
        _ if c.is_uppercase() => rand::random_range('A'..='Z'),
        _ if c.is_alphabetic() => rand::random_range('a'..='z'),
        _ => c,
    }
}

fn pick(alphabet: &[u8]) -> char {
    alphabet[rand::random_range(0..alphabet.len())].into()
}
