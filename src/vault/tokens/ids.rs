//! Making the id of a new token.

use serde_json::Value;
use uuid::Uuid;

use crate::domain::blind::Subject;
use crate::domain::numbering::preserving_ends;
use crate::domain::token::check_id;
use crate::domain::{Error, Result, Token};
use crate::expression::{self, Scope};
use crate::vault::Edit;

/// A draw that fails this often has nearly run out of ids.
const DRAWS_MAX: usize = 32;
const ALIAS_CHARS_MIN: usize = 3;

impl Edit<'_, '_> {
    /// Draws ids until one is free. `None` if they have run out.
    pub fn free_id(&self, mut draw: impl FnMut() -> Result<String>) -> Result<Option<String>> {
        for _ in 0..DRAWS_MAX {
            let id = draw()?;
            if !self.is_taken(&id)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// A free id with the first six and last four digits of `number`.
    pub fn free_card_id(&self, number: &str, length: usize, is_luhn_valid: bool) -> Result<String> {
        let none_left =
            || Error::conflict("", "no free id is left that keeps the ends of this number");
        let draw = || {
            preserving_ends(number, length, is_luhn_valid, rand::random_iter())
                .ok_or_else(none_left)
        };
        self.free_id(draw)?.ok_or_else(none_left)
    }

    pub fn is_taken(&self, id: &str) -> Result<bool> {
        Ok(!self.transaction.with_terms(&[self.term(Subject::TokenId, id)])?.is_empty())
    }

    /// The id that a literal or an expression gives this token.
    pub fn alias(&self, source: &str, token: &Token) -> Result<String> {
        let data =
            if expression::reads(source, "data") { token.lossless_data() } else { Value::Null };
        let scope = Scope::new(&data, &token.metadata);
        let draw = || {
            let value = expression::evaluate(source, &scope)
                .map_err(|error| Error::invalid("id", error))?;
            let id = expression::text_of(&value).into_owned();
            if id.chars().count() < ALIAS_CHARS_MIN {
                return Err(Error::invalid("id", "must have 3 to 400 characters"));
            }
            check_id("id", &id).map(|()| id)
        };
        if !expression::is_random(source) {
            return draw();
        }
        Ok(self.free_id(draw)?.unwrap_or_else(random_id))
    }
}

pub fn random_id() -> String {
    Uuid::new_v4().to_string()
}
