//! The allowed filters.

mod alias;
mod convert;
mod lists;
mod masking;
mod math;
mod text;
use std::borrow::Cow;
use std::ops::RangeInclusive;

use serde_json::Value as Json;
use smallvec::SmallVec;

use super::{RESULT_BYTES_MAX, text_of};
use crate::budget;

/// Stands for a range, which the `liquid` crate parses only in a tag.
pub const UP_TO: &str = "up_to";

/// The one filter with a named argument.
pub const DEFAULT: &str = "default";

/// A cause is a fixed phrase, so it cannot hold the input.
type Outcome<T = Json> = Result<T, &'static str>;
pub type Function = fn(&Json, &Arguments<'_>) -> Outcome;
/// One of standard Liquid, with how many arguments it takes. The `liquid` crate's own give other
/// results than Ruby's, panic on some inputs and copy them twice more.
type Standard = (&'static str, RangeInclusive<usize>, Function);

#[derive(Clone)]
pub struct Allowed {
    pub name: &'static str,
    pub arity: RangeInclusive<usize>,
    pub function: Function,
}

pub struct Arguments<'a>(pub SmallVec<[Cow<'a, Json>; 2]>);

pub fn allowed() -> impl Iterator<Item = Allowed> {
    let added = [masking::FILTERS, alias::FILTERS, convert::FILTERS].into_iter().flatten();
    let added = added.map(|&(name, function)| (name, 0..=usize::MAX, function));
    let standard = [text::FILTERS, lists::FILTERS, math::FILTERS].into_iter().flatten().cloned();
    standard.chain(added).map(|(name, arity, function)| Allowed { name, arity, function })
}

pub fn is_random(name: &str) -> bool {
    alias::FILTERS.iter().any(|(known, _)| *known == name)
}

const UNFIT: &str = "cannot work on this input";
const TOO_LARGE: &str = "would give more than 256 KiB";

impl Arguments<'_> {
    /// Null when absent.
    fn value(&self, at: usize) -> &Json {
        self.0.get(at).map_or(&Json::Null, |given| given)
    }

    fn text(&self, at: usize) -> Cow<'_, str> {
        text_of(self.value(at))
    }

    fn integer(&self, at: usize) -> Outcome<Option<i64>> {
        let parsed = self.0.get(at).map(|given| text_of(given).parse());
        parsed.transpose().map_err(|_| "needs a whole number as its argument")
    }

    /// Zero when absent.
    fn count(&self, at: usize) -> Outcome<usize> {
        usize::try_from(self.integer(at)?.unwrap_or(0))
            .map_err(|_| "needs a count that is not negative")
    }

    /// Booleans often arrive quoted.
    fn flag(&self, at: usize) -> bool {
        self.text(at).eq_ignore_ascii_case("true")
    }

    fn character(&self, at: usize, default: char) -> char {
        self.text(at).chars().next().unwrap_or(default)
    }
}

/// Applies `change` to the input as text. Null stays null.
fn on_text(input: &Json, change: impl FnOnce(&str) -> String) -> Outcome {
    match input {
        Json::Null => Ok(Json::Null),
        Json::Array(_) | Json::Object(_) => Err("needs text or a number, not an object or array"),
        _ => Ok(change(&text_of(input)).into()),
    }
}

fn charge(steps: usize) -> Outcome<()> {
    budget::steps(steps).map_err(|_| "is over the request's budget")
}

/// Refuses a result that would be too large, before it is made.
fn bounded(copies: usize, text: &str) -> Outcome<()> {
    if copies.saturating_mul(text.len()) > RESULT_BYTES_MAX { Err(TOO_LARGE) } else { Ok(()) }
}
