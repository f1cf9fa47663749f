//! The part of a guessed value that masks show, and that the guesses of a sweep therefore share.

use crate::domain::checksum::passes_luhn;
use crate::domain::text::folded;
use crate::expression::{bin_length, is_short, tail};

const CARD_DIGITS: std::ops::RangeInclusive<usize> = 12..=19;
/// Text with a number this long is a guess at the number, whatever stands beside it.
const ID_DIGITS_MIN: usize = 9;
/// Shorter numbers are too few to protect, and too common as months and days.
const SHORT_DIGITS_MIN: usize = 3;

#[derive(Hash, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct Candidate {
    pub visible: String,
    pub value: String,
}

/// A text can hold several secrets, as a bank's fingerprint does, and is a guess at each of them.
/// No spelling that a secret can be matched by changes its candidate.
pub fn candidates(text: &str) -> Vec<Candidate> {
    let text = folded(text);
    let has_letters = text.chars().any(char::is_alphabetic);
    let mut found = Vec::new();
    let mut longest = 0;
    for number in numbers(&text) {
        longest = longest.max(number.len());
        if !is_short(&number) {
            of_number(&number, &mut found);
        } else if number.len() >= SHORT_DIGITS_MIN && !has_letters {
            // Nothing of a short number shows, so all of its length are one sweep.
            found.push(Candidate { visible: format!("{} digits", number.len()), value: number });
        }
    }
    // The end of JSON is punctuation, which all values share.
    if has_letters && longest < ID_DIGITS_MIN && !text.starts_with(['{', '[']) {
        let visible = match text.rsplit_once('@') {
            Some((user, host)) => format!("{}@{host}", tail(user, 4)),
            None => format!("text {}", tail(&text, 4)),
        };
        found.push(Candidate { visible, value: text.into_owned() });
    }
    found
}

/// An expression can put more digits after a card, so each start of the number that is one counts.
fn of_number(number: &str, found: &mut Vec<Candidate>) {
    let cards = CARD_DIGITS.filter_map(|length| number.get(..length)).filter(|it| passes_luhn(it));
    let before = found.len();
    found.extend(cards.map(|card| Candidate {
        visible: format!("{} {}", &card[..bin_length(card.len())], tail(card, 4)),
        value: card.to_owned(),
    }));
    let is_card = found[before..]
        .last()
        .is_some_and(|card| card.value.len() == number.len() || number.len() > *CARD_DIGITS.end());
    if !is_card {
        found.push(Candidate { visible: tail(number, 4).to_owned(), value: number.to_owned() });
    }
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
            (r#"{"age":41,"ssn":"587319046","z":"0001"}"#, &["9046"]),
            ("4508750015741019", &["45087500 1019"]),
            ("4508750015741019122030", &["45087500 1019"]),
            ("4508750015741019|12|ann", &["45087500 1019"]),
            ("4508750015741018", &["1018"]),
            ("99887766|021000021", &["7766", "0021"]),
            ("021000021/7305", &["0021", "4 digits"]),
            ("Ann.Lee@Example.com", &[".lee@example.com"]),
            ("X12AB34C", &["text b34c"]),
            ("value 123", &["text  123"]),
            (r#"{"plan":"gold"}"#, &[]),
        ] {
            let found: Vec<_> = candidates(text).into_iter().map(|it| it.visible).collect();
            assert_eq!(found, wanted, "{text}");
        }
    }
}
