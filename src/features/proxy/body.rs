//! Fills the expressions of a body, by its type and in its charset. None goes out unfilled.

use std::sync::LazyLock;

use hyper::HeaderMap;
use hyper::header::{CONTENT_LENGTH, HeaderName, HeaderValue};
use itertools::Itertools;
use memchr::memmem;
use regex::bytes::Regex;

use super::charset::{Charset, is_compressed, media_type, parameter};
use super::escapes::{form_text, json_in_ascii, one_line, xml_in_ascii, xml_text};
use crate::budget;
use crate::domain::json::{self, Json};
use crate::domain::{Error, Result};
use crate::vault::{Placeholders, Subjects};

pub const FORM: &str = "application/x-www-form-urlencoded";

/// In ASCII, UTF-16 or UTF-32. Two braces alone turn up in any picture.
static EXPRESSION: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)\{\x00{0,3}\{(?:\x00{0,3}[ -~]){3,}\x00{0,3}\}\x00{0,3}\}")
        .expect("it is valid")
});

pub fn has_expression(bytes: &[u8]) -> bool {
    EXPRESSION.is_match(bytes)
}

/// `None` if it stays as it is.
pub fn fill_body(
    values: &mut Placeholders<impl Subjects>,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<Option<Vec<u8>>> {
    if is_compressed(headers) && !body.is_empty() {
        return Err(unfilled("the body is compressed, and may hide one"));
    }
    match parameter(headers, mime::BOUNDARY)
        .filter(|_| media_type(headers).starts_with("multipart/"))
    {
        Some(boundary) => fill_parts(values, &boundary, body).map(Some),
        None => fill_part(values, headers, body),
    }
}

/// curl calls any body a form unless it is told otherwise.
pub fn is_json(media_type: &str, body: &[u8]) -> bool {
    let starts_so = matches!(body.trim_ascii_start().first(), Some(b'{' | b'['));
    media_type.ends_with("json")
        || (starts_so && json::parse_outline::<serde::de::IgnoredAny>(body).is_ok())
}

/// A name or a value of a form. `None` if it is not in the charset.
pub fn form_decoded(text: &str, charset: Charset) -> Option<String> {
    charset.decode(&form_bytes(text)).map(String::from)
}

pub fn form_encoded(value: &str, charset: Charset) -> Result<String> {
    let bytes = charset.encode(value).filter(|_| charset.holds(value));
    bytes.map(|bytes| form_text(&bytes)).ok_or_else(lacking)
}

pub fn form_bytes(text: &str) -> Vec<u8> {
    percent_encoding::percent_decode_str(&text.replace('+', " ")).collect()
}

pub fn unfilled(cause: &str) -> Error {
    Error::invalid("", format!("an expression cannot be filled, since {cause}"))
}

/// All but the filled parts stays byte for byte.
fn fill_parts(
    values: &mut Placeholders<impl Subjects>,
    boundary: &str,
    body: &[u8],
) -> Result<Vec<u8>> {
    let (delimiter, mut start) = (format!("\r\n--{boundary}"), 0);
    let mut out = Vec::with_capacity(body.len());
    for end in memmem::find_iter(body, &delimiter).chain([body.len()]) {
        budget::work(4)?;
        let part = &body[std::mem::replace(&mut start, end)..end];
        let head_length = memmem::find(part, b"\r\n\r\n").map_or(part.len(), |at| at + 4);
        let (head, content) = part.split_at(head_length);
        let headers = headers_in(head);
        if has_expression(head) {
            return Err(unfilled(
                "it is not in the content of a part, or the lines do not end in CRLF",
            ));
        }
        let filled = fill_part(values, &headers, content)?;
        let is_encoded = headers.get("content-transfer-encoding").is_some_and(|it| {
            !["7bit", "8bit", "binary"]
                .iter()
                .any(|plain| it.as_bytes().eq_ignore_ascii_case(plain.as_bytes()))
        });
        match &filled {
            Some(_) if is_encoded => return Err(unfilled("its part has a transfer encoding")),
            Some(text) if memmem::find(text, &delimiter.as_bytes()[2..]).is_some() => {
                return Err(unfilled("its value holds the boundary"));
            }
            Some(text) if headers.contains_key(CONTENT_LENGTH) => {
                out.extend(with_length(head, text.len()))
            }
            _ => out.extend_from_slice(head),
        }
        out.extend_from_slice(filled.as_deref().unwrap_or(content));
    }
    Ok(out)
}

fn fill_part(
    values: &mut Placeholders<impl Subjects>,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<Option<Vec<u8>>> {
    budget::work(body.len() / 64)?;
    let (media_type, charset) = (media_type(headers), Charset::declared(headers, body));
    let decoded =
        charset.and_then(|it| it.decode(body)).filter(|_| !media_type.starts_with("multipart/"));
    let Some((charset, decoded)) = charset.zip(decoded) else {
        let has_one = (charset.is_none() && !body.is_empty() && !body.is_ascii())
            || has_expression(body)
            || (media_type == FORM
                && has_expression(&Vec::from_iter(percent_encoding::percent_decode(body))));
        let cause =
            "it lies in a nested multipart, or in what is not text in a declared, known charset";
        return if has_one { Err(unfilled(cause)) } else { Ok(None) };
    };
    let text = decoded.trim_start_matches('\u{feff}');
    let is_json = is_json(&media_type, text.as_bytes());
    let carried = |text: String, in_ascii: fn(&str) -> String| {
        if charset.is_utf8() { text } else { in_ascii(&text) }
    };
    let filled = match &*media_type {
        FORM if !is_json => {
            let pairs = text.split('&').map(|pair| fill_pair(values, pair, charset));
            pairs.process_results(|mut pairs| pairs.join("&"))?
        }
        _ if !text.contains("{{") && !charset.is_utf8() && has_expression(body) => {
            return Err(unfilled("the body is not in its declared charset"));
        }
        _ if !text.contains("{{") => return Ok(None),
        _ if is_json => carried(fill_json(values, text)?, json_in_ascii),
        _ if media_type.ends_with("xml") || text.trim_start().starts_with('<') => {
            let filled =
                values.in_text(text, |value| Ok(carried(xml_text(value)?, xml_in_ascii)))?;
            // It may be read as text or as XML again, and one of the two would get another value.
            if references_in_cdata(&filled) > references_in_cdata(text) {
                return Err(unfilled("it lies in CDATA, and its value needs an escape"));
            }
            filled
        }
        _ => values.in_text(text, |value| {
            one_line(Some(value).filter(|it| charset.holds(it)).ok_or_else(lacking)?)
        })?,
    };
    // UTF-16 needs its mark, and some JSON parsers refuse UTF-8's.
    let mark = if charset.is_utf8() { "" } else { &decoded[..decoded.len() - text.len()] };
    charset.encode(&[mark, &filled].concat()).map(Some).ok_or_else(lacking)
}

fn references_in_cdata(xml: &str) -> usize {
    let sections = xml.split("]]>").filter_map(|before| before.split_once("<![CDATA["));
    sections.map(|(_, content)| content.matches("&#").count()).sum()
}

fn fill_json(values: &mut Placeholders<impl Subjects>, text: &str) -> Result<String> {
    let filled = values.in_json(text.as_bytes())?;
    if has_expression(json::map_strings(text, |_| Ok(Some(Json::null())))?.text().as_bytes()) {
        return Err(unfilled("it lies in the name of a member"));
    }
    Ok(filled.into_text())
}

fn fill_pair(
    values: &mut Placeholders<impl Subjects>,
    pair: &str,
    charset: Charset,
) -> Result<String> {
    let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
    if has_expression(&form_bytes(name)) {
        return Err(unfilled(
            "it lies in the name of a form's field; set Content-Type if this is no form",
        ));
    }
    if memmem::find(&form_bytes(value), b"{{").is_none() {
        return Ok(pair.to_owned());
    }
    let value = form_decoded(value, charset);
    let value =
        value.ok_or_else(|| unfilled("its field is not in the declared charset, or else UTF-8"))?;
    Ok(format!("{name}={}", form_encoded(&values.in_text(&value, Ok)?, charset)?))
}

fn headers_in(head: &[u8]) -> HeaderMap {
    let pair = |line: &[u8]| {
        let (name, value) = line.split_at(memchr::memchr(b':', line)?);
        HeaderName::from_bytes(name).ok().zip(HeaderValue::from_bytes(value[1..].trim_ascii()).ok())
    };
    // A map takes only so many, and a part has few.
    head.split(|byte| *byte == b'\n').filter_map(pair).take(64).collect()
}

/// OkHttp gives each part a length.
fn with_length(head: &[u8], length: usize) -> Vec<u8> {
    let is_length = |line: &[u8]| line.to_ascii_lowercase().starts_with(b"content-length:");
    let own = format!("Content-Length: {length}\r\n");
    let lines = head.split_inclusive(|byte| *byte == b'\n');
    lines.flat_map(|line| if is_length(line) { own.as_bytes() } else { line }).copied().collect()
}

fn lacking() -> Error {
    unfilled("its value has a character that the body's charset lacks")
}
