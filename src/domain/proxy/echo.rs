//! Hides what a destination sends back of the secrets that it was sent.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;
use std::sync::LazyLock;

use itertools::{Either, Itertools};
use memchr::memmem;
use regex::bytes::Regex;

use crate::budget;
use crate::domain::Result;
use crate::domain::json::string_length;

/// A shorter number or text turns up inside others by chance, so it counts only where it stands apart.
const NUMBER_DIGITS_MIN: usize = 7;
/// Longer ones are account numbers, whose copies would each have a count of their own.
const CODE_DIGITS_MAX: usize = 4;
const TEXT_BYTES_MIN: usize = 8;
const SHOWN_DIGITS: usize = 4;
static NAME_OF_CODE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new("(?i-u)(cv[cdnv2]2?|ccv|csc|cid|code|verification|pin)[_ -]?(number|value)?$")
        .expect("it is valid")
});
/// Only so much of a secret's shape is compared, which bounds the work.
const SHAPE_BYTES_MAX: usize = 42;
const NAME_BYTES_MAX: usize = 64;
const COVER: u8 = b'X';
const GAP: u8 = b' ';

#[derive(Clone, Default)]
pub struct Echoes {
    /// Of each main number, its count of digits and its last four. Every number that has those is
    /// hidden, or a caller could have candidates echoed and see which one is.
    numbers: BTreeSet<(usize, Vec<u8>)>,
    /// The digits of the other long numbers, of which no mask shows the end.
    whole_numbers: BTreeSet<String>,
    texts: BTreeSet<String>,
    /// These count only where they stand apart.
    short: BTreeSet<String>,
    /// Those of them whose letters and digits come from an encoding, and so say nothing of their shape.
    encoded: BTreeSet<String>,
    /// The other secrets that have a digit, each after its source. Counted by the secret
    /// alone, a caller's own token would tell whether it has the same.
    guessable: BTreeSet<(String, String)>,
    source: String,
    /// The digits of that source's main number.
    main_number: Vec<u8>,
    /// All that has the shape of one of these is hidden.
    shapes: BTreeSet<String>,
    /// For a short number that went out only as JSON strings: the names of those members.
    /// A bare number under another name is then an amount or a count.
    sent_as_string: BTreeMap<String, BTreeSet<Vec<u8>>>,
}

