//! The part of a guessed value that masks show, and that the guesses of a sweep therefore share.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use serde_json::Value;

use crate::domain::data::checksum::passes_luhn;
use crate::domain::data::{email, iban};
use crate::domain::text::folded;
use crate::expression::{bin_length, is_short, shown_end, tail, text_of};

const CARD_DIGITS: std::ops::RangeInclusive<usize> = 12..=19;
/// A shorter card has so few digits between its BIN and last four that each BIN would be a free guess.
const COUNTED_BY_BIN_DIGITS_MIN: usize = 14;
/// Text with a number this long is a guess at the number, whatever stands beside it.
const ID_DIGITS_MIN: usize = 9;
/// Shorter numbers are too few to protect, and too common as months and days.
const SHORT_DIGITS_MIN: usize = 3;
/// Longer text, and text of several words, has too much hidden to be swept, and often a common end.
const WORD_CHARS_MAX: usize = 24;
/// An address shows its first letter, its length and its domain. With so few letters hidden it can be
/// swept, and few real addresses are this short.
const SWEPT_LOCAL_PART_CHARS_MAX: usize = 5;
/// A larger record cannot be guessed whole.
const RECORD_BYTES_MAX: usize = 2 << 10;

#[derive(Hash, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct Candidate {
    pub visible: String,
    pub value: String,
    /// Few enough numbers fit a mask that a sweep over many of them finds some.
    pub is_number: bool,
}

impl Candidate {
    pub fn of_text(visible: String, value: String) -> Self {
        Self { visible, value, is_number: false }
    }

    fn of_number(visible: String, value: String) -> Self {
        Self { visible, value, is_number: true }
    }
}

/// A text can hold several secrets, as a bank's fingerprint does, and is a guess at each of them.
/// No spelling that a secret can be matched by changes its candidate.
pub fn candidates(text: &str) -> Vec<Candidate> {
    if !text.starts_with(['{', '[']) {
        return of_text(&folded(text));
    }
    let mut found = Vec::new();
    // Records share their times, which are no secrets.
    let is_whole_second = |number: &str| number.len() == 13 && number.ends_with("000");
    for number in
        numbers(text).filter(|number| number.len() >= ID_DIGITS_MIN && !is_whole_second(number))
    {
        of_number(&number, &mut found);
    }
    // Like those numbers, these count whatever stands beside them, or padding would hide a sweep.
    for code in text.split('"').filter(|piece| is_code(piece)) {
        found.extend(of_text(&folded(code)));
    }
    if text.len() <= RECORD_BYTES_MAX
        && let Ok(record) = serde_json::from_str(text)
    {
        found.extend(of_members(&record));
    }
    found
}

/// Whether it looks like a passport's or a short account's number, and not like a round amount.
fn is_code(text: &str) -> bool {
    (5..=WORD_CHARS_MAX).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && text.bytes().any(|byte| byte.is_ascii_digit())
        && !text.ends_with("000")
}

/// A sweep varies one member of a record, so each counts among the records whose other members are the same.
fn of_members(record: &Value) -> Vec<Candidate> {
    fn scalars(value: &Value) -> Vec<&Value> {
        match value {
            Value::Array(items) => items.iter().flat_map(scalars).collect(),
            Value::Object(members) => members.values().flat_map(scalars).collect(),
            scalar => vec![scalar],
        }
    }
    let texts: Vec<_> =
        scalars(record).into_iter().map(|it| folded(&text_of(it)).into_owned()).collect();
    let hash =
        |member: (usize, &String)| BuildHasherDefault::<DefaultHasher>::new().hash_one(member);
    let all = texts.iter().enumerate().map(hash).fold(0, u64::wrapping_add);
    let among_others = |member: (usize, &String)| {
        let others = all.wrapping_sub(hash(member));
        let found = of_text(member.1).into_iter();
        found.map(move |it| Candidate { visible: format!("{} with {others}", it.visible), ..it })
    };
    texts.iter().enumerate().flat_map(among_others).collect()
}

fn of_text(text: &str) -> Vec<Candidate> {
    let has_letters = text.chars().any(char::is_alphabetic);
    if has_letters && let Ok(iban) = iban::parse(text) {
        return vec![Candidate::of_number(format!("{} {}", &iban[..2], tail(&iban, 4)), iban)];
    }
    let (mut found, mut longest) = (Vec::from_iter(of_short_address(text)), 0);
    for number in numbers(text) {
        longest = longest.max(number.len());
        if !is_short(&number) {
            of_number(&number, &mut found);
        } else if number.len() >= SHORT_DIGITS_MIN && !has_letters {
            // Nothing of a short number shows, so all of its length are one sweep.
            found.push(Candidate::of_text(format!("{} digits", number.len()), number));
        }
    }
    // The end of an address is its domain, which real traffic shares.
    let (word, domain) = text.rsplit_once('@').unwrap_or((text, ""));
    let length = word.chars().count();
    let is_word = length <= WORD_CHARS_MAX
        && !word.contains(|c: char| c.is_whitespace() || matches!(c, '.' | '/'));
    if has_letters && longest < ID_DIGITS_MIN && is_word {
        let visible = format!("{} of {length}{domain}", tail(word, 4));
        found.push(Candidate::of_text(visible, text.to_owned()));
    }
    found
}

