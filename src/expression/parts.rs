//! The parts of a secret that may be shown, which masks and the model must cut alike.

use serde_json::Value;

/// The last `count` characters, or all of them if there are fewer.
pub fn tail(text: &str, count: usize) -> &str {
    let start = text.char_indices().rev().take(count).last().map_or(text.len(), |(at, _)| at);
    &text[start..]
}

/// Whether its last four characters are all of it.
pub fn is_short(text: &str) -> bool {
    tail(text, 4).len() == text.len()
}

/// They leave 1,000 candidates. A card needs one more, since its check digit rules out nine in ten.
pub const HIDDEN_DIGITS_MIN: usize = 3;

/// Whether its last four digits would leave too few hidden.
pub fn is_short_number(number: &str) -> bool {
    number.len() < 4 + HIDDEN_DIGITS_MIN
}

/// The end of a number that a mask shows.
pub fn shown_end(number: &str) -> &str {
    let count = if is_short(number) { 0 } else { number.len() - HIDDEN_DIGITS_MIN };
    tail(number, count.min(4))
}

/// A shorter card number has too few digits left between its BIN and its last four.
pub const BIN_NUMBER_DIGITS_MIN: usize = 6 + HIDDEN_DIGITS_MIN + 1 + 4;

/// How many leading digits of a card number of this length name its issuer.
pub fn bin_length(digits: usize) -> usize {
    if digits < 16 { 6 } else { 8 }
}

/// The year and month in a card's data.
pub fn expiry_year_and_month(card: &Value) -> Option<(i32, i32)> {
    let part = |name| i32::try_from(card.get(name)?.as_i64()?).ok();
    let (year, month) = (part("expiration_year")?, part("expiration_month")?);
    ((0..=9999).contains(&year) && (1..=12).contains(&month)).then_some((year, month))
}
