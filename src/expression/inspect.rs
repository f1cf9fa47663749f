//! What an expression reads and does, told without evaluating it.

use serde_json::Value;

use super::filters;
use super::pieces::{Piece, split, unquoted};

/// What stands in one `{{ }}`, without the spaces outside its quotes.
#[derive(PartialEq)]
pub struct Output(String);

impl Output {
    /// The variable or literal before the filters.
    pub fn subject(&self) -> &str {
        self.chain().0
    }

    pub fn filters(&self) -> impl Iterator<Item = &str> {
        self.chain().1.split('|').filter(|filter| !filter.is_empty())
    }

    /// The members that it reads of a variable, as dotted paths. A path ends before a bracket.
    pub fn paths(&self, variable: &str) -> Vec<Vec<String>> {
        let words = self.words().into_iter();
        let paths = words.map(|word| word.split('.').map(str::to_owned).collect::<Vec<_>>());
        paths.filter(|path| path[0] == variable).map(|path| path[1..].to_vec()).collect()
    }

    pub fn reads(&self, variable: &str) -> bool {
        !self.paths(variable).is_empty()
    }

    fn of(chain: &str) -> Self {
        let spaces: Vec<_> = unquoted(chain).filter(|(_, c)| c.is_whitespace()).collect();
        let kept = chain.char_indices().filter(|found| spaces.binary_search(found).is_err());
        Self(kept.map(|(_, c)| c).collect())
    }

    fn chain(&self) -> (&str, &str) {
        let separator = unquoted(&self.0).find(|(_, c)| matches!(c, ',' | '|'));
        separator.map_or((&self.0, ""), |(at, _)| (&self.0[..at], &self.0[at + 1..]))
    }

    /// Its variables and filters, and no quoted text.
    fn words(&self) -> Vec<String> {
        let bare: String = unquoted(&self.0).map(|(_, c)| c).collect();
        let words = bare.split(|c: char| !(c.is_alphanumeric() || matches!(c, '_' | '-' | '.')));
        words.map(str::to_owned).collect()
    }
}

/// None if the expression is not well formed, and so can never be evaluated.
pub fn outputs(source: &str) -> Vec<Output> {
    let output = |piece| match piece {
        Piece::Output(chain) => Some(Output::of(chain)),
        Piece::Text(_) => None,
    };
    split(source).unwrap_or_default().into_iter().filter_map(output).collect()
}

/// The output with which an expression starts, and whether nothing follows it.
pub fn leading_output(source: &str) -> Option<(Output, bool)> {
    match split(source).ok()?[..] {
        [Piece::Output(chain), ref rest @ ..] => Some((Output::of(chain), rest.is_empty())),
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
    outputs(source).iter().flat_map(Output::words).any(|word| filters::is_random(&word))
}

pub fn reads(source: &str, variable: &str) -> bool {
    outputs(source).iter().any(|output| output.reads(variable))
}