impl Echoes {
    pub fn is_short(secret: &str) -> bool {
        let digits = secret.bytes().filter(u8::is_ascii_digit).count();
        if is_number(secret) { digits < NUMBER_DIGITS_MIN } else { secret.len() < TEXT_BYTES_MIN }
    }

    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
            && [&self.whole_numbers, &self.texts, &self.short].iter().all(|it| it.is_empty())
    }

    /// Names the token or the entry from which the next secrets come.
    pub fn take_from(&mut self, source: &str) {
        source.clone_into(&mut self.source);
        self.main_number.clear();
    }

    pub fn add(&mut self, secret: &str) {
        match (is_number(secret), Self::is_short(secret)) {
            _ if secret.is_empty() => return,
            (true, false) => return self.add_numbers_in(secret),
            (true, true) if secret.len() > CODE_DIGITS_MAX => {
                self.short.insert(secret.to_owned());
                return self.hide_all_like(secret);
            }
            (_, true) => _ = self.short.insert(secret.to_owned()),
            (false, false) => {
                self.add_numbers_in(secret);
                self.texts.insert(secret.to_owned());
            }
        }
        self.add_guessable(secret);
    }

    /// For what a filter has cut or encoded.
    pub fn add_encoded(&mut self, secret: &str) {
        if Self::is_short(secret) || is_number(secret) {
            return self.add(secret);
        }
        self.short.insert(secret.to_owned());
        self.encoded.insert(secret.to_owned());
        self.guessable.insert((self.source.clone(), secret.to_owned()));
    }

    /// For what the proxy itself has made of a secret, such as a signature. No caller can have its rivals tried.
    pub fn add_made(&mut self, text: &str) {
        let known = if Self::is_short(text) { &mut self.short } else { &mut self.texts };
        known.extend(Some(text.to_owned()).filter(|text| !text.is_empty()));
    }

    /// A token's main number, whose last four every mask shows.
    pub fn add_main_number(&mut self, number: &str) {
        let digits: Vec<_> = number.bytes().filter(u8::is_ascii_digit).collect();
        if digits.len() < NUMBER_DIGITS_MIN || !is_number(number) {
            return self.add(number);
        }
        self.numbers.insert((digits.len(), digits[digits.len() - SHOWN_DIGITS..].to_vec()));
        self.main_number = digits;
    }

    pub fn add_numbers_in(&mut self, text: &str) {
        for digits in digits_of(text.as_bytes()).split(|byte| *byte == GAP) {
            if digits.len() >= NUMBER_DIGITS_MIN && *digits != self.main_number {
                let number: String = digits.iter().copied().map(char::from).collect();
                self.add_guessable(&number);
                self.whole_numbers.insert(number);
            }
        }
    }

    /// For the body as the caller wrote it, and as it goes out.
    pub fn note_request(&mut self, written: &[u8], filled: &[u8], is_json: bool) {
        for secret in self.short.iter().filter(|it| is_json && is_number(it)) {
            let names_in = |body| {
                let places = found(body, secret).filter(|at| is_apart(body, at));
                places.map(|at| name_before(body, at.start).to_vec()).counts()
            };
            // An amount that the caller wrote is no secret, though it may be equal.
            let own = names_in(written);
            let names =
                names_in(filled).into_iter().filter(|(name, count)| own.get(name) != Some(count));
            let names: BTreeSet<_> = names.map(|(name, _)| name).collect();
            if !names.is_empty() && !names.contains(&[][..]) {
                self.sent_as_string.insert(secret.clone(), names);
            }
        }
    }

    pub fn guessable(&self) -> impl Iterator<Item = &(String, String)> {
        self.guessable.iter()
    }

    /// With a digit for each digit and a letter for each letter, wherever the secret itself would be found.
    pub fn shaped_like<'a>(
        &'a self,
        text: &'a [u8],
        secret: &'a str,
        is_json: bool,
    ) -> impl Iterator<Item = Range<usize>> {
        if secret.len() >= NUMBER_DIGITS_MIN && secret.bytes().all(|byte| byte.is_ascii_digit()) {
            return Either::Left(numbers_in(text, secret.len(), |_| true));
        }
        let (is_encoded, is_short) = (self.encoded.contains(secret), self.short.contains(secret));
        let class = move |byte: &u8| match byte {
            b'0'..=b'9' | b'+' | b'/' | b'-' | b'_' if is_encoded => b'a',
            b'0'..=b'9' => b'0',
            _ if byte.is_ascii_alphabetic() => b'a',
            _ => *byte,
        };
        let shape = move |bytes: &'a [u8]| bytes.iter().take(SHAPE_BYTES_MAX).map(class);
        let starts =
            text.windows(secret.len()).positions(move |it| shape(it).eq(shape(secret.as_bytes())));
        let places = starts.map(|start| start..start + secret.len());
        Either::Right(
            places.filter(move |at| !is_short || self.is_echo_at(secret, text, at, is_json)),
        )
    }

    pub fn hide_all_like(&mut self, secret: &str) {
        self.shapes.insert(secret.to_owned());
    }

    /// The length stays, except that in JSON a number that is covered gets quotes.
    pub fn hide(&self, text: &[u8], is_json: bool) -> Result<Vec<u8>> {
        let count = self.numbers.len() + self.short.len() + self.texts.len() + self.shapes.len();
        budget::work(text.len() / 64 + count * (1 + text.len() / 1_024))?;
        budget::work((self.whole_numbers.len() + self.shapes.len()) * (1 + text.len() / 64))?;
        let mut hidden = text.to_vec();
        let digits = digits_of(text);
        let mut covered = digits.clone();
        for (length, end) in &self.numbers {
            let finder = memmem::Finder::new(end);
            // One end can overlap the next, as in 1111111.
            let ends = std::iter::successors(finder.find(&digits), |at| {
                Some(at + 1 + finder.find(&digits[at + 1..])?)
            });
            for at in ends {
                budget::work(1)?;
                let number = at.checked_sub(length - SHOWN_DIGITS).map(|start| start..at);
                number
                    .filter(|it| !digits[it.clone()].contains(&GAP))
                    .into_iter()
                    .for_each(|it| covered[it].fill(COVER));
            }
        }
        for (place, digit) in digit_places(text).zip(covered) {
            place.into_iter().for_each(|at| hidden[at] = digit);
        }
        for secret in &self.short {
            budget::work(found(text, secret).count() / 4)?;
            let echoes =
                found(text, secret).filter(|at| self.is_echo_at(secret, text, at, is_json));
            echoes.for_each(|at| hidden[at].fill(COVER));
        }
        let texts = self.texts.iter().flat_map(|secret| found(text, secret));
        let rivals = self.shapes.iter().flat_map(|secret| self.shaped_like(text, secret, is_json));
        let numbers = (self.whole_numbers.iter())
            .flat_map(|secret| numbers_in(text, secret.len(), |it| it == secret.as_bytes()));
        for at in texts.chain(numbers).chain(rivals) {
            budget::work(at.len() / 256)?;
            hidden[at].fill(COVER);
        }
        Ok(if is_json && hidden != text { with_quotes(&hidden) } else { hidden })
    }

    fn add_guessable(&mut self, secret: &str) {
        if secret.contains(|c: char| c.is_ascii_digit()) {
            self.guessable.insert((self.source.clone(), secret.to_owned()));
        }
    }

    fn is_echo_at(&self, short: &str, text: &[u8], at: &Range<usize>, is_json: bool) -> bool {
        is_apart(text, at) && !(is_json && self.is_unrelated(short, text, at))
    }

    /// Whether it is a member's bare number, under a name that says nothing of the secret.
    fn is_unrelated(&self, secret: &str, json: &[u8], at: &Range<usize>) -> bool {
        let (name, before) = (name_before(json, at.start), json[..at.start].trim_ascii_end());
        let is_bare = before.ends_with(b"\":") && !before.ends_with(b"\\\":");
        self.sent_as_string
            .get(secret)
            .is_some_and(|names| is_bare && !names.contains(name) && !NAME_OF_CODE.is_match(name))
    }
}

