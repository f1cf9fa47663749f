//! Keeps numbers as they were written.
//!
//! A tree holds any number but a 64-bit integer as a float, so it prints `1.10` as `1.1` and rounds
//! a long decimal. Data is checked and merged as a tree. When it becomes text again, each float is
//! copied from the text that it was read from.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Number, Value};

use super::Json;
use super::scan::numbers;
use crate::budget;
use crate::domain::{Error, Result, Text};

type RawMembers<'a> = BTreeMap<String, &'a RawValue>;

impl Json {
    /// As `new`, but each float is spelt as in the first of `sources` that has a value in its place.
    pub fn exact(value: &Value, sources: &[&str]) -> Result<Self> {
        let is_respelt = |text: &&str| {
            let _ = budget::work(text.len() / 32);
            numbers(text).any(|at| printed(&text[at]).is_some())
        };
        if !has_float(value) || !sources.iter().any(is_respelt) {
            return Ok(Self::new(value));
        }
        let mut out = String::new();
        write(value, sources, &mut out).map(|()| Self::from_text(out))
    }

    /// The member at `path` in `text`, if `value`, which was read from there, has a float.
    pub fn source_of(value: Option<&Value>, text: &[u8], path: &[&str]) -> Result<Option<Self>> {
        if !value.is_some_and(has_float) {
            return Ok(None);
        }
        budget::work(text.len() / 64)?;
        let member = |parent: &str, name: &&str| {
            Some(Self::from(*serde_json::from_str::<RawMembers>(parent).ok()?.get(*name)?))
        };
        let whole = Self::from_text(
            String::from_utf8(text.to_vec())
                .map_err(|_| Error::invalid("", "the JSON is not UTF-8"))?,
        );
        // serde also reads a struct from an array, in which nothing has a name.
        let found = path.iter().try_fold(whole, |parent, name| member(parent.text(), name));
        found.map(Some).ok_or_else(|| Error::invalid("", "must be an object"))
    }
}

impl<S: Text> Json<S> {
    /// The tree for expressions, in which a number that a float would round is text.
    pub fn lossless_value(&self) -> Value {
        self.quoting(|literal, printed| digits(printed) != digits(literal))
    }

    /// The tree for a table, in which a number that a float would print otherwise is text.
    pub fn verbatim_value(&self) -> Value {
        self.quoting(|_, _| true)
    }

    /// `is_text` gets each number that a tree would print otherwise, and what that would print.
    fn quoting(&self, is_text: impl Fn(&str, &str) -> bool) -> Value {
        let quote =
            |literal: &str| is_text(literal, &printed(literal)?).then(|| format!("\"{literal}\""));
        match map_numbers(self.text(), quote) {
            Cow::Borrowed(_) => self.value(),
            Cow::Owned(text) => Json::from_text(text).value(),
        }
    }

    /// A text that is the same for `1.10` and `1.1`.
    pub fn comparable(&self) -> Cow<'_, str> {
        map_numbers(self.text(), |literal| {
            printed(literal).filter(|printed| digits(printed) == digits(literal))
        })
    }
}

pub fn has_float(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_float),
        Value::Object(members) => members.values().any(has_float),
        _ => value.is_f64(),
    }
}

fn write(value: &Value, sources: &[&str], out: &mut String) -> Result<()> {
    budget::work(1 + sources.iter().map(|text| text.len()).sum::<usize>() / 64)?;
    match value {
        Value::Number(number) if number.is_f64() => {
            let literal = sources.first().map(|text| text.trim());
            match literal.filter(|text| text.parse().is_ok_and(|read: Number| read == *number)) {
                Some(literal) => *out += literal,
                None => *out += &number.to_string(),
            }
        }
        Value::Array(items) if has_float(value) => {
            let lists = parts::<Vec<&RawValue>>(sources);
            out.push('[');
            for (at, item) in items.iter().enumerate() {
                *out += if at == 0 { "" } else { "," };
                write(item, &texts(lists.iter().map(|list| list.get(at))), out)?;
            }
            out.push(']');
        }
        Value::Object(members) if has_float(value) => {
            let objects = parts::<RawMembers>(sources);
            out.push('{');
            for (at, (name, member)) in members.iter().enumerate() {
                *out += if at == 0 { "" } else { "," };
                *out += &format!("{}:", Value::from(name.as_str()));
                write(member, &texts(objects.iter().map(|object| object.get(name))), out)?;
            }
            out.push('}');
        }
        _ => *out += Json::new(value).text(),
    }
    Ok(())
}

/// Leaves out the sources that are another kind of value.
fn parts<'a, T: Deserialize<'a>>(sources: &[&'a str]) -> Vec<T> {
    sources.iter().filter_map(|text| serde_json::from_str(text).ok()).collect()
}

fn texts<'a>(found: impl Iterator<Item = Option<&'a &'a RawValue>>) -> Vec<&'a str> {
    found.flatten().map(|raw| raw.get()).collect()
}

/// How a tree would print the number, if not as it is written.
fn printed(literal: &str) -> Option<String> {
    let number = literal.parse::<Number>().ok().filter(Number::is_f64)?;
    Some(number.to_string()).filter(|printed| printed != literal)
}

/// The significant ones. A float is as near as can be, so if it has the same digits it is equal.
fn digits(literal: &str) -> String {
    let mantissa = literal.split(['e', 'E']).next().unwrap_or_default();
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}

/// `None` from `replace` keeps a number.
fn map_numbers(text: &str, replace: impl Fn(&str) -> Option<String>) -> Cow<'_, str> {
    let (mut out, mut copied) = (String::new(), 0);
    for at in numbers(text) {
        if let Some(new) = replace(&text[at.clone()]) {
            out.extend([&text[copied..at.start], &new]);
            copied = at.end;
        }
    }
    if copied == 0 { Cow::Borrowed(text) } else { Cow::Owned(out + &text[copied..]) }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn exact(text: &str) -> Json {
        Json::exact(&serde_json::from_str(text).unwrap(), &[text]).unwrap()
    }

    #[test]
    fn all_but_the_numbers_takes_one_form() {
        let sent = r#" {"b": [1.10, {"\u0061": -0}, "2.50 \" 3.0"], "a": 1E2, "c": 7, "c": 0.50} "#;
        assert_eq!(exact(sent).text(), r#"{"a":1E2,"b":[1.10,{"a":-0},"2.50 \" 3.0"],"c":0.50}"#);
    }

    #[test]
    fn only_a_number_that_a_float_rounds_is_text_to_an_expression() {
        let json = exact(r#"[1.10,1e2,0.00,12345678901234567.89,1e-400,true,"e"]"#);
        let seen = json!([1.1, 100.0, 0.0, "12345678901234567.89", "1e-400", true, "e"]);
        assert_eq!(json.lossless_value(), seen);
        assert_eq!(json.comparable(), r#"[1.1,100.0,0.0,12345678901234567.89,1e-400,true,"e"]"#);
    }
}
