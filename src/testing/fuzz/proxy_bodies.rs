//! The input's first line is a `Content-Type`, and the rest is the body of a call through the proxy.

use std::collections::BTreeMap;

use axum::http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use memchr::memmem;
use serde::de::IgnoredAny;

use super::{Target, assert_no_secret, owned, split_line};
use crate::budget::{Budget, MemoryPool, Venue};
use crate::domain::Result;
use crate::domain::json::Json;
use crate::domain::proxy::Location;
use crate::features::proxy::fill_body;
use crate::vault::{Placeholders, Subjects};

pub const TARGET: Target = Target {
    name: "proxy_bodies",
    run,
    seeds: || owned(SEEDS),
    words: b"{{ }} {{a}} %7B%7B %7D%7D | upcase ; charset= utf-16le latin1 ascii shift_jis boundary= \
        multipart/mixed application/json text/xml \r\n \r\n--b \r\n\r\n Content-Length: \
        Content-Transfer-Encoding: <?xml encoding=\" \xef\xbb\xbf \xff\xfe \x00 \xe9 & = \" \\ \\u007b [ ] ,",
};

const SEEDS: &[&str] = &[
    "application/json\n{\"cards\":[{\"number\":\"{{ a }}\"},{\"number\":1.10}],\"b\":\"é {{ a | upcase }}\"}",
    "application/x-www-form-urlencoded; charset=latin1\nn=%7B%7B+a+%7D%7D&m=%E9",
    "text/xml\n<?xml version=\"1.0\" encoding=\"US-ASCII\"?><a b=\"{{ a }}\">{{ a }}</a>",
    "multipart/form-data; boundary=b\n--b\r\nContent-Length: 7\r\n\r\n{{ a }}\r\n--b--\r\n",
];
/// It has each character that some format must escape, and a number that no error may repeat.
const VALUE: &str = "\"<&=é\\ 4111111111111111";

struct AnyToken;

impl Subjects for AnyToken {
    const BYTES_MAX: usize = 1 << 20;

    fn find(&mut self, _: &str) -> Result<Option<(Json, BTreeMap<String, String>)>> {
        Ok(Some((Json::of(&VALUE)?, BTreeMap::new())))
    }
}

fn run(input: &[u8]) -> bool {
    let (media_type, body) = split_line(input);
    let Ok(value) = HeaderValue::from_bytes(media_type) else { return false };
    let is_json = |text: &[u8]| serde_json::from_slice::<IgnoredAny>(text).is_ok();
    let headers = HeaderMap::from_iter([(CONTENT_TYPE, value)]);
    let filled = Budget::new(Venue::Background, &MemoryPool::new(usize::MAX)).run_copy(|| {
        check_locations(body);
        fill_body(&mut Placeholders::new(AnyToken), &headers, body)
    });
    match filled.map_err(assert_no_secret) {
        Ok(Some(filled)) if media_type == b"application/json" && is_json(body) => {
            assert!(is_json(&filled), "a value breaks out of its string");
        }
        Ok(Some(filled))
            if media_type == b"application/x-www-form-urlencoded" && !is_json(body) =>
        {
            let fields = |text: &[u8]| memchr::memchr_iter(b'&', text).count();
            let is_form = !body.starts_with(b"\xef\xbb\xbf") && body.is_ascii();
            assert!(!is_form || fields(&filled) == fields(body), "a value adds a field");
        }
        Ok(Some(_)) => {}
        Ok(None) => assert!(memmem::find(body, b"{{ a }}").is_none(), "it goes out unfilled"),
        Err(()) => return false,
    }
    true
}

/// What a partner's call would have tokenized.
fn check_locations(body: &[u8]) {
    let (text, mut places) = (String::from_utf8_lossy(body), Vec::new());
    let location: Location = "$.cards[*].number".parse().unwrap();
    if location.find_in(&text, &mut places).is_ok() {
        for place in places {
            assert!(
                serde_json::from_str::<IgnoredAny>(&text[place]).is_ok(),
                "a place cuts a value"
            );
        }
    }
}
