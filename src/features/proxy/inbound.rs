//! Puts tokens in place of the secrets in a call's body. A body that may still hold one is never sent on.

use std::collections::HashSet;
use std::ops::Range;

use bytes::Bytes;
use itertools::Itertools;
use serde_json::value::RawValue;

use super::Relay;
use super::body::{FORM, form_decoded, form_encoded, is_json};
use super::charset::{Charset, is_compressed, media_type};
use super::escapes::json_in_ascii;
use crate::access::Caller;
use crate::domain::data::main_number;
use crate::domain::json::{self, Json};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::proxy::{Tokenizing, holds_any_number};
use crate::domain::{Error, Result};
use crate::vault::{Layout, NewToken, Vault};

/// A shorter number turns up by chance.
const REPEATED_DIGITS_MIN: usize = 9;

/// A value in the body, with the transform that names it.
struct Found<'a> {
    place: Range<usize>,
    data: Json,
    by: &'a Tokenizing<'a>,
    /// That transform's place in the list.
    at: usize,
}

/// It stores all of the tokens, or none.
pub async fn tokenized(
    vault: &Vault,
    maker: &Caller,
    relay: &Relay,
    transforms: &[Tokenizing<'_>],
) -> Result<Bytes> {
    let mut parameters = form_urlencoded::parse(relay.query.as_bytes());
    if parameters.any(|(name, _)| transforms.iter().any(|by| by.location.names_field(&name))) {
        return Err(refused("a location is in the URL, where no transform reaches"));
    }
    if relay.body.is_empty() {
        return Ok(Bytes::new());
    }
    let charset =
        Charset::declared(&relay.headers, &relay.body).filter(|_| !is_compressed(&relay.headers));
    let decoded = charset.and_then(|it| Some((it, it.decode(&relay.body)?)));
    let (charset, decoded) =
        decoded.ok_or_else(|| refused("it is compressed, or is not text in its charset"))?;
    let (text, media_type) = (decoded.trim_start_matches('\u{feff}'), media_type(&relay.headers));
    let is_json = is_json(&media_type, text.as_bytes());
    if !is_json && (media_type != FORM || !is_form(text)) {
        return Err(refused("it is neither JSON nor a URL-encoded form"));
    }
    let found = find(text, transforms, (!is_json).then_some(charset))?;
    if found.is_empty() {
        return Ok(relay.body.clone());
    }
    let rest = all_else(relay, spliced(text, &found, std::iter::repeat("/".to_owned())));
    let read = |take: &mut dyn FnMut(NewToken) -> Result<()>| {
        let mut numbers = HashSet::default();
        for it in &found {
            let new = new_token(relay, it)?;
            numbers.extend(long_number(&new, &it.data));
            take(new)?;
        }
        if holds_any_number(&rest, &numbers)? {
            return Err(refused(
                "the call also has a tokenized number where no transform names it",
            ));
        }
        let slots = format!("[{}]", found.iter().map(|_| Layout::ID).join(","));
        RawValue::from_string(slots).map(Layout).map_err(Error::internal)
    };
    let ids = vault.create_tokens(maker, read, None, |_: &_| Ok(Json::null())).await?;
    let spell = |id: String| match is_json {
        true => Ok(json_in_ascii(Json::of(&id)?.text())),
        false => form_encoded(&id, charset),
    };
    let ids: Vec<_> =
        json::parse::<Vec<String>>(ids.text().as_bytes())?.into_iter().map(spell).try_collect()?;
    let whole = [&decoded[..decoded.len() - text.len()], &spliced(text, &found, ids)].concat();
    charset.encode(&whole).map(Bytes::from).ok_or_else(|| refused("its charset cannot be written"))
}

/// In the order of the text. `form` is the charset of a form, and `None` for JSON.
fn find<'a>(
    text: &str,
    transforms: &'a [Tokenizing<'a>],
    form: Option<Charset>,
) -> Result<Vec<Found<'a>>> {
    let mut found = Vec::new();
    for (at, by) in transforms.iter().enumerate() {
        let mut places = Vec::new();
        let is_there = match form {
            Some(charset) => find_in_form(text, by, charset, &mut places)?,
            None => by.location.find_in(text, &mut places)?,
        };
        if !is_there && !by.is_optional {
            return Err(refused(&format!("it lacks the location of request_transforms[{at}]")));
        }
        if found.len() + places.len() > EVENTS_MAX {
            return Err(Error::TooLarge(format!("a call may make {EVENTS_MAX} tokens at most")));
        }
        for place in places {
            let value = &text[place.clone()];
            let data = match form {
                Some(charset) => Json::of(
                    &form_decoded(value, charset)
                        .ok_or_else(|| refused("a field is not in its charset"))?,
                )?,
                None => json::parse_outline::<&RawValue>(value.as_bytes())?.into(),
            };
            found.push(Found { place, data, by, at });
        }
    }
    found.sort_by_key(|it| it.place.start);
    match found.iter().tuple_windows().any(|(a, b)| a.place.end > b.place.start) {
        true => Err(refused("two request_transforms name one value")),
        false => Ok(found),
    }
}

