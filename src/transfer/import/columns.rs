//! What a column's name says.

use crate::domain::text::folded;

/// The form in which names are compared: `Card Number`, `card_number` and `CardNumber` are one.
pub fn squeezed(name: &str) -> String {
    folded(name).chars().filter(|c| c.is_alphanumeric()).collect()
}

/// As `address_zip`.
pub fn snake_case(name: &str) -> String {
    words(name).join("_")
}

/// The metadata key of an export's column: its name without `card.` or `metadata.`.
pub fn short_key(name: &str) -> String {
    // These keys are the merchant's own, and programs depend on their spelling.
    if let Some(key) = name.strip_prefix("card.").unwrap_or(name).strip_prefix("metadata.") {
        return key.to_owned();
    }
    let key = snake_case(name);
    let short = ["credit_card_", "card_", "metadata_"].iter().find_map(|p| key.strip_prefix(p));
    short.unwrap_or(&key).to_owned()
}

/// A column's name, if it is safe to repeat: a misplaced secret can end up as one.
pub fn printable(name: &str) -> &str {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || " ._-/()'#".contains(c));
    let digits = name.chars().filter(|c| c.is_numeric()).count();
    if is_plain && digits < 3 && (1..=80).contains(&name.len()) { name } else { "*" }
}

/// As `words`, and `BankAccountNo` and `customerSSN` are split too. Metadata keys must not be: they
/// count towards event ids.
pub fn split_words(name: &str) -> Vec<String> {
    let chars: Vec<_> = name.chars().collect();
    let mut spaced = String::new();
    for (at, c) in chars.iter().enumerate() {
        let follows = |test: fn(char) -> bool| at > 0 && test(chars[at - 1]);
        let ends_capitals =
            follows(char::is_uppercase) && chars.get(at + 1).is_some_and(|c| c.is_lowercase());
        if c.is_uppercase() && (follows(char::is_lowercase) || ends_capitals) {
            spaced.push(' ');
        }
        spaced.push(*c);
    }
    words(&spaced)
}

pub fn words(name: &str) -> Vec<String> {
    let name = folded(name);
    name.split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty()).map(Into::into).collect()
}
