//! What `fuzz/run` feeds to libFuzzer. A target panics on an input that breaks one of its rules.
//!
//! The targets are here because the parsers are private. A short seeded test keeps them working.

mod backups;
mod cloud_events;
mod commits;
mod criteria;
mod expressions;
mod files;
mod jwts;
mod proxy_bodies;
mod queries;
mod stores;
#[cfg(test)]
mod tests;

use std::fmt::Display;

/// One parser, and what a fuzzer needs to get into it.
pub struct Target {
    /// As `fuzz/run` takes it.
    pub name: &'static str,
    /// Says whether the parser accepted the input.
    pub run: fn(&[u8]) -> bool,
    /// Inputs that are accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Pieces of syntax, apart by spaces.
    pub words: &'static [u8],
}

/// Every target.
pub const TARGETS: [Target; 9] = [
    queries::TARGET,
    criteria::TARGET,
    files::TARGET,
    commits::TARGET,
    backups::TARGET,
    expressions::TARGET,
    jwts::TARGET,
    cloud_events::TARGET,
    proxy_bodies::TARGET,
];

/// The shortest secret number is a tax id. No count or position in a message is as long.
const SECRET_DIGITS_MIN: usize = 9;

fn has_long_number(text: &str) -> bool {
    text.split(|c: char| !c.is_ascii_digit()).any(|digits| digits.len() >= SECRET_DIGITS_MIN)
}

fn assert_no_secret(error: impl Display) {
    let message = error.to_string();
    assert!(!message.is_empty() && !has_long_number(&message), "the error is: {message}");
}

/// The first line, and all that follows it.
fn split_line(input: &[u8]) -> (&[u8], &[u8]) {
    memchr::memchr(b'\n', input).map_or((input, &[]), |at| (&input[..at], &input[at + 1..]))
}

fn owned(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().to_vec()).collect()
}
