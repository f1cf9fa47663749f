//! Values as people type and paste them. A create, a search and an import all read them here.

use std::borrow::Cow;

use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory};
use icu_properties::{CodePointMapData, CodePointSetData};

/// Without invisible marks, and with ASCII for full-width signs and for the digits of any script.
pub fn typed(text: &str) -> Cow<'_, str> {
    match as_shown(text) {
        shown if shown.is_ascii() => shown,
        shown => shown.chars().map(ascii_digit).collect(),
    }
}

/// As `typed`, for an address, in which another script's digit is a character of its own.
pub fn as_shown(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let narrow = |c| match c {
        '！'..='～' => char::from((c as u32 - '！' as u32) as u8 + b'!'),
        '\u{3000}' => ' ',
        other => other,
    };
    text.chars().filter(|c| !is_invisible(*c)).map(narrow).collect()
}

fn is_invisible(c: char) -> bool {
    !c.is_ascii() && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}

/// A hyphen, a dash or a minus sign, or what a Japanese keyboard gives for one.
pub fn is_dash(c: char) -> bool {
    matches!(c, '-' | 'ー' | 'ｰ')
        || (!c.is_ascii() && CodePointSetData::new::<icu_properties::props::Dash>().contains(c))
}

/// Unicode keeps each script's digits together and in order, from zero.
fn ascii_digit(c: char) -> char {
    let categories = CodePointMapData::<GeneralCategory>::new();
    let is_digit = |code: &u32| categories.get32(*code) == GeneralCategory::DecimalNumber;
    match (0..=c as u32).rev().take_while(is_digit).count() {
        0 => c,
        place => char::from(b'0' + ((place - 1) % 10) as u8),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_go_and_digits_become_ascii() {
        for text in ["\u{202d}+09\u{202c}", "＋０９", "+٠٩", "+۰۹", "+०\u{ad}९", "+๐๙", "+𝟘𝟡"]
        {
            assert_eq!(typed(text), "+09", "{text}");
        }
        assert_eq!(typed("Zoë 2² 十"), "Zoë 2² 十");
        assert_eq!(as_shown("\u{200b}٩＠a.eg"), "٩@a.eg");
    }
}
