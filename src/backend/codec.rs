//! bincode, with one configuration for everything that is stored.
//!
//! Input is authenticated or checksummed before it gets here.

use bincode::enc::write::Writer;
use bincode::error::EncodeError;
use serde::{Deserialize, Serialize};

use crate::domain::{Error, Result};

/// bincode allocates for a length before it reads that much.
const DECODE_BYTES_MAX: usize = 1 << 31;

/// A digest is written a byte at a time, which costs a call each through `io::Write`.
struct Appender<'a>(&'a mut Vec<u8>);

impl Writer for Appender<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }
}

/// bincode's own error has no room for ours, so that waits here.
struct Pieces<F> {
    take: F,
    outcome: Result<()>,
}

impl<F: FnMut(&[u8]) -> Result<()>> Writer for Pieces<F> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.outcome = (self.take)(bytes);
        self.outcome.as_ref().copied().map_err(|_| EncodeError::UnexpectedEnd)
    }
}

/// Gives `take` the bytes of `encode` a piece at a time, and stops at its first error.
pub fn encode_in_pieces(
    value: &impl Serialize,
    take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut pieces = Pieces { take, outcome: Ok(()) };
    let written =
        bincode::serde::encode_into_writer(value, &mut pieces, bincode::config::standard());
    pieces.outcome.and(written.map_err(Error::internal))
}

pub fn encode_into(value: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    let written =
        bincode::serde::encode_into_writer(value, Appender(out), bincode::config::standard());
    written.map_err(Error::internal)
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(512);
    encode_into(value, &mut out).map(|()| out)
}

pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    decode_within::<T, DECODE_BYTES_MAX>(bytes)
}

pub fn decode_within<'a, T: Deserialize<'a>, const BYTES_MAX: usize>(bytes: &'a [u8]) -> Result<T> {
    decode_with(bytes, bincode::config::standard().with_limit::<BYTES_MAX>())
}

/// For what is sealed or checksummed by itself, or is all borrowed. Counting towards a limit takes a third of the time.
pub fn decode_unbounded<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    decode_with(bytes, bincode::config::standard())
}

#[inline(always)]
fn decode_with<'a, T: Deserialize<'a>>(
    bytes: &'a [u8],
    config: impl bincode::config::Config,
) -> Result<T> {
    match bincode::serde::borrow_decode_from_slice(bytes, config) {
        Ok((value, read)) if read == bytes.len() => Ok(value),
        _ => Err(unexpected()),
    }
}

pub fn unexpected() -> Error {
    Error::internal("stored bytes do not have the expected format")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encoding_in_pieces_stops_at_the_takers_error_and_gives_it_back() {
        let mut calls = 0;
        let outcome = encode_in_pieces(&["one", "two"], |_| {
            calls += 1;
            Err(Error::Unavailable("the disk is full".into()))
        });
        assert!(matches!(outcome, Err(Error::Unavailable(cause)) if cause == "the disk is full"));
        assert_eq!(calls, 1);
    }
}
