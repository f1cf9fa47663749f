//! The allowed filters, each behind one adapter that bounds its result and words its errors.

mod alias;
mod convert;
mod lists;
mod masking;
mod math;
mod text;
mod text_chain;

use std::ops::RangeInclusive;

use liquid_core::parser::{FilterArguments, ParameterReflection};
use liquid_core::{Expression, Filter, FilterReflection, ParseFilter, Runtime, Value, ValueView};
use serde_json::Value as Json;

pub use text_chain::TextChain;

use super::node::{objects_in, to_json, to_liquid};
use super::{ExpressionError, RESULT_BYTES_MAX, cost, text_of};
use crate::budget;

/// Ends every chain; see `template`.
pub const TO_JSON: &str = "to_json";
/// Stands for a range, which the `liquid` crate parses only in a tag.
pub const UP_TO: &str = "up_to";
pub const ERROR_PREFIX: &str = "the filter `";
/// A filter copies its input up to three times, and each object then takes about 600 bytes.
const OBJECTS_MAX: usize = 10_000;
/// No filter takes more, and each could be a copy of all the data.
const ARGUMENTS_MAX: usize = 4;
/// The one filter with a named argument.
const DEFAULT: &str = "default";
const ALLOW_FALSE: &str = "allow_false";

/// A cause is a fixed phrase, so it cannot hold the input.
type Outcome<T = Json> = Result<T, &'static str>;
type Function = fn(&Json, &Arguments) -> Outcome;
/// One of standard Liquid, with how many arguments it takes. The `liquid` crate's own give other
/// results than Ruby's, panic on some inputs and copy them twice more.
type Standard = (&'static str, RangeInclusive<usize>, Function);

#[derive(Clone)]
pub struct Allowed {
    name: &'static str,
    arity: RangeInclusive<usize>,
    function: Function,
}

#[derive(Debug)]
struct Call {
    name: &'static str,
    arguments: Vec<Expression>,
    function: Function,
}

struct Arguments(Vec<Json>);

pub fn allowed() -> impl Iterator<Item = Allowed> {
    let added = [masking::FILTERS, alias::FILTERS, convert::FILTERS].into_iter().flatten();
    let added = added.map(|&(name, function)| (name, 0..=usize::MAX, function));
    let standard = [text::FILTERS, lists::FILTERS, math::FILTERS].into_iter().flatten().cloned();
    standard.chain(added).map(|(name, arity, function)| Allowed { name, arity, function })
}

pub fn is_random(name: &str) -> bool {
    alias::FILTERS.iter().any(|(known, _)| *known == name)
}

impl ParseFilter for Allowed {
    fn parse(&self, given: FilterArguments) -> liquid_core::Result<Box<dyn Filter>> {
        let mut arguments: Vec<_> = given.positional.collect();
        if !self.arity.contains(&arguments.len()) {
            return Err(failure(self.name, "has the wrong arguments"));
        }
        for (name, value) in given.keyword {
            if (self.name, name) != (DEFAULT, ALLOW_FALSE) {
                return Err(failure(self.name, "takes no such named argument"));
            }
            arguments.resize(1, Expression::with_literal(""));
            arguments.push(value);
        }
        Ok(Box::new(Call { name: self.name, arguments, function: self.function }))
    }

    fn reflection(&self) -> &dyn FilterReflection {
        self
    }
}

impl FilterReflection for Allowed {
    fn name(&self) -> &str {
        self.name
    }

    fn description(&self) -> &str {
        ""
    }

    fn positional_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }

    fn keyword_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }
}

impl Filter for Call {
    fn evaluate(&self, input: &dyn ValueView, runtime: &dyn Runtime) -> liquid_core::Result<Value> {
        let result = self.run(input, runtime).map_err(|cause| failure(self.name, cause))?;
        let mut steps = 0;
        let bytes = weigh(&result, &mut steps);
        let accounted = account_for(self.name, bytes, steps);
        accounted.map(|()| result).map_err(|cause| failure(self.name, &cause))
    }
}

impl Call {
    fn run(&self, input: &dyn ValueView, runtime: &dyn Runtime) -> Outcome<Value> {
        let given = self.arguments.iter().filter_map(|argument| argument.evaluate(runtime).ok());
        if objects_in(input) + given.map(|it| objects_in(&it)).sum::<usize>() > OBJECTS_MAX {
            return Err("is given over 10,000 JSON objects; name the member that it needs");
        }
        // A variable is a `Node`, which looks like an object whatever it holds.
        let copy = input.as_object().map(|_| input.to_value());
        let input = copy.as_ref().map_or(input, Value::as_view);
        charge(0)?;
        let input = to_json(input);
        drop(copy);
        (self.function)(&input, &self.arguments(runtime)?).map(to_liquid)
    }

    fn arguments(&self, runtime: &dyn Runtime) -> Outcome<Arguments> {
        let evaluate = |argument: &Expression| {
            let value = argument.evaluate(runtime).map_err(|_| UNFIT)?.into_owned();
            charge(0).map(|()| to_json(&value))
        };
        self.arguments
            .iter()
            .take(ARGUMENTS_MAX)
            .map(evaluate)
            .collect::<Outcome<_>>()
            .map(Arguments)
    }
}

impl std::fmt::Display for Call {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name)
    }
}

const UNFIT: &str = "cannot work on this input";
const TOO_LARGE: &str = "would give more than 256 KiB";

impl Arguments {
    /// Null when absent.
    fn value(&self, at: usize) -> &Json {
        self.0.get(at).unwrap_or(&Json::Null)
    }

    fn text(&self, at: usize) -> std::borrow::Cow<'_, str> {
        self.0.get(at).map(text_of).unwrap_or_default()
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

/// Refuses a result that would be too large, before it is made.
fn bounded(copies: usize, text: &str) -> Outcome<()> {
    if copies.saturating_mul(text.len()) > RESULT_BYTES_MAX { Err(TOO_LARGE) } else { Ok(()) }
}

fn failure(name: &str, cause: &str) -> liquid_core::Error {
    liquid_core::Error::with_msg(failure_text(name, cause))
}

fn failure_text(name: &str, cause: &str) -> String {
    format!("{ERROR_PREFIX}{name}` {cause}")
}

/// Bounds a filter's result, and charges for it.
fn account_for(name: &str, bytes: usize, steps: usize) -> Result<(), String> {
    if bytes > RESULT_BYTES_MAX && name != TO_JSON {
        return Err(format!("fails: {}", ExpressionError::ResultTooLarge));
    }
    Ok(charge(cost::CALL + steps)?)
}

fn charge(steps: usize) -> Outcome<()> {
    budget::steps(steps).map_err(|_| "is over the request's budget")
}

/// Gives about the size of the value as JSON, and adds what it cost to make.
fn weigh(value: &Value, steps: &mut usize) -> usize {
    match value {
        Value::Array(items) => {
            *steps += cost::NODE;
            items.iter().map(|item| weigh(item, steps) + 1).sum()
        }
        Value::Object(members) => {
            *steps += cost::OBJECT;
            members.iter().map(|(key, member)| key.len() + weigh(member, steps) + 1).sum()
        }
        _ => {
            let text = value.to_kstr();
            *steps += cost::of_text(&text);
            text.len()
        }
    }
}
