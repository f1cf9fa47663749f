//! Filters that select, cast, pad, hash or encode a value.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value as Json;
use serde_json_path::JsonPath;

use super::{Arguments, Function, Outcome, TOO_LARGE, UNFIT, charge, on_text};
use crate::expression::{RESULT_BYTES_MAX, cost, text_of};

pub const FILTERS: &[(&str, Function)] = &[
    ("to_json", |input, _| serde_json::to_string(input).map(Json::String).map_err(|_| UNFIT)),
    ("json", json_path),
    ("stringify", stringify),
    ("json_stringify", stringify),
    ("to_string", stringify),
    ("to_number", to_number),
    ("to_boolean", to_boolean),
    ("pad_left", |input, given| pad(input, given, |text, padding| padding + text)),
    ("pad_right", |input, given| pad(input, given, |text, padding| text.to_owned() + &padding)),
    ("hmac", hmac),
    ("to_base16", |input, _| encode(input, hex::encode_upper)),
    ("to_base64", |input, _| encode(input, |bytes| BASE64_STANDARD.encode(bytes))),
];

fn json_path(input: &Json, given: &Arguments<'_>) -> Outcome {
    let path = given.text(0);
    // Each union, descent or nested query multiplies the work, and one value needs few of them.
    let limits = [(",", 0), ("..", 1), ("$", 1), ("?", 2), ("(", 6)];
    if path.len() > 200 || limits.iter().any(|(part, max)| path.matches(part).count() > *max) {
        return Err("needs a simpler path");
    }
    // Parsing is slow, and slower for each parenthesis. A descent visits a value once for each level.
    let visits = if path.contains("..") { 16 } else { 1 };
    charge((500 << path.matches(['(', '?']).count()) + visits * cost::of_json(input))?;
    let path = JsonPath::parse(&path).map_err(|_| "needs a valid JSONPath")?;
    let found =
        path.query(input).at_most_one().map_err(|_| "must select one value, not several")?;
    Ok(found.cloned().unwrap_or_default())
}

fn stringify(input: &Json, _: &Arguments<'_>) -> Outcome {
    Ok(if input.is_null() { Json::Null } else { text_of(input).into() })
}

fn to_number(input: &Json, _: &Arguments<'_>) -> Outcome {
    let Json::String(text) = input else {
        return if input.is_null() || input.is_number() { Ok(input.clone()) } else { Err(UNFIT) };
    };
    let float = || serde_json::Number::from_f64(text.trim().parse().ok()?);
    text.trim().parse::<i64>().ok().map(Into::into).or_else(float).map(Json::Number).ok_or(UNFIT)
}

fn to_boolean(input: &Json, _: &Arguments<'_>) -> Outcome {
    if input.is_null() {
        return Ok(Json::Null);
    }
    text_of(input).trim().to_ascii_lowercase().parse().map(Json::Bool).map_err(|_| UNFIT)
}

fn pad(input: &Json, given: &Arguments<'_>, join: fn(&str, String) -> String) -> Outcome {
    let length = given.count(0)?;
    if length > RESULT_BYTES_MAX {
        return Err(TOO_LARGE);
    }
    let filler = given.character(1, ' ').to_string();
    on_text(input, |text| join(text, filler.repeat(length.saturating_sub(text.chars().count()))))
}

/// Gives an array of bytes, for `to_base16` or `to_base64`.
fn hmac(input: &Json, given: &Arguments<'_>) -> Outcome {
    fn sign<M: Mac + KeyInit>(key: &str, text: &str) -> Outcome {
        let mac = M::new_from_slice(key.as_bytes()).map_err(|_| UNFIT)?;
        Ok(mac.chain_update(text).finalize().into_bytes().to_vec().into())
    }
    let (key, text) = (given.text(1), text_of(input));
    match given.text(0).to_ascii_lowercase().replace('-', "").as_str() {
        _ if input.is_null() => Ok(Json::Null),
        _ if key.is_empty() => Err("needs an algorithm and a key"),
        "sha1" => sign::<Hmac<sha1::Sha1>>(&key, &text),
        "sha256" => sign::<Hmac<sha2::Sha256>>(&key, &text),
        "sha512" => sign::<Hmac<sha2::Sha512>>(&key, &text),
        _ => Err("knows sha-1, sha-256 and sha-512"),
    }
}

fn encode(input: &Json, encoding: fn(Vec<u8>) -> String) -> Outcome {
    match input {
        Json::Array(_) => serde_json::from_value(input.clone())
            .map(|bytes| encoding(bytes).into())
            .map_err(|_| UNFIT),
        _ => on_text(input, |text| encoding(text.into())),
    }
}
