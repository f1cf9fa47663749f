//! Hides what a destination sends back of the secrets that it was sent.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem;
use regex::bytes::Regex;

use crate::budget;
use crate::domain::Result;
use crate::domain::json::string_length;

/// A shorter number turns up by chance, and its last four are most of it.
const MAIN_NUMBER_DIGITS_MIN: usize = 6;
/// In a value that has no type to say which number matters.
const OTHER_NUMBER_DIGITS_MIN: usize = 9;
const TEXT_BYTES_MIN: usize = 8;
const SHOWN_DIGITS: usize = 4;
/// A code is too short to know by itself, so it counts only after its name and some punctuation.
static BEFORE_CODE: LazyLock<Regex> = LazyLock::new(|| {
    let name = "(cv[cdnv2]2?|ccv|csc|cid|code|verification)[_ -]?(number)?";
    let (attributes, filler) = ("( [^<>]*>)?", "(%[0-9a-f]{2}|&quot;|cdata|value|[^a-z0-9])*");
    Regex::new(&format!("(?i-u){name}{attributes}{filler}$")).expect("it is valid")
});
const CODE_DISTANCE_MAX: usize = 128;
const COVER: u8 = b'X';
const GAP: u8 = b' ';

#[derive(Default)]
pub struct Echoes {
    numbers: BTreeSet<Vec<u8>>,
    codes: BTreeSet<String>,
    texts: BTreeSet<String>,
}

impl Echoes {
    pub fn add_number(&mut self, number: &str) {
        let digits: Vec<_> = number.bytes().filter(u8::is_ascii_digit).collect();
        self.numbers.extend(Some(digits).filter(|it| it.len() >= MAIN_NUMBER_DIGITS_MIN));
    }

    pub fn add_numbers_in(&mut self, text: &str) {
        let digits = digits_of(text.as_bytes());
        let found =
            digits.split(|byte| *byte == GAP).filter(|it| it.len() >= OTHER_NUMBER_DIGITS_MIN);
        self.numbers.extend(found.map(<[u8]>::to_vec));
    }

    pub fn add_code(&mut self, code: &str) {
        self.codes.extend((!code.is_empty()).then(|| code.to_owned()));
    }

    pub fn add_text(&mut self, text: &str) {
        self.texts.extend((text.len() >= TEXT_BYTES_MIN).then(|| text.to_owned()));
    }

    /// The length stays, except that in JSON a number that is covered gets quotes.
    pub fn hide(&self, text: &[u8], is_json: bool) -> Result<Vec<u8>> {
        let count = self.numbers.len() + self.codes.len() + self.texts.len();
        budget::work(text.len() / 64 + count * (1 + text.len() / 1_024))?;
        let mut hidden = text.to_vec();
        let digits = digits_of(text);
        let mut covered = digits.clone();
        for number in &self.numbers {
            for start in memmem::find_iter(&digits, number) {
                covered[start..start + number.len() - SHOWN_DIGITS].fill(COVER);
            }
        }
        for (place, digit) in digit_places(text).zip(covered) {
            place.into_iter().for_each(|at| hidden[at] = digit);
        }
        budget::work(self.codes.iter().map(|code| found(text, code).count()).sum::<usize>() / 4)?;
        let codes =
            self.codes.iter().flat_map(|code| found(text, code)).filter(|it| is_code(text, it));
        let texts = self.texts.iter().flat_map(|secret| found(text, secret));
        codes.chain(texts).for_each(|range| hidden[range].fill(COVER));
        Ok(if is_json && hidden != text { with_quotes(&hidden) } else { hidden })
    }
}

fn found<'a>(text: &'a [u8], part: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    memmem::find_iter(text, part).map(|start| start..start + part.len())
}

fn is_code(text: &[u8], range: &Range<usize>) -> bool {
    !text.get(range.end).is_some_and(u8::is_ascii_digit)
        && BEFORE_CODE.is_match(&text[range.start.saturating_sub(CODE_DISTANCE_MAX)..range.start])
}

/// The digits alone, with a gap after each number.
fn digits_of(text: &[u8]) -> Vec<u8> {
    digit_places(text).map(|place| place.map_or(GAP, |at| text[at])).collect()
}

/// `None` follows each number, which may have a separator between any two digits.
fn digit_places(text: &[u8]) -> impl Iterator<Item = Option<usize>> {
    let (mut at, mut is_in_number) = (0, false);
    std::iter::from_fn(move || {
        at += match text[at..] {
            _ if !is_in_number => text[at..].iter().position(u8::is_ascii_digit)?,
            [b'0'..=b'9', ..] => 0,
            [b' ' | b'-' | b'.' | b'+', b'0'..=b'9', ..] => 1,
            [b'%', b'2', b'0', b'0'..=b'9', ..] => 3,
            _ => {
                is_in_number = false;
                return Some(None);
            }
        };
        (at, is_in_number) = (at + 1, true);
        Some(Some(at - 1))
    })
}

fn with_quotes(json: &[u8]) -> Vec<u8> {
    let (mut out, mut rest) = (Vec::with_capacity(json.len() + 2), json);
    let is_numeric = |byte: &&u8| byte.is_ascii_digit() || b"X.+-".contains(byte);
    while let Some(first) = rest.first() {
        let length = match first {
            b'"' => string_length(rest),
            _ => rest.iter().take_while(is_numeric).count().max(1),
        };
        let part;
        (part, rest) = rest.split_at(length);
        let quote: &[u8] = if *first != b'"' && part.contains(&COVER) { b"\"" } else { b"" };
        out.extend([quote, part, quote].concat());
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_hidden_in_any_spelling_and_the_rest_stays() {
        let mut echoes = Echoes::default();
        echoes.add_number("4508750015741019");
        echoes.add_numbers_in(r#"{"ssn":"123-45-6789","zip":"94107"}"#);
        echoes.add_code("737");
        echoes.add_text("sk_processor");
        for (sent_back, wanted) in [
            (
                r#"{"n":"4508750015741019","amount":737}"#,
                r#"{"n":"XXXXXXXXXXXX1019","amount":737}"#,
            ),
            (r#"{"n":4508750015741019,"cvc":737}"#, r#"{"n":"XXXXXXXXXXXX1019","cvc":"XXX"}"#),
            (r#""2031 4508 7500 1574 1019 94107""#, r#""2031 XXXX XXXX XXXX 1019 94107""#),
            (r#""a=4508%207500+1574-1019&cvv2=737""#, r#""a=XXXX%20XXXX+XXXX-1019&cvv2=XXX""#),
            (r#""<SecurityCode>737</ 123456789""#, r#""<SecurityCode>XXX</ XXXXX6789""#),
            (
                r#""c%5Bcvc%5D=737&x=%22cvd%22%3A%22737""#,
                r#""c%5Bcvc%5D=XXX&x=%22cvd%22%3A%22XXX""#,
            ),
            (
                r#"{"verification_value":"737","code":1737}"#,
                r#"{"verification_value":"XXX","code":1737}"#,
            ),
            (r#""<a:cvc t='1'><![CDATA[737]]>""#, r#""<a:cvc t='1'><![CDATA[XXX]]>""#),
            (r#"{"name":"ccv","value":"737"}"#, r#"{"name":"ccv","value":"XXX"}"#),
            (r#""bad key \"sk_processor\" 7370""#, r#""bad key \"XXXXXXXXXXXX\" 7370""#),
        ] {
            assert_eq!(
                String::from_utf8(echoes.hide(sent_back.as_bytes(), true).unwrap()).unwrap(),
                wanted
            );
        }
    }
}
