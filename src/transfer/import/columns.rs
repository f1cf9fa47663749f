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

pub fn is_security_code(name: &str) -> bool {
    const WORDS: [&str; 4] = ["cvc", "cvv", "cvn", "cv2"];
    const PHRASES: [&str; 4] =
        ["securitycode", "verificationvalue", "verificationcode", "cardcode"];
    // `cvc_check` is a verdict on the code, such as `pass`.
    const VERDICTS: [&str; 3] = ["check", "response", "result"];
    let (words, whole) = (words(name), squeezed(name));
    let names_code = |word: &String| {
        WORDS
            .iter()
            .any(|code| word.starts_with(code) || word.trim_end_matches('2').ends_with(code))
    };
    (words.iter().any(names_code) || PHRASES.iter().any(|phrase| whole.contains(phrase)))
        && !VERDICTS.iter().any(|verdict| whole.contains(verdict))
}

/// Whether the name is a security code's only when the value looks like one: `cid` is also a customer id.
pub fn may_be_security_code(name: &str) -> bool {
    words(name).iter().any(|word| {
        ["cid", "csc", "cvd", "cav2"].contains(&word.as_str())
            || word.contains("cvv")
            || word.contains("cvc")
    })
}

/// Whether the column holds a secret of another kind, which metadata would show unmasked.
pub fn is_other_secret(name: &str) -> bool {
    const WORDS: [&str; 5] = ["iban", "ssn", "pin", "pan", "password"];
    const ENDINGS: [&str; 3] = ["accountnumber", "cardnumber", "socialsecuritynumber"];
    words(name).last().is_some_and(|word| WORDS.contains(&word.as_str()))
        || ENDINGS.iter().any(|ending| squeezed(name).ends_with(ending))
}

fn words(name: &str) -> Vec<String> {
    let name = folded(name);
    name.split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty()).map(Into::into).collect()
}