/// Whether the text has one of these runs of digits, with or without separators.
pub fn holds_any_number(text: &[u8], numbers: &HashSet<Vec<u8>>) -> Result<bool> {
    let (digits, lengths) = (digits_of(text), numbers.iter().map(Vec::len).unique().collect_vec());
    budget::work(lengths.len() * (1 + digits.len() / 16))?;
    Ok(lengths.into_iter().any(|length| digits.windows(length).any(|it| numbers.contains(it))))
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit() || b" -+.".contains(&byte))
}

/// Of the JSON member whose value starts here. Empty if none does.
fn name_before(json: &[u8], start: usize) -> &[u8] {
    let before = &json[start.saturating_sub(NAME_BYTES_MAX)..start];
    let before = before.strip_suffix(b"\"").unwrap_or(before).trim_ascii_end();
    before
        .strip_suffix(b"\":")
        .and_then(|it| it.rsplit(|byte| *byte == b'"').next())
        .unwrap_or_default()
}

/// An escape before it, such as `%3A` or `\n`, ends in a letter or a digit, and still parts it.
fn is_apart(text: &[u8], at: &Range<usize>) -> bool {
    let is_word = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    let before = &text[..at.start];
    let follows_escape =
        matches!(before, [.., b'%', _, _] | [.., b'\\', _] | [.., b'\\', b'u', _, _, _, _]);
    // As in an amount or a date.
    let is_joined = matches!(before, [.., b'0'..=b'9', b'.' | b'-'])
        || matches!(text[at.end..], [b'.' | b'-', b'0'..=b'9', ..]);
    !is_joined && !is_word(text.get(at.end)) && (follows_escape || !is_word(before.last()))
}

fn found<'a>(text: &'a [u8], part: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    memmem::find_iter(text, part).map(|start| start..start + part.len())
}

/// Each place where so many digits follow each other, with or without separators, and are wanted.
fn numbers_in(
    text: &[u8],
    length: usize,
    is_wanted: impl Fn(&[u8]) -> bool,
) -> impl Iterator<Item = Range<usize>> {
    let (places, digits) = (digit_places(text).collect_vec(), digits_of(text));
    let mut run = 0;
    (0..places.len()).filter_map(move |last| {
        run = places[last].map_or(0, |_| run + 1);
        let first = (run >= length)
            .then(|| last + 1 - length)
            .filter(|it| is_wanted(&digits[*it..=last]))?;
        Some(places[first]?..places[last]? + 1)
    })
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
            [0xc2, 0xa0, b'0'..=b'9', ..] => 2,
            [b'%', b'2', b'0', b'0'..=b'9', ..] | [0xe2, 0x80, 0xaf, b'0'..=b'9', ..] => 3,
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
        echoes.add_main_number("4508750015741019");
        echoes.add_numbers_in(r#"{"ssn":"123-45-6789","zip":"94107"}"#);
        echoes.add("737");
        echoes.add("sk_processor");
        echoes.note_request(br#"{"amount":737}"#, br#"{"cvc":"737","amount":737}"#, true);
        for (sent_back, wanted) in [
            (
                r#"{"n":"4508750015741019","amount":737}"#,
                r#"{"n":"XXXXXXXXXXXX1019","amount":737}"#,
            ),
            (r#"{"n":4508750015741019,"cvc":737}"#, r#"{"n":"XXXXXXXXXXXX1019","cvc":"XXX"}"#),
            (r#""2031 4508 7500 1574 1019 94107""#, r#""2031 XXXX XXXX XXXX 1019 94107""#),
            (r#""a=4508%207500+1574-1019&cvv2=737""#, r#""a=XXXX%20XXXX+XXXX-1019&cvv2=XXX""#),
            (r#""<SecurityCode>737</ 123456789""#, r#""<SecurityCode>XXX</ XXXXXXXXX""#),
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
