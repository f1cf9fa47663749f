//! Bounds the new tokens that wait for the writer.

use crate::budget;
use crate::domain::limits::{NEW_RECORDS_MAX, NEW_TOKENS_BYTES_MAX};
use crate::domain::{Error, Result, Token};

/// The writer copies and seals each token, and the allocator rounds large blocks up.
const MEMORY_PER_BYTE: usize = 3;

/// One request's new tokens so far.
#[derive(Default)]
pub struct Prepared {
    bytes: usize,
    records: usize,
}

impl Prepared {
    pub fn add(&mut self, token: &Token) -> Result<()> {
        self.bytes += token.bytes();
        self.records += token.records.len();
        if self.records > NEW_RECORDS_MAX {
            let cause =
                format!("the request's tokens have over {NEW_RECORDS_MAX} records; split it");
            return Err(Error::TooLarge(cause));
        }
        if self.bytes > NEW_TOKENS_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "the request's tokens, with the results of their expressions, are over the limit of {} MiB; split it",
                NEW_TOKENS_BYTES_MAX >> 20
            )));
        }
        // Validating and hashing one takes about this long.
        budget::work(5)?;
        Ok(budget::hold(token.bytes() * MEMORY_PER_BYTE)?)
    }
}
