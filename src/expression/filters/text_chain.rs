//! Filters that take text and give text, with fixed arguments, run without Liquid.
//!
//! Nearly every mask and search index is such a chain, and Liquid's runtime costs more than its filters.

use itertools::Itertools;
use serde_json::Value as Json;

use super::{ARGUMENTS_MAX, Arguments, Function, account_for, failure_text, masking, text};
use crate::expression::pieces::unquoted;
use crate::expression::{ExpressionError, cost, text_of};

pub struct TextChain(Vec<(&'static str, Function, Arguments)>);

impl TextChain {
    /// For what follows the first pipe of a chain that Liquid has accepted. `None` unless it is such a chain.
    pub fn parse(filters: &str) -> Option<Self> {
        split_unquoted(filters, '|').map(call).collect::<Option<_>>().map(Self)
    }

    pub fn run(&self, text: &str) -> Result<Json, ExpressionError> {
        self.0.iter().try_fold(Json::from(text), |input, (name, function, given)| {
            let refuse = |cause: &str| ExpressionError::Filter(failure_text(name, cause));
            let result = function(&input, given).map_err(refuse)?;
            let text = text_of(&result);
            account_for(name, text.len(), cost::of_text(&text)).map_err(|cause| refuse(&cause))?;
            Ok(result)
        })
    }
}

fn call(source: &str) -> Option<(&'static str, Function, Arguments)> {
    let (name, given) = source.split_once(':').map_or((source, None), |(a, b)| (a, Some(b)));
    let standard = text::FILTERS.iter().map(|&(name, _, function)| (name, function));
    let mut known = standard.chain(masking::FILTERS.iter().copied());
    let (name, function) = known.find(|(known, _)| *known == name.trim() && *known != "split")?;
    let given = given.into_iter().flat_map(|given| split_unquoted(given, ','));
    let given: Vec<_> = given.map(literal).collect::<Option<_>>()?;
    (given.len() <= ARGUMENTS_MAX).then_some((name, function, Arguments(given)))
}

fn literal(source: &str) -> Option<Json> {
    let source = source.trim();
    let quoted = |quote| {
        source.strip_prefix(quote)?.strip_suffix(quote).filter(|inner| !inner.contains(quote))
    };
    let text = quoted('\'').or_else(|| quoted('"'));
    text.map(Json::from).or_else(|| source.parse::<i64>().ok().map(Json::from))
}

fn split_unquoted(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let ends = unquoted(text).filter(move |(_, c)| *c == separator).map(|(at, _)| at);
    let bounds = [None].into_iter().chain(ends.chain([text.len()]).map(Some)).tuple_windows();
    bounds.filter_map(|(before, end)| text.get(before.map_or(0, |at| at + 1)..end?))
}
