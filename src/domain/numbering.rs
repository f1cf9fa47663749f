//! Token ids that look like card numbers.

use super::data::checksum::passes_luhn;

/// 9, then random digits that pass the Luhn check: 16 in all.
pub fn random_with_luhn() -> String {
    std::iter::repeat_with(|| format!("9{}", digits(rand::random(), 15)))
        .find(|id| passes_luhn(id))
        .unwrap_or_default()
}

/// Keeps the first six and last four digits of `number`, and is never the number itself.
/// `entropy` gives the middle: random for a fresh id, keyed for a repeatable one.
pub fn preserving_ends(
    number: &str,
    length: usize,
    is_luhn_valid: bool,
    entropy: impl Iterator<Item = u64>,
) -> Option<String> {
    let (first, last) = (number.get(..6)?, number.get(number.len().checked_sub(4)?..)?);
    let width =
        u32::try_from(length.checked_sub(10)?).ok().filter(|width| (3..=9).contains(width))?;
    entropy
        .map(|bits| format!("{first}{}{last}", digits(bits, width)))
        .find(|id| id != number && passes_luhn(id) == is_luhn_valid)
}

fn digits(bits: u64, width: u32) -> String {
    format!("{:0width$}", bits % 10_u64.pow(width), width = width as usize)
}
