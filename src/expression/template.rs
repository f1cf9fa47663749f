//! A parsed expression. Parsing costs many times what evaluating does, and a vault uses few distinct ones.

use std::cell::RefCell;
use std::rc::Rc;

use quick_cache::Weighter;
use quick_cache::unsync::Cache;
use serde_json::Value;

use super::parse::parse_output;
use super::{
    ExpressionError, Output, Piece, RESULT_BYTES_MAX, SOURCE_CHARS_MAX, Scope, split, text_of,
};
use crate::budget;

const CACHE_BYTES: u64 = 4 << 20;

thread_local! {
    /// Threads that shared one would wait for each other's cores.
    static PARSED: RefCell<Cache<String, Rc<Template>, ParsedSize>> = RefCell::new(Cache::with_weighter( CACHE_BYTES, ParsedSize));
}

pub struct Template(pub Vec<TemplatePart>);

pub enum TemplatePart {
    Text(String),
    Output(Output),
}

struct ParsedSize;

impl Weighter<String, Rc<Template>> for ParsedSize {
    fn weight(&self, source: &String, _: &Rc<Template>) -> u64 {
        20 * (10 + source.len() as u64)
    }
}

impl Template {
    /// It fails only for what is wrong with the source, so a check of an expression never depends on the budget.
    pub fn of(source: &str) -> Result<Rc<Self>, ExpressionError> {
        if let Some(parsed) = PARSED.with_borrow(|cache| cache.get(source).cloned()) {
            return Ok(parsed);
        }
        if source.chars().count() > SOURCE_CHARS_MAX {
            return Err(ExpressionError::TooLong);
        }
        // Not steps, which must not depend on what is cached. The next charge finds the budget exceeded.
        let _ = budget::work(20 + source.len());
        let parts = split(source)?.into_iter().map(|piece| match piece {
            Piece::Text(text) if text.contains("{%") => Err(ExpressionError::Tag),
            Piece::Text(text) => Ok(TemplatePart::Text(text.to_owned())),
            Piece::Output(chain) => parse_output(chain).map(TemplatePart::Output),
        });
        let parsed = Rc::new(Self(parts.collect::<Result<_, _>>()?));
        PARSED.with_borrow_mut(|cache| cache.insert(source.to_owned(), Rc::clone(&parsed)));
        Ok(parsed)
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.0.iter().filter_map(|part| {
            if let TemplatePart::Output(output) = part { Some(output) } else { None }
        })
    }

    pub fn evaluate(&self, scope: &Scope<'_>) -> Result<Value, ExpressionError> {
        if let [TemplatePart::Output(output)] = self.0.as_slice() {
            return Ok(output.evaluate(scope)?.into_owned());
        }
        let mut text = String::new();
        for part in &self.0 {
            match part {
                TemplatePart::Text(literal) => text += literal,
                TemplatePart::Output(output) => text += &text_of(&*output.evaluate(scope)?),
            }
            if text.len() > RESULT_BYTES_MAX {
                return Err(ExpressionError::ResultTooLarge);
            }
        }
        Ok(Value::String(text))
    }
}
