//! Has Liquid parse and run each output of an expression.

use std::borrow::Cow;
use std::sync::LazyLock;

use serde_json::Value;

use super::filters::TextChain;
use super::pieces::{Piece, split, unquoted};
use super::{ExpressionError, RESULT_BYTES_MAX, SOURCE_CHARS_MAX, Scope, cost, filters, text_of};
use crate::budget;

static PARSER: LazyLock<liquid::Parser> = LazyLock::new(|| {
    let builder =
        filters::allowed().fold(liquid::ParserBuilder::new(), liquid::ParserBuilder::filter);
    builder.build().expect("building fails only on partial templates, and there are none")
});

pub struct Template(Vec<Part>);

enum Part {
    Text(String),
    Output(Output),
}

pub enum Output {
    /// Such as `data.number`. Most outputs are, and need no more than a lookup.
    Path(Vec<String>),
    /// `data | stringify`, the default fingerprint, for which Liquid would copy all the data twice.
    Stringified,
    /// The chain is quicker, and gives the same result if the path leads to text.
    Liquid(liquid::Template, Option<(Vec<String>, TextChain)>),
}

impl Template {
    pub fn parse(source: &str) -> Result<Self, ExpressionError> {
        if source.chars().count() > SOURCE_CHARS_MAX {
            return Err(ExpressionError::TooLong);
        }
        let parts = split(source)?.into_iter().map(|piece| match piece {
            Piece::Text(text) if text.contains("{%") => Err(ExpressionError::Tag),
            Piece::Text(text) => Ok(Part::Text(text.to_owned())),
            Piece::Output(chain) => parse_output(chain).map(Part::Output),
        });
        parts.collect::<Result<_, _>>().map(Self)
    }

    pub fn evaluate(&self, scope: &Scope<'_>) -> Result<Value, ExpressionError> {
        if let [Part::Output(output)] = self.0.as_slice() {
            return run(output, scope);
        }
        let mut text = String::new();
        for part in &self.0 {
            match part {
                Part::Text(literal) => text += literal,
                Part::Output(output) => text += &text_of(&run(output, scope)?),
            }
            if text.len() > RESULT_BYTES_MAX {
                return Err(ExpressionError::ResultTooLarge);
            }
        }
        Ok(Value::String(text))
    }
}

fn parse_output(chain: &str) -> Result<Output, ExpressionError> {
    if let Some(path) = data_path(chain) {
        return Ok(Output::Path(path));
    }
    if chain == "data | stringify" {
        return Ok(Output::Stringified);
    }
    // Liquid panics on an integer literal that does not fit 64 bits.
    let bare: String = unquoted(chain).map(|(_, c)| c).collect();
    if bare
        .split(|c: char| !c.is_ascii_digit())
        .any(|digits| digits.len() > 18 && digits.parse::<i64>().is_err())
    {
        return Err(ExpressionError::Syntax);
    }
    // Basis Theory accepts a comma in place of the first pipe, and its clients rely on that.
    let mut chain = without_range(chain).unwrap_or_else(|| chain.to_owned());
    let first_separator = unquoted(&chain).find(|(_, c)| matches!(c, ',' | '|'));
    if let Some((at, ',')) = first_separator {
        chain.replace_range(at..=at, "|");
    }
    // Liquid renders only text, so the value leaves it as JSON.
    let parsed = PARSER.parse(&format!("{{{{ {chain} | {} }}}}", filters::TO_JSON));
    let template = parsed.map_err(|error| match headline(&error).as_str() {
        "Unknown filter" => ExpressionError::UnknownFilter,
        _ => filter_error(&error),
    })?;
    let on_text =
        |(path, filters): (&str, _)| data_path(path.trim()).zip(TextChain::parse(filters));
    Ok(Output::Liquid(template, chain.split_once('|').and_then(on_text)))
}

/// The names after `data`, if that is all there is.
fn data_path(source: &str) -> Option<Vec<String>> {
    let is_name = |name: &str| {
        name != "size"
            && !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
    };
    let mut names = source.split('.');
    (names.next() == Some("data") && names.clone().all(is_name))
        .then(|| names.map(str::to_owned).collect())
}

/// `None` unless the chain starts with a range of two integers, and filters it.
fn without_range(chain: &str) -> Option<String> {
    let (range, rest) = chain.strip_prefix('(')?.split_once(')')?;
    let (first, last) = range.split_once("..")?;
    let [first, last] = [first, last].map(|end| end.trim().parse::<i64>().ok());
    let rest = rest.trim_start().strip_prefix('|')?;
    Some(format!("{} | {}: {} | {rest}", first?, filters::UP_TO, last?))
}

fn run(output: &Output, scope: &Scope<'_>) -> Result<Value, ExpressionError> {
    budget::steps(cost::CALL)?;
    let output = match output {
        Output::Path(names) => return scope.data_at(names).map(Cow::into_owned),
        Output::Stringified => {
            let data = scope.data_at(&[])?;
            let text = text_of(&data);
            if text.len() > RESULT_BYTES_MAX {
                return Err(ExpressionError::ResultTooLarge);
            }
            return Ok(if data.is_null() { Value::Null } else { text.into() });
        }
        Output::Liquid(template, on_text) => {
            if let Some((path, chain)) = on_text
                && let Some(text) = scope.text_at(path)?
            {
                return chain.run(text);
            }
            template
        }
    };
    let mut json = Vec::with_capacity(64);
    output.render_to(&mut json, scope.variables()).map_err(|error| filter_error(&error))?;
    serde_json::from_slice(&json).map_err(|_| ExpressionError::Syntax)
}

/// Keeps a message only if one of our filters wrote it.
fn filter_error(error: &liquid::Error) -> ExpressionError {
    let headline = headline(error);
    if headline.starts_with(filters::ERROR_PREFIX) {
        ExpressionError::Filter(headline)
    } else {
        ExpressionError::Syntax
    }
}

fn headline(error: &liquid::Error) -> String {
    let text = error.to_string();
    text.lines().next().unwrap_or_default().trim_start_matches("liquid: ").to_owned()
}
