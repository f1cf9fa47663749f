//! How text is compared, checked and quoted.

use std::borrow::Cow;
use std::ops::Deref;

use serde::Serialize;
use std::ops::RangeInclusive;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::{Error, Result};

/// How a token holds its texts: as `String`, or as `&str` into its encoding, which is far quicker to decode.
pub trait Text: Deref<Target = str> + Ord + Clone + Default + Serialize + Into<String> {}

impl Text for String {}
impl Text for &str {}

pub fn normalized(text: &str) -> Cow<'_, str> {
    let is_normal = text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes;
    if is_normal { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) }
}

/// The form in which text is compared when case is ignored.
pub fn folded(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        let decomposed: String = text.nfd().collect();
        Cow::Owned(caseless::default_case_fold_str(&decomposed).nfc().collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

pub fn is_digits(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `text` is letters, digits, `-` and `_`, and of this length.
pub fn is_slug(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// A field name from outside, if it is safe to repeat: a misplaced secret can end up as a key.
pub fn quotable(name: &str) -> &str {
    let digits = name.bytes().filter(u8::is_ascii_digit).count();
    if is_slug(name, 1..=40) && digits < 3 && !name.starts_with("key_") { name } else { "*" }
}

pub fn check_length(field: &str, text: &str, chars_max: usize) -> Result<()> {
    if text.is_empty() || (text.len() > chars_max && text.chars().count() > chars_max) {
        return Err(Error::invalid(field, format!("must have 1 to {chars_max} characters")));
    }
    Ok(())
}

pub fn check_count(field: &str, count: usize, max: usize) -> Result<()> {
    if count > max {
        return Err(Error::invalid(field, format!("has {count} entries; the limit is {max}")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_joins_case_and_composition() {
        assert_eq!(folded("ZOE\u{308}"), folded("zoë"));
        assert_eq!(folded("STRASSE"), folded("Straße"));
        assert_ne!(folded("zoe"), folded("zoë"));
    }

    #[test]
    fn only_plain_names_are_quoted() {
        assert_eq!(quotable("expires_on"), "expires_on");
        assert_eq!(quotable("123-45-6789"), "*");
        assert_eq!(quotable("Ann Lee"), "*");
    }
}
