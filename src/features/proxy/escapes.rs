//! How a value is spelt for each place where it can land.

use axum::http::HeaderValue;
use encoding_rs::WINDOWS_1252;
use itertools::Itertools;

use crate::domain::json::Json;
use crate::domain::{Error, Result};

/// Each way in which a value can be sent, or be sent back.
pub fn spellings(value: &str) -> impl Iterator<Item = String> + use<> {
    let (in_json, in_xml) = (in_json(value), xml_text(value.to_owned()).unwrap_or_default());
    let names = [("&#38;", "&amp;"), ("&#60;", "&lt;"), ("&#62;", "&gt;"), ("&#34;", "&quot;")];
    let named =
        names.iter().fold(in_xml.clone(), |text, (number, name)| text.replace(number, name));
    let in_xml = [named.replace("&#39;", "&apos;"), named.replace("&#39;", "'"), named, in_xml];
    let in_forms = [form_text(value.as_bytes()), form_text(&WINDOWS_1252.encode(value).0)];
    [json_in_ascii(&in_json), in_json, value.to_owned()]
        .into_iter()
        .chain(in_xml.into_iter().flat_map(|it| [xml_in_ascii(&it), it]))
        .chain(in_forms.into_iter().flat_map(|it| [it.replace('+', "%20"), it]))
        .unique()
}

pub fn in_json(value: &str) -> String {
    let quoted = Json::new(&value.into()).into_text();
    quoted[1..quoted.len() - 1].to_owned()
}

/// The same JSON, which any charset can then carry.
pub fn json_in_ascii(json: &str) -> String {
    let escape =
        |c: char| c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).join("");
    in_ascii(json, escape)
}

pub fn form_text(value: &[u8]) -> String {
    form_urlencoded::byte_serialize(value).collect()
}

pub fn xml_text(value: String) -> Result<String> {
    if value.contains(|c: char| c < ' ' && !"\t\n\r".contains(c)) {
        return Err(Error::invalid(
            "",
            "a value holds a control character, which XML cannot carry",
        ));
    }
    // One pass each, and `&` first.
    Ok("&<>\"'\t\n\r".chars().fold(value, |text, c| text.replace(c, &reference(c))))
}

pub fn xml_in_ascii(xml: &str) -> String {
    in_ascii(xml, reference)
}

/// For a place that has no escapes.
pub fn one_line(value: String) -> Result<String> {
    if value.contains(char::is_control) {
        let cause = "a value holds a line break or another control character, which only JSON, a form or XML can carry";
        return Err(Error::invalid("", cause));
    }
    Ok(value)
}

/// As UTF-8, which the library's conversion from text refuses.
pub fn header_value(text: &str) -> Result<HeaderValue> {
    HeaderValue::from_bytes(text.as_bytes()).map_err(Error::internal)
}

fn reference(c: char) -> String {
    format!("&#{};", u32::from(c))
}

fn in_ascii(text: &str, escape: impl Fn(char) -> String) -> String {
    text.chars().fold(String::with_capacity(text.len()), |mut out, c| {
        if c.is_ascii() {
            out.push(c)
        } else {
            out += &escape(c)
        }
        out
    })
}
