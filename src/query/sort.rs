//! The orders in which a search can give its tokens.

use super::Measure;
use super::fields::MEASURES;
use crate::domain::{Error, Result};

/// Tokens without the value come last, and ties newest first.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sort {
    pub measure: Measure,
    pub is_descending: bool,
}

impl Sort {
    /// Reads a range field's name, with a leading `-` to descend.
    pub fn parse(text: &str) -> Result<Self> {
        let name = text.strip_prefix('-').unwrap_or(text);
        let Some(&(_, measure)) = MEASURES.iter().find(|(known, _)| *known == name) else {
            let names: Vec<_> = MEASURES.iter().map(|(name, _)| *name).collect();
            let wanted =
                format!("must be one of {}, with a leading - to descend", names.join(", "));
            return Err(Error::invalid("sort", wanted));
        };
        Ok(Self { measure, is_descending: name != text })
    }
}
