//! A shown token as the JSON of a `TokenView`.
//!
//! Stored JSON is copied as the text that it is, where a serializer would parse it again.

use serde::Serialize;

use super::Shown;
use crate::domain::json::Json;
use crate::domain::token::{PaymentStatus, Record};
use crate::domain::{Result, Text, Timestamp};
use crate::protocol::view::TokenStatus;

/// Writes the members of one object. Their names need no escapes.
struct Members<'a> {
    out: &'a mut Vec<u8>,
    separator: u8,
}

impl<S: Text> Shown<S> {
    pub fn view(&self, now: Timestamp) -> Result<Json> {
        Json::written(|out| self.write_view(now, out))
    }

    pub fn write_view(&self, now: Timestamp, out: &mut Vec<u8>) {
        let (token, mut members) = (&self.token, Members::new(out));
        let status = if token.is_active(now) { TokenStatus::Active } else { TokenStatus::Archived };
        write_text(members.begin("id"), &token.id);
        members.add("revision", self.revision);
        members.add_ascii("type", Some(token.kind.name()));
        members.add("status", status);
        write_list(members.begin("containers"), b"[]", &token.containers, |out, it| {
            write_text(out, it)
        });
        write_list(members.begin("metadata"), b"{}", &token.metadata, |out, (key, value)| {
            write_text(out, key);
            out.push(b':');
            write_text(out, value);
        });
        write_list(members.begin("tags"), b"[]", token.tags(), write_text);
        members.add_record(&token.records[0]);
        if token.is_shared() {
            write_list(members.begin("records"), b"[]", &token.records, |out, record| {
                Members::new(out).add_record(record);
                out.push(b'}');
            });
        }
        members.add_time("effective_expires_at", token.expiry());
        members.add("strategy", token.strategy);
        write_text(members.begin("scope"), &token.scope);
        members.add_some("search_indexes", token.expressions.search_indexes.as_ref());
        members.add_ascii("fingerprint", self.fingerprint.map(|it| it.digits()));
        members.add_text("last4", token.derived.last4.as_deref());
        members.add_ascii("brand", token.derived.brand.map(|brand| brand.name()));
        members.add_ascii("card_expiry", token.derived.card_expiry.map(|month| month.to_string()));
        members.add_some(
            "payment_status",
            Some(token.payment.status).filter(|it| *it != PaymentStatus::Valid),
        );
        members.add_some("last_used", token.payment.last_used);
        for (at, by, stamp) in [
            ("created_at", "created_by", Some(token.created)),
            ("modified_at", "modified_by", token.modified),
        ] {
            let Some(stamp) = stamp else { continue };
            members.add_time(at, Some(stamp.at));
            members.add_ascii(
                by,
                Some(stamp.by.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer())),
            );
        }
        for (name, json) in
            [("data", self.data()), ("mask", token.expressions.mask.as_ref().map(Json::borrowed))]
        {
            json.iter().for_each(|json| members.begin(name).extend(json.text().as_bytes()));
        }
        out.push(b'}');
    }
}

impl<'a> Members<'a> {
    fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, separator: b'{' }
    }

    fn add_record(&mut self, record: &Record<impl Text>) {
        write_text(self.begin("collection"), &record.collection);
        self.add_text("object_id", record.object_id.as_deref());
        self.add_text("subtenant", record.subtenant.as_deref());
        self.add_time("expires_at", record.expires_at);
        self.add_time("archived_at", record.archived_at);
    }

    #[inline(always)]
    fn add(&mut self, name: &str, value: impl Serialize) {
        serde_json::to_writer(self.begin(name), &value)
            .expect("a vector takes texts, times and names");
    }

    #[inline(always)]
    fn add_some(&mut self, name: &str, value: Option<impl Serialize>) {
        value.into_iter().for_each(|value| self.add(name, value));
    }

    fn add_text(&mut self, name: &str, text: Option<&str>) {
        text.into_iter().for_each(|text| write_text(self.begin(name), text));
    }

    #[inline(always)]
    fn add_time(&mut self, name: &str, time: Option<Timestamp>) {
        if let Some(time) = time {
            self.begin(name).push(b'"');
            time.write(self.out);
            self.out.push(b'"');
        }
    }

    /// For a text of our own, which needs no escapes.
    #[inline(always)]
    fn add_ascii(&mut self, name: &str, text: Option<impl AsRef<[u8]>>) {
        if let Some(text) = text {
            let out = self.begin(name);
            [b"\"", text.as_ref(), b"\""].iter().for_each(|part| out.extend_from_slice(part));
        }
    }

    #[inline(always)]
    fn begin(&mut self, name: &str) -> &mut Vec<u8> {
        self.out.extend([std::mem::replace(&mut self.separator, b','), b'"']);
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }
}

fn write_text(out: &mut Vec<u8>, text: &str) {
    match text.bytes().fold(false, |any, byte| any | matches!(byte, ..b' ' | b'"' | b'\\')) {
        true => serde_json::to_writer(out, text).expect("a vector takes any text"),
        false => {
            [b"\"", text.as_bytes(), b"\""].iter().for_each(|part| out.extend_from_slice(part))
        }
    }
}

fn write_list<T>(
    out: &mut Vec<u8>,
    brackets: &[u8; 2],
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T),
) {
    out.push(brackets[0]);
    for (at, item) in items.into_iter().enumerate() {
        out.extend((at > 0).then_some(b','));
        write(out, item);
    }
    out.push(brackets[1]);
}