/// An empty field stays empty, as a null does in JSON.
fn find_in_form(
    text: &str,
    by: &Tokenizing<'_>,
    charset: Charset,
    places: &mut Vec<Range<usize>>,
) -> Result<bool> {
    let (mut end, mut is_there) = (0, false);
    for pair in text.split('&') {
        crate::budget::work(1)?;
        end += pair.len() + 1;
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        if form_decoded(name, charset).is_some_and(|name| by.location.names_field(&name)) {
            is_there = true;
            places.extend(Some(end - 1 - value.len()..end - 1).filter(|it| !it.is_empty()));
        }
    }
    Ok(is_there)
}

/// curl calls any body a form unless it is told otherwise.
fn is_form(text: &str) -> bool {
    let mut names = text.trim_end().split('&').filter_map(|pair| pair.split('=').next());
    !names.any(|name| name.contains(|c: char| c.is_whitespace() || "<>{}\"".contains(c)))
}

/// What will be sent beside the tokens, without percent-encoding.
fn all_else(relay: &Relay, body: String) -> Vec<u8> {
    let headers = relay.headers.values().map(|value| value.as_bytes());
    let parts =
        [&body, &relay.path, &relay.query].map(|it| it.as_bytes()).into_iter().chain(headers);
    let plain = parts.collect_vec().join(&b'\n');
    // A `%` that escapes nothing would eat two digits.
    [&plain, &b"\n"[..], &percent_encoding::percent_decode(&plain).collect_vec()].concat()
}

fn long_number(new: &NewToken, sent: &Json) -> Option<Vec<u8>> {
    let data = new.fields.kind.zip(new.fields.data.as_ref());
    let number = data.and_then(|(kind, data)| main_number(kind, data)).unwrap_or(sent.text());
    Some(number.bytes().filter(u8::is_ascii_digit).collect_vec())
        .filter(|it| it.len() >= REPEATED_DIGITS_MIN)
}

fn new_token(relay: &Relay, found: &Found<'_>) -> Result<NewToken> {
    let fields = found.by.token.iter().map(|(name, value)| (name.clone(), Json::new(value)));
    let request = Json::object(&fields.chain([("data".into(), found.data.clone())]).collect());
    let mut new = (relay.shapes.request)(request.text().as_bytes())?;
    new.path = format!("request_transforms[{}]", found.at);
    Ok(new)
}

fn spliced(text: &str, found: &[Found<'_>], values: impl IntoIterator<Item = String>) -> String {
    let (mut out, mut done) = (String::with_capacity(text.len()), 0);
    for (Found { place, .. }, value) in found.iter().zip(values) {
        out.extend([&text[done..place.start], &value]);
        done = place.end;
    }
    out + &text[done..]
}

fn refused(cause: &str) -> Error {
    Error::invalid("", format!("the body cannot be tokenized, since {cause}"))
}
