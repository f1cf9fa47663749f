//! Liquid's standard filters on text, with the results that Ruby gives.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value as Json;

use super::{Arguments, Outcome, Standard, bounded, charge};
use crate::expression::{cost, text_of};

pub const FILTERS: &[Standard] = &[
    ("append", 1..=1, |input, given| Ok((text_of(input) + given.text(0)).into())),
    ("prepend", 1..=1, |input, given| Ok((given.text(0) + text_of(input)).into())),
    ("upcase", 0..=0, |input, _| Ok(text_of(input).to_uppercase().into())),
    ("downcase", 0..=0, |input, _| Ok(String::from_iter(lowercase(&text_of(input))).into())),
    ("capitalize", 0..=0, capitalize),
    ("strip", 0..=0, |input, _| Ok(text_of(input).trim_matches(is_padding).into())),
    ("lstrip", 0..=0, |input, _| Ok(text_of(input).trim_start_matches(is_padding).into())),
    ("rstrip", 0..=0, |input, _| Ok(text_of(input).trim_end_matches(is_padding).into())),
    ("strip_newlines", 0..=0, strip_newlines),
    ("remove", 1..=1, |input, given| replace(input, given, usize::MAX)),
    ("remove_first", 1..=1, |input, given| replace(input, given, 1)),
    ("replace", 1..=2, |input, given| replace(input, given, usize::MAX)),
    ("replace_first", 1..=2, |input, given| replace(input, given, 1)),
    ("split", 1..=1, split),
    ("truncate", 0..=2, truncate),
    ("escape", 0..=0, |input, _| unless_null(input, escape)),
    ("url_encode", 0..=0, |input, _| unless_null(input, url_encode)),
    ("url_decode", 0..=0, |input, _| unless_null(input, url_decode)),
];

/// A space is kept here, and then becomes `+`.
const URL_ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b' ').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

fn capitalize(input: &Json, _: &Arguments<'_>) -> Outcome {
    let text = text_of(input);
    let mut rest = text.chars();
    let first = rest.next().map(title_case).unwrap_or_default();
    Ok(first.chars().chain(lowercase(rest.as_str())).collect::<String>().into())
}

/// A letter that stands for two has only the first in upper case: `ß` is `Ss`.
fn title_case(letter: char) -> String {
    match letter {
        'Ǆ'..='ǆ' => 'ǅ'.into(),
        'Ǉ'..='ǉ' => 'ǈ'.into(),
        'Ǌ'..='ǌ' => 'ǋ'.into(),
        'Ǳ'..='ǳ' => 'ǲ'.into(),
        _ => {
            let mut upper = letter.to_uppercase();
            upper.next().into_iter().chain(upper.flat_map(char::to_lowercase)).collect()
        }
    }
}

/// Letter by letter, since Ruby has no rule for a final sigma.
fn lowercase(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_lowercase)
}

fn strip_newlines(input: &Json, _: &Arguments<'_>) -> Outcome {
    Ok(text_of(input).replace("\r\n", "\n").replace('\n', "").into())
}

fn replace(input: &Json, given: &Arguments<'_>, count_max: usize) -> Outcome {
    let (text, old, new) = (text_of(input), given.text(0), given.text(1));
    if !new.is_empty() {
        bounded(text.matches(&*old).take(count_max).count(), &new)?;
    }
    Ok(text.replacen(&*old, &new, count_max).into())
}

/// One space stands for any run of white space. Empty items at the end are left out.
fn split(input: &Json, given: &Arguments<'_>) -> Outcome {
    let (text, separator) = (text_of(input), given.text(0));
    let mut parts: Vec<&str> = match &*separator {
        " " => text.split(is_space).filter(|part| !part.is_empty()).collect(),
        "" => text.split_inclusive(|_| true).collect(),
        separator => text.split(separator).collect(),
    };
    while parts.pop_if(|last| last.is_empty()).is_some() {}
    // Charged before they are copied, since one short text can become a great many items.
    charge(parts.len() * cost::NODE).map(|()| parts.into())
}

fn truncate(input: &Json, given: &Arguments<'_>) -> Outcome {
    unless_null(input, |text| {
        let length = given.integer(0)?.unwrap_or(50);
        let ellipsis = if given.0.len() > 1 { given.text(1) } else { "...".into() };
        let length = usize::try_from(length).ok();
        if length.is_some_and(|length| text.chars().count() <= length) {
            return Ok(text.to_owned());
        }
        let kept = length.unwrap_or(0).saturating_sub(ellipsis.chars().count());
        Ok(text.chars().take(kept).chain(ellipsis.chars()).collect())
    })
}

fn escape(text: &str) -> Outcome<String> {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    Ok(entities.into_iter().fold(text.to_owned(), |text, (c, entity)| text.replace(c, entity)))
}

fn url_encode(text: &str) -> Outcome<String> {
    Ok(utf8_percent_encode(text, URL_ESCAPED).to_string().replace(' ', "+"))
}

fn url_decode(text: &str) -> Outcome<String> {
    let spaced = text.replace('+', " ");
    let decoded = percent_decode_str(&spaced).decode_utf8();
    decoded.map(Into::into).map_err(|_| "gives bytes that are not UTF-8")
}

fn unless_null(input: &Json, change: impl FnOnce(&str) -> Outcome<String>) -> Outcome {
    if input.is_null() { Ok(Json::Null) } else { change(&text_of(input)).map(Json::String) }
}

/// Ruby's white space is ASCII only.
pub fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t'..='\r')
}

fn is_padding(c: char) -> bool {
    is_space(c) || c == '\0'
}
