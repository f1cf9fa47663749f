//! Replaces each `{{ SUBJECT | filters }}` in a text. A subject is no Liquid variable, so its owner looks it up.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::budget;
use crate::domain::json::{self, Json};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Error, Result};
use crate::expression::{self, Piece, Scope};

pub trait Subjects {
    /// A short request can name one large value many times.
    const BYTES_MAX: usize;

    /// Its value and its metadata. `None` if there is no such thing.
    fn find(&mut self, subject: &str) -> Result<Option<(Json, BTreeMap<String, String>)>>;

    /// Judges the filters of the subject that was found last, before they run.
    /// `is_apart` says that no letter, digit or other expression touches this one, nor a number by a dot or a dash.
    fn admit(&mut self, _filters: &str, _is_apart: bool) -> Result<(), &'static str> {
        Ok(())
    }

    /// The last word on what an expression gives, or why it is refused.
    fn finish(&mut self, _filters: &str, output: Json) -> Result<Json, &'static str> {
        Ok(output)
    }
}

pub struct Placeholders<S> {
    pub subjects: S,
    expressions: usize,
    bytes: usize,
}

impl<S: Subjects> Placeholders<S> {
    pub fn new(subjects: S) -> Self {
        Self { subjects, expressions: 0, bytes: 0 }
    }

    pub fn in_json(&mut self, text: &[u8]) -> Result<Json> {
        json::map_strings(json::parse_outline::<&RawValue>(text)?.get(), |text| {
            text.contains("{{").then(|| self.value(text)).transpose()
        })
    }

    /// A lone expression keeps the type of its value.
    pub fn value(&mut self, text: &str) -> Result<Json> {
        match split(text)?[..] {
            [Piece::Output(chain)] => self.output(chain, true),
            _ => Json::of(&self.in_text(text, Ok)?),
        }
    }

    /// `escape` gets the text of each value.
    pub fn in_text(
        &mut self,
        text: &str,
        escape: impl Fn(String) -> Result<String>,
    ) -> Result<String> {
        let pieces = split(text)?;
        let parts = |piece: Option<&Piece<'_>>, nth: fn(&str, usize) -> Option<char>| match piece {
            Some(Piece::Text(text)) => match nth(text, 0) {
                Some('.' | '-') => nth(text, 1).is_some_and(|c| !c.is_ascii_digit()),
                nearest => nearest.is_some_and(|c| !c.is_alphanumeric()),
            },
            other => other.is_none(),
        };
        let is_apart = |at: usize| {
            parts(pieces[..at].last(), |it, n| it.chars().nth_back(n))
                && parts(pieces.get(at + 1), |it, n| it.chars().nth(n))
        };
        let texts = pieces.iter().enumerate().map(|(at, piece)| match *piece {
            Piece::Text(literal) => Ok(literal.to_owned()),
            Piece::Output(chain) => {
                escape(self.output(chain, is_apart(at)).map(|output| match output.string() {
                    Some(text) => text,
                    None if output == Json::null() => String::new(),
                    None => output.into_text(),
                })?)
            }
        });
        texts.collect()
    }

    fn output(&mut self, chain: &str, is_apart: bool) -> Result<Json> {
        self.expressions += 1;
        if self.expressions > EVENTS_MAX {
            return Err(too_many());
        }
        let (subject, filters) = chain.split_at(chain.find('|').unwrap_or(chain.len()));
        let (mut output, metadata) = self.subjects.find(subject.trim())?.ok_or_else(|| {
            Error::invalid("", format!("expression {} names no token", self.expressions))
        })?;
        let refused =
            |cause| Error::invalid("", format!("expression {} {cause}", self.expressions));
        self.subjects.admit(filters, is_apart).map_err(refused)?;
        if !filters.is_empty() {
            budget::steps(output.text().len())?;
            let (source, input) = (expression::on_data(filters), output.lossless_value());
            let value = expression::evaluate(&source, &Scope::new(&input, &metadata));
            output = Json::new(&value.map_err(|error| Error::invalid("", error))?);
        }
        self.bytes += output.text().len();
        if self.bytes > S::BYTES_MAX {
            let limit = S::BYTES_MAX >> 20;
            return Err(Error::TooLarge(format!(
                "the values would be over the limit of {limit} MiB"
            )));
        }
        budget::hold(output.text().len())?;
        self.subjects.finish(filters, output).map_err(refused)
    }
}

fn split(text: &str) -> Result<Vec<Piece<'_>>> {
    // Counted before the text is split, which takes more memory than the text.
    if text.matches("{{").count() > 2 * EVENTS_MAX {
        return Err(too_many());
    }
    expression::split(text).map_err(|error| Error::invalid("", error))
}

fn too_many() -> Error {
    Error::invalid("", format!("one call may detokenize {EVENTS_MAX} expressions at most"))
}