fn of_short_address(text: &str) -> Option<Candidate> {
    let (local, domain) = email::parts(text)?;
    let length = Some(local.chars().count()).filter(|it| *it <= SWEPT_LOCAL_PART_CHARS_MAX)?;
    let visible = format!("{} and {length}@{domain}", local.chars().next()?);
    Some(Candidate::of_text(visible, text.to_owned()))
}

/// An expression can put more digits after a card, so each start of the number that is one counts.
fn of_number(number: &str, found: &mut Vec<Candidate>) {
    let cards = CARD_DIGITS.filter_map(|length| number.get(..length)).filter(|it| passes_luhn(it));
    let before = found.len();
    found.extend(cards.map(|card| {
        Candidate::of_number(
            format!("{} {}", &card[..bin_length(card.len())], tail(card, 4)),
            card.to_owned(),
        )
    }));
    let is_card = found[before..]
        .last()
        .is_some_and(|card| card.value.len() == number.len() || number.len() > *CARD_DIGITS.end());
    if !is_card || number.len() < COUNTED_BY_BIN_DIGITS_MIN {
        found.push(Candidate::of_number(shown_end(number).to_owned(), number.to_owned()));
    }
    // It is one guess in the total.
    found[before..].iter_mut().rev().skip(1).for_each(|it| it.is_number = false);
}

/// Runs of digits. Dashes and spaces do not end one.
fn numbers(text: &str) -> impl Iterator<Item = String> {
    let runs = text.split(|c: char| !(c.is_ascii_digit() || matches!(c, '-' | ' ')));
    runs.map(|run| run.replace(['-', ' '], "")).filter(|number| !number.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_has_one_visible_part_however_it_is_spelt() {
        for (text, wanted) in [
            ("587-31-9046", &["9046"][..]),
            ("5-87319-04 6", &["9046"]),
            ("4508750015741019", &["45087500 1019"]),
            ("4508750015741019122030", &["45087500 1019"]),
            ("4508750015741019|12|ann", &["45087500 1019"]),
            ("501800000009", &["501800 0009", "0009"]),
            ("4508750015741018", &["1018"]),
            ("99887766|021000021", &["7766", "0021"]),
            ("021000021/7305", &["0021", "4 digits"]),
            ("Ann2Lee@Example.com", &["2lee of 7example.com"]),
            ("Ann@example.com", &["a and 3@example.com", "ann of 3example.com"]),
            ("de89 3704 0044 0532 0130 00", &["DE 3000"]),
            ("+14155550100", &["0100"]),
            ("X12AB34C", &["b34c of 8"]),
            ("12 Main Street", &[]),
            ("https://a.example.com", &[]),
        ] {
            let found: Vec<_> = candidates(text).into_iter().map(|it| it.visible).collect();
            assert_eq!(found, wanted, "{text}");
        }
    }

    #[test]
    fn records_share_a_part_if_they_differ_in_one_member_or_hold_like_numbers() {
        for (a, b, is_shared) in [
            (r#"{"pin":"7829"}"#, r#"{"pin":"1111"}"#, true),
            (r#"{"a":"x y","pw":"kq321secret"}"#, r#"{"a":"x y","pw":"kq999secret"}"#, true),
            (r#"{"ssn":"587319046","z":"1"}"#, r#"{"ssn":"111-11-9046","z":"2"}"#, true),
            (r#"{"id":"X1204560","z":"1 a"}"#, r#"{"id":"X1214560","z":"2 b"}"#, true),
            (r#"{"no":"01204560","z":"1 a"}"#, r#"{"no":"01214560","z":"2 b"}"#, true),
            (r#"{"sum":"120000","n":"a b"}"#, r#"{"sum":"130000","n":"c d"}"#, false),
            (r#"{"at":1700000001000,"n":"a b"}"#, r#"{"at":1700000011000,"n":"c d"}"#, false),
            (r#"{"born":1980,"n":"a b"}"#, r#"{"born":1981,"n":"c d"}"#, false),
        ] {
            let shares = |own: &Candidate| candidates(b).iter().any(|it| it.visible == own.visible);
            assert_eq!(candidates(a).iter().any(shares), is_shared, "{a} {b}");
        }
    }
}
