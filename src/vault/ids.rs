//! Finding a token id that is free.

use uuid::Uuid;

use super::Edit;
use crate::domain::blind::Subject;
use crate::domain::numbering::preserving_ends;
use crate::domain::{Error, Result};

/// A draw that fails this often has nearly run out of ids.
const DRAWS_MAX: usize = 32;

impl Edit<'_, '_> {
    /// Draws ids until one is free. `None` if they have run out.
    pub(super) fn free_id(
        &self,
        mut draw: impl FnMut() -> Result<String>,
    ) -> Result<Option<String>> {
        for _ in 0..DRAWS_MAX {
            let id = draw()?;
            if !self.is_taken(&id)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// A free id with the first six and last four digits of `number`.
    pub(super) fn free_card_id(
        &self,
        number: &str,
        length: usize,
        is_luhn_valid: bool,
    ) -> Result<String> {
        let none_left =
            || Error::conflict("", "no free id is left that keeps the ends of this number");
        let draw = || {
            preserving_ends(number, length, is_luhn_valid, rand::random_iter())
                .ok_or_else(none_left)
        };
        self.free_id(draw)?.ok_or_else(none_left)
    }

    pub(super) fn is_taken(&self, id: &str) -> Result<bool> {
        Ok(!self.transaction.with_terms(&[self.term(Subject::TokenId, id)])?.is_empty())
    }
}

pub fn random_id() -> String {
    Uuid::new_v4().to_string()
}
