//! What a message says of its body: its type, and the charset of its text.

use std::borrow::Cow;
use std::sync::LazyLock;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use mime::Mime;
use regex::bytes::Regex;

static XML_DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?-u)^<\?xml[^>]{1,60}encoding\s*=\s*["']([\w.:-]+)["']"#).expect("it is valid")
});

#[derive(Clone, Copy)]
pub struct Charset {
    encoding: &'static Encoding,
    /// The library reads ASCII and Latin-1 as Windows-1252, which has more characters.
    last: char,
}

impl Charset {
    /// By a byte-order mark, the header or XML's declaration, and else UTF-8. `None` if it is not known.
    pub fn declared(headers: &HeaderMap, body: &[u8]) -> Option<Self> {
        if let Some((encoding, _)) = Encoding::for_bom(body) {
            return Some(Self { encoding, last: char::MAX });
        }
        let in_xml = || {
            Some(
                str::from_utf8(XML_DECLARATION.captures(body)?.get(1)?.as_bytes()).ok()?.to_owned(),
            )
        };
        let label = parameter(headers, mime::CHARSET).or_else(in_xml).unwrap_or("utf-8".into());
        let last = match label.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "usascii" | "ascii" => '\x7f',
            "iso88591" | "latin1" | "l1" => '\u{ff}',
            _ => char::MAX,
        };
        Some(Self { encoding: Encoding::for_label_no_replacement(label.as_bytes())?, last })
    }

    pub fn is_utf8(self) -> bool {
        self.encoding == UTF_8
    }

    /// A byte-order mark stays. `None` unless it is text: UTF-16 that says nothing would pass for UTF-8, but for its zeros.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        let text = self.encoding.decode_without_bom_handling_and_without_replacement(bytes);
        text.filter(|text| !text.contains('\0'))
    }

    pub fn holds(self, text: &str) -> bool {
        text.chars().all(|c| c <= self.last) && self.encode(text).is_some()
    }

    /// `None` if it lacks a character.
    pub fn encode(self, text: &str) -> Option<Vec<u8>> {
        // The library writes no UTF-16.
        let units = |bytes: fn(u16) -> [u8; 2]| Some(text.encode_utf16().flat_map(bytes).collect());
        match self.encoding {
            encoding if encoding == UTF_16LE => units(u16::to_le_bytes),
            encoding if encoding == UTF_16BE => units(u16::to_be_bytes),
            encoding => Some(encoding.encode(text)).filter(|it| !it.2).map(|it| it.0.into_owned()),
        }
    }
}

pub fn media_type(headers: &HeaderMap) -> String {
    content_type(headers).split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

pub fn parameter(headers: &HeaderMap, name: mime::Name<'_>) -> Option<String> {
    // The parser takes no space before a semicolon, which HTTP allows.
    let tight = itertools::join(
        content_type(headers).split(';').map(str::trim).filter(|it| !it.is_empty()),
        ";",
    );
    tight.parse::<Mime>().ok()?.get_param(name).map(|value| value.to_string())
}

pub fn is_compressed(headers: &HeaderMap) -> bool {
    let is_none =
        |encoding: &[u8]| encoding.is_empty() || encoding.eq_ignore_ascii_case(b"identity");
    !headers.get_all(CONTENT_ENCODING).iter().all(|encoding| is_none(encoding.as_bytes()))
}

fn content_type(headers: &HeaderMap) -> &str {
    headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
