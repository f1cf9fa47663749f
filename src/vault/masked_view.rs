//! Writes a masked token's native JSON straight from its encoding.
//!
//! Most pages are of such tokens, and decoding and viewing one costs several times as much. The
//! property test holds these bytes equal to those of `Shown::into_view`.

use serde::Serialize;

use crate::backend::skim::Texts;
use crate::domain::Timestamp;
use crate::domain::time::is_ahead;
use crate::domain::token::PaymentStatus;
use crate::keys::BorrowedToken;

struct Writer<'a>(&'a mut Vec<u8>);

pub fn write_masked(token: &BorrowedToken<'_>, revision: u64, now: Timestamp, out: &mut Vec<u8>) {
    let (out, record) = (&mut Writer(out), &token.record);
    out.raw(br#"{"id":"#).text(token.id.as_bytes());
    out.raw(br#","revision":"#).value(revision);
    out.raw(br#","type":""#).raw(token.kind.name().as_bytes());
    match is_ahead(record.expiry, now) {
        true => out.raw(br#"","status":"active""#),
        false => out.raw(br#"","status":"archived""#),
    };
    out.raw(br#","containers":"#).list(token.containers);
    out.raw(br#","metadata":"#).map(token.metadata);
    out.raw(br#","tags":"#).list(record.tags);
    out.raw(br#","collection":"#).text(record.collection);
    out.optional(br#","object_id":"#, record.object_id.map(str::as_bytes), Writer::text);
    out.optional(br#","subtenant":"#, record.subtenant, Writer::text);
    out.optional(br#","expires_at":"#, record.expires_at, Writer::time);
    out.optional(br#","archived_at":"#, record.archived_at, Writer::time);
    out.optional(br#","effective_expires_at":"#, record.expiry, Writer::time);
    out.raw(br#","strategy":"#).value(token.strategy);
    out.raw(br#","scope":"#).text(token.scope);
    out.optional(br#","search_indexes":"#, token.search_indexes, Writer::list);
    out.raw(br#","fingerprint":""#).raw(&token.fingerprint.digits()).raw(b"\"");
    out.optional(br#","last4":"#, token.last4, Writer::text);
    out.optional(br#","brand":"#, token.brand.map(|brand| brand.name().as_bytes()), Writer::text);
    out.optional(br#","card_expiry":"#, token.card_expiry, |out, month| {
        out.raw(b"\"").digits::<4>(month.year()).raw(b"-").digits::<2>(month.number()).raw(b"\"")
    });
    let status = Some(token.payment_status).filter(|status| *status != PaymentStatus::Valid);
    out.optional(br#","payment_status":"#, status, Writer::value);
    out.optional(br#","last_used":"#, token.last_used, Writer::time);
    out.raw(br#","created_at":"#).time(token.created.at);
    out.raw(br#","created_by":"#).uuid(token.created.by);
    out.optional(br#","modified_at":"#, token.modified.map(|stamp| stamp.at), Writer::time);
    out.optional(br#","modified_by":"#, token.modified.map(|stamp| stamp.by), Writer::uuid);
    out.optional(br#","data":"#, token.masked, Writer::raw);
    out.optional(br#","mask":"#, token.mask, Writer::raw);
    out.raw(b"}");
}

impl Writer<'_> {
    #[inline(always)]
    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    #[inline(always)]
    fn optional<T>(
        &mut self,
        name: &[u8],
        value: Option<T>,
        write: impl FnOnce(&mut Self, T) -> &mut Self,
    ) {
        if let Some(value) = value {
            write(self.raw(name), value);
        }
    }

    fn value(&mut self, value: impl Serialize) -> &mut Self {
        serde_json::to_writer(&mut *self.0, &value).expect("texts, times and names fit a vector");
        self
    }

    fn text(&mut self, text: &[u8]) -> &mut Self {
        match text.iter().fold(false, |any, byte| any | matches!(byte, ..b' ' | b'"' | b'\\')) {
            true => self.value(String::from_utf8_lossy(text)),
            false => self.raw(b"\"").raw(text).raw(b"\""),
        }
    }

    fn list(&mut self, texts: Texts<'_>) -> &mut Self {
        self.raw(b"[");
        for (at, text) in texts.enumerate() {
            self.0.extend((at > 0).then_some(b','));
            self.text(text);
        }
        self.raw(b"]")
    }

    fn map(&mut self, texts: Texts<'_>) -> &mut Self {
        self.raw(b"{");
        for (at, text) in texts.enumerate() {
            self.0.extend((at > 0).then_some(if at % 2 == 0 { b',' } else { b':' }));
            self.text(text);
        }
        self.raw(b"}")
    }

    fn time(&mut self, time: Timestamp) -> &mut Self {
        self.raw(b"\"");
        time.write(self.0);
        self.raw(b"\"")
    }

    fn uuid(&mut self, id: uuid::Uuid) -> &mut Self {
        let mut text = [0; uuid::fmt::Hyphenated::LENGTH];
        id.hyphenated().encode_lower(&mut text);
        self.raw(b"\"").raw(&text).raw(b"\"")
    }

    fn digits<const N: usize>(&mut self, number: i32) -> &mut Self {
        let digit = |at: usize| b'0' + (number / 10_i32.pow((N - 1 - at) as u32) % 10) as u8;
        self.raw(&std::array::from_fn::<_, N, _>(digit))
    }
}
