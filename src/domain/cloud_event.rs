//! CloudEvents 1.0, as another spelling of our own events.

use std::borrow::Cow;
use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use memchr::memmem::Finder;
use percent_encoding::percent_decode;
use serde_json::Value;
use serde_json::value::RawValue;

use super::json::{self, Json, Members};
use super::{Error, Result};
use crate::protocol::event::EventType;

const VERSION: &str = "specversion";
const HEADER_PREFIX: &str = "ce-";
static MENTION: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(VERSION));

/// Whether the header is one of binary mode.
pub fn is_attribute(header: &str) -> bool {
    header.get(..HEADER_PREFIX.len()).is_some_and(|start| start.eq_ignore_ascii_case(HEADER_PREFIX))
}

/// The structured form of a message in binary mode. `None` if it is in another.
pub fn from_binary<'a>(
    headers: impl Iterator<Item = (&'a str, &'a [u8])>,
    body: &[u8],
) -> Result<Option<Json>> {
    let (mut event, mut media_type) = (Members::new(), None);
    for (name, value) in headers {
        if name.eq_ignore_ascii_case("content-type") {
            media_type = str::from_utf8(value).ok();
        } else if is_attribute(name) {
            let text = percent_decode(value)
                .decode_utf8()
                .map_err(|_| Error::invalid(name, "must be UTF-8"))?;
            let attribute = name[HEADER_PREFIX.len()..].to_ascii_lowercase();
            if event.insert(attribute, Json::of(&text)?).is_some() {
                return Err(Error::invalid(name, "is given twice"));
            }
        }
    }
    // A structured message may repeat its attributes as headers.
    if event.is_empty()
        || media_type.is_some_and(|it| it.trim_start().starts_with("application/cloudevents"))
    {
        return Ok(None);
    }
    event.get(VERSION).ok_or_else(|| Error::required("ce-specversion"))?;
    if !body.trim_ascii().is_empty() {
        event.insert("data".to_owned(), parsed("data", body)?);
    }
    Ok(Some(Json::object(&event)))
}

/// Our own form of an event. Any other text stays as it is.
pub fn as_event(text: &[u8]) -> Result<Cow<'_, [u8]>> {
    let members = MENTION.find(text).and_then(|_| parsed("", text).ok()?.members());
    match members.filter(|members| members.contains_key(VERSION)) {
        Some(members) => Ok(Cow::Owned(Attributes(members).into_event()?.into_text().into_bytes())),
        None => Ok(Cow::Borrowed(text)),
    }
}

struct Attributes(Members);

impl Attributes {
    fn into_event(mut self) -> Result<Json> {
        if self.required(VERSION)? != "1.0" {
            return Err(Error::invalid(VERSION, "must be 1.0"));
        }
        // No URI has a space, so no two pairs give one id.
        let source = self.required("source")?.replace('%', "%25").replace(' ', "%20");
        let (id, kind) = (format!("{source} {}", self.required("id")?), self.kind()?);
        let (subject, data) = match kind {
            EventType::ObjectCreated => ("object_id", "fields"),
            EventType::ObjectUpdated | EventType::ObjectDeleted => ("object_id", "object"),
            EventType::CollectionCreated => ("collection", "schema"),
            _ => ("token_id", "token"),
        };
        let mut event =
            Members::from([("id".into(), Json::of(&id)?), ("type".into(), Json::of(&kind)?)]);
        let is_wanted = |json: &Json| json.text() != "{}" || kind.fields().0.contains(&data);
        event.extend(self.data()?.filter(is_wanted).map(|json| (data.into(), json)));
        for (attribute, field) in
            [("time", "occurred_at"), ("collection", "collection"), ("subject", subject)]
        {
            event.extend(self.take(attribute).map(|json| (field.into(), json)));
        }
        // A header has only text.
        for (attribute, field) in
            [("ifrevision", "if_revision"), ("forallowners", "for_all_owners")]
        {
            let Some(json) = self.take(attribute) else { continue };
            let typed = json.string().and_then(|text| text.parse::<Value>().ok());
            event.insert(field.into(), typed.as_ref().map_or(json, Json::new));
        }
        // Other extensions, such as `traceparent`, are for those who carry the event.
        let is_extension =
            |name: &&String| name.bytes().all(|it| it.is_ascii_lowercase() || it.is_ascii_digit());
        if self.0.keys().any(|name| {
            !is_extension(&name)
                || ["token", "object", "tokenid", "objectid"].contains(&name.as_str())
        }) {
            let cause = "has an attribute that it cannot have; the vault reads subject, time, data, collection, ifrevision and forallowners";
            return Err(Error::invalid("", cause));
        }
        Ok(Json::object(&event))
    }

    /// Ours, alone or after a dotted prefix.
    fn kind(&mut self) -> Result<EventType> {
        let whole = self.required("type")?;
        let start = whole.rmatch_indices('.').nth(1).map_or(0, |(at, _)| at + 1);
        json::convert(&whole[start..].into()).map_err(|error| error.under("type"))
    }

    fn data(&mut self) -> Result<Option<Json>> {
        match (self.take("data"), self.text("data_base64")?) {
            (data, None) => Ok(data),
            (None, Some(text)) => {
                let bytes = BASE64_STANDARD
                    .decode(text)
                    .map_err(|_| Error::invalid("data_base64", "must be base64"))?;
                parsed("data_base64", &bytes).map(Some)
            }
            (Some(_), Some(_)) => Err(Error::invalid("data_base64", "cannot stand beside data")),
        }
    }

    fn take(&mut self, name: &str) -> Option<Json> {
        self.0.remove(name).filter(|json| json.text() != "null")
    }

    fn text(&mut self, name: &str) -> Result<Option<String>> {
        self.take(name)
            .map(|json| json.string().ok_or_else(|| Error::invalid(name, "must be a string")))
            .transpose()
    }

    fn required(&mut self, name: &str) -> Result<String> {
        self.text(name)?.filter(|text| !text.is_empty()).ok_or_else(|| Error::required(name))
    }
}

fn parsed(field: &str, text: &[u8]) -> Result<Json> {
    json::parse_outline::<&RawValue>(text).map(Json::from).map_err(|error| error.under(field))
}
