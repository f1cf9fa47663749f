//! Tokens as the events that would make them again in another vault.

use std::collections::BTreeMap;

use serde::Serialize;

use super::reader::is_page_full;
use super::{Reader, Shown};
use crate::access::Omission;
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::json::Json;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::token::{DEFAULT_SCOPE, PaymentStatus, Record, Strategy};
use crate::domain::{Ordinal, Result, Timestamp, Token, TokenType};
use crate::index::Stored;
use crate::protocol::event::{Event, EventType, ObjectFields, Usage};
use crate::protocol::state::TokenState;
use crate::query::Query;

const PURPOSE: &str = "export";

/// All of a page but its events.
#[derive(Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Exported {
    /// The tokens that this page has passed, those left out included.
    pub tokens: u64,
    /// The tokens that follow it.
    pub remaining: u64,
    /// Those left out because their value is not stored.
    pub one_way: u64,
    /// Those that have `masked_data` in place of `data`, and cannot be published.
    pub masked: u64,
    /// Those whose value lies in their object's fields, which no event carries.
    pub pointers: u64,
    /// What the caller's rights may keep out.
    pub omitted: Vec<Omission>,
    pub next: Option<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum ExportedEvent<'a> {
    Token(Box<Created<'a>>),
    Object(Box<Event>),
}

/// A `token.created` whose JSON stays text.
#[derive(Serialize)]
pub struct Created<'a> {
    id: String,
    #[serde(rename = "type")]
    kind: EventType,
    token_id: &'a str,
    occurred_at: Timestamp,
    token: Fields<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<TokenState>,
}

#[derive(Serialize)]
struct Fields<'a> {
    #[serde(rename = "type")]
    kind: TokenType,
    #[serde(flatten)]
    data: Data<'a>,
    containers: &'a [String],
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    metadata: &'a BTreeMap<String, String>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    tags: &'a [String],
    collection: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    object_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subtenant: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    strategy: Option<Strategy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    search_indexes: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mask: Option<&'a Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fingerprint_expression: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<PaymentStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    usage: Option<Usage>,
}

/// A mask has a name of its own, so that no vault takes it for the secret.
#[derive(Serialize)]
enum Data<'a> {
    #[serde(rename = "data")]
    Plain(Option<&'a Json>),
    #[serde(rename = "masked_data")]
    Masked(Option<&'a Json>),
}

impl Reader<'_> {
    /// Oldest first, and none that was created after the first page. `write` says how many bytes it made.
    pub fn export(
        &self,
        query: Query,
        cursor: Option<&str>,
        mut write: impl FnMut(ExportedEvent<'_>) -> Result<usize>,
    ) -> Result<Exported> {
        let permission = Permission::TokenSearch;
        self.caller.require(permission)?;
        budget::require_background()?;
        let resumed =
            cursor.map(|cursor| self.open_cursor::<[[u8; 4]; 2]>(PURPOSE, "cursor", cursor));
        let resumed = resumed.transpose()?.map(|range| range.map(Ordinal::from_be_bytes));
        let [mut from, end] = resumed.unwrap_or([0, self.snapshot.head.next_ordinal]);
        let matches = self.visible(permission, query)?.into_bitmap();
        let mut page =
            Exported { omitted: self.caller.omissions(permission), ..Exported::default() };
        let mut bytes = 0;
        for ordinal in matches.range(from..end).take(PAGE_TOKENS_MAX) {
            from = ordinal + 1;
            let Some(stored) = self.open::<Token>(ordinal)? else { continue };
            page.tokens += 1;
            if stored.value.strategy == Strategy::PciOneway {
                page.one_way += 1;
            } else {
                let id = self.event_id(&stored, "");
                let expiries =
                    stored.value.records.iter().filter_map(|it| self.expiry(&stored, it));
                let expiries: Vec<_> = expiries.collect();
                let shown = self.show(permission, stored)?;
                page.masked += u64::from(shown.transform < Transform::Reveal);
                page.pointers += u64::from(shown.token.strategy == Strategy::Pointer);
                bytes += write(ExportedEvent::Token(Box::new(created(id, &shown))))?;
                for event in expiries {
                    bytes += write(ExportedEvent::Object(Box::new(event)))?;
                }
            }
            if is_page_full(bytes) {
                break;
            }
        }
        page.remaining = matches.range_cardinality(from..end);
        let rest = (page.remaining > 0).then(|| [from, end].map(Ordinal::to_be_bytes));
        page.next = rest.map(|rest| self.seal_cursor(PURPOSE, &rest)).transpose()?;
        Ok(page)
    }

    /// The same in every export of this state, so that publishing twice stores it once.
    fn event_id(&self, stored: &Stored<Token>, part: &str) -> String {
        let place = format!("{} {}", stored.ordinal, stored.position);
        let digest = self.blinder().digest(Subject::ChangeId, &[PURPOSE, &place, part]);
        format!("export-{}", hex::encode(digest))
    }

    /// The event that gives a record's object its expiry, if that has one.
    fn expiry(&self, stored: &Stored<Token>, record: &Record) -> Option<Event> {
        let (expires_at, object_id) = (record.object_expires_at?, record.object_id.clone()?);
        Some(Event {
            id: Some(self.event_id(stored, &format!("{} {object_id}", record.collection))),
            collection: Some(record.collection.clone()),
            object_id: Some(object_id),
            object: Some(ObjectFields { expires_at: Some(Some(expires_at)) }),
            ..Event::new(EventType::ObjectUpdated)
        })
    }
}

fn created(id: String, shown: &Shown) -> Created<'_> {
    let (token, record) = (&shown.token, &shown.token.records[0]);
    let is_plain = shown.transform == Transform::Reveal;
    let fields = Fields {
        kind: token.kind,
        data: if is_plain { Data::Plain(shown.data()) } else { Data::Masked(shown.data()) },
        containers: &token.containers,
        metadata: &token.metadata,
        tags: &record.tags,
        collection: &record.collection,
        object_id: record.object_id.as_deref(),
        subtenant: record.subtenant.as_deref(),
        expires_at: record.expires_at,
        strategy: Some(token.strategy).filter(|strategy| *strategy != Strategy::default()),
        scope: Some(token.scope.as_str()).filter(|scope| *scope != DEFAULT_SCOPE),
        search_indexes: token.expressions.search_indexes.as_deref(),
        mask: token.expressions.mask.as_ref(),
        fingerprint_expression: token.expressions.fingerprint.as_deref(),
        status: Some(token.payment.status).filter(|status| *status != PaymentStatus::Valid),
        usage: token.payment.last_used.map(|at| Usage { last_used: Some(at) }),
    };
    Created {
        id,
        kind: EventType::TokenCreated,
        token_id: &token.id,
        occurred_at: token.created.at,
        token: fields,
        state: token.state(),
    }
}
