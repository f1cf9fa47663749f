//! Tokens and objects as the events that would make them again in another vault.

mod objects;
mod tokens;

use serde::Serialize;

use self::objects::{collection_created, object_created};
use self::tokens::{Created, token_created};
use crate::access::Omission;
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::object::Object;
use crate::domain::token::{Record, Strategy};
use crate::domain::{Entity, Ordinal, Ordinals, Result, Token};
use crate::index::{Stored, Term};
use crate::protocol::event::{Event, EventType, ObjectFields};
use crate::query::{Field, Query};
use crate::vault::{Reader, is_page_full};

const PURPOSE: &str = "export";

/// All of a page but its events.
#[derive(Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Exported {
    /// The tokens that this page has passed, those left out included.
    pub tokens: u64,
    /// The tokens that follow it.
    pub remaining: u64,
    /// The objects whose fields it carries.
    pub objects: u64,
    /// The tokens left out because their value is not stored.
    pub one_way: u64,
    /// Those that have `masked_data` in place of `data`, and cannot be published.
    pub masked: u64,
    /// Those whose value lies in their object's fields.
    pub pointers: u64,
    /// What the caller's rights may keep out.
    pub omitted: Vec<Omission>,
    pub next: Option<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum ExportedEvent<'a> {
    Token(Box<Created<'a>>),
    Other(Box<Event>),
}

/// A page that is being written.
struct Page<'r, W> {
    reader: &'r Reader<'r>,
    write: W,
    bytes: usize,
    counts: Exported,
    carries_objects: bool,
    /// The objects and collections that this page has, or an earlier one had.
    carried: Ordinals,
}

/// Oldest first, and none that was created after the first page. `write` says how many bytes it made.
/// Without a query, it carries every object. With one, it carries those that pointers read.
pub fn export(
    reader: &Reader<'_>,
    query: Option<Query>,
    cursor: Option<&str>,
    write: impl FnMut(ExportedEvent<'_>) -> Result<usize>,
) -> Result<Exported> {
    reader.caller.require(Permission::TokenSearch)?;
    budget::require_background()?;
    let resumed =
        cursor.map(|cursor| reader.open_cursor::<[[u8; 4]; 2]>(PURPOSE, "cursor", cursor));
    let resumed = resumed.transpose()?.map(|range| range.map(Ordinal::from_be_bytes));
    let [mut from, end] = resumed.unwrap_or([Ordinal(0), reader.snapshot.head.next_ordinal]);

    let collections = reader.caller.catalog.collections(reader.caller.tenant);
    let with_schema: Vec<_> = collections.filter(|it| !it.value.properties.is_empty()).collect();
    let (is_whole, query) = (query.is_none(), query.unwrap_or(Query::ALL));
    let counts = Exported { omitted: reader.caller.omissions_in(&query), ..Exported::default() };
    // A field has no mask.
    let carries_objects =
        reader.transform_max == Transform::Reveal && reader.caller.may_report_all_objects();
    let mut page =
        Page { reader, write, bytes: 0, counts, carries_objects, carried: Ordinals::default() };
    let tokens = reader.visible(Permission::TokenSearch, query)?.into_ordinals();
    let mut wanted = tokens.clone();
    if is_whole && !with_schema.is_empty() && page.may_carry_objects() {
        wanted |= reader.matching_objects(&Query::any_of(
            Field::Collection,
            with_schema.iter().map(|it| &it.value.name),
        ))?;
        wanted.extend(with_schema.iter().map(|it| it.ordinal));
        page.carried = &wanted - &tokens;
        page.carried.bits.remove_range(from.0..);
    }

    for ordinal in wanted.since(from).take_while(|it| *it < end).take(PAGE_TOKENS_MAX) {
        from = ordinal + 1;
        let Some(stored) = reader.open::<Entity>(ordinal)? else { continue };
        let place = stored.with(());
        match stored.value {
            Entity::Token(token) => page.add_token(place.with(token))?,
            Entity::Object(object) => page.add_object(place.with(object))?,
            Entity::Collection(collection) => page.add_collection(&collection.name)?,
            _ => {}
        }
        if is_page_full(page.bytes) {
            break;
        }
    }
    let rest = (wanted.bits.range_cardinality(from.0..end.0) > 0)
        .then(|| [from, end].map(Ordinal::to_be_bytes));
    let next = rest.map(|rest| reader.seal_cursor(PURPOSE, &rest)).transpose()?;
    Ok(Exported { remaining: tokens.bits.range_cardinality(from.0..end.0), next, ..page.counts })
}

/// The same in every export of this state, so that publishing twice stores it once.
fn event_id<T>(reader: &Reader<'_>, stored: &Stored<T>, part: &str) -> String {
    let place = format!("{} {}", stored.ordinal, stored.position);
    let digest = reader.blinder().digest(Subject::ChangeId, &[PURPOSE, &place, part]);
    format!("export-{}", hex::encode(digest))
}

impl<W: FnMut(ExportedEvent<'_>) -> Result<usize>> Page<'_, W> {
    fn add_token(&mut self, stored: Stored<Token>) -> Result<()> {
        self.counts.tokens += 1;
        match stored.value.strategy {
            Strategy::PciOneway => {
                self.counts.one_way += 1;
                return Ok(());
            }
            Strategy::Pointer => {
                self.counts.pointers += 1;
                for Record { collection, object_id, .. } in &stored.value.records {
                    self.add_object_named(collection, object_id.as_deref().unwrap_or_default())?;
                }
            }
            _ => {}
        }
        let id = event_id(self.reader, &stored, "");
        let expiries: Vec<_> =
            stored.value.records.iter().filter_map(|it| self.expiry(&stored, it)).collect();
        let shown = self.reader.show(Permission::TokenSearch, stored)?;
        self.counts.masked += u64::from(shown.transform() < Transform::Reveal);
        self.bytes += (self.write)(ExportedEvent::Token(Box::new(token_created(id, &shown))))?;
        expiries.into_iter().try_for_each(|event| self.add(event))
    }

    /// The event that gives a record's object its expiry, if that has one.
    fn expiry(&self, stored: &Stored<Token>, record: &Record) -> Option<Event> {
        let (expires_at, object_id) = (record.object_expires_at?, record.object_id.clone()?);
        Some(Event {
            id: Some(event_id(self.reader, stored, &format!("{} {object_id}", record.collection))),
            collection: Some(record.collection.clone()),
            object_id: Some(object_id),
            object: Some(ObjectFields { expires_at: Some(Some(expires_at)) }),
            ..Event::new(EventType::ObjectUpdated)
        })
    }

    fn add_object_named(&mut self, collection: &str, id: &str) -> Result<()> {
        let named = Term::blind(self.reader.blinder(), Subject::Object, &[id]);
        for object in self.reader.open_all::<Object>(self.reader.snapshot.with_term(&named)?) {
            let object = object?;
            if object.value.collection == collection {
                self.add_object(object)?;
            }
        }
        Ok(())
    }

    /// After what it depends on: its collection, and its owner.
    fn add_object(&mut self, object: Stored<Object>) -> Result<()> {
        let caller = self.reader.caller;
        let Some(schema) = caller.catalog.collection(caller.tenant, &object.value.collection)
        else {
            return Ok(());
        };
        if !object.value.has_fields()
            || !self.may_carry_objects()
            || !self.carried.insert(object.ordinal)
        {
            return Ok(());
        }
        self.add_collection(&schema.value.name)?;
        if let Some(owner) = &object.value.owner {
            self.add_object_named(&owner.collection, &owner.id)?;
        }
        caller.audit_scope.object(&object.value.id);
        caller.audit_scope.reveal_object();
        self.counts.objects += 1;
        self.add(object_created(event_id(self.reader, &object, ""), object.value, &schema.value)?)
    }

    fn add_collection(&mut self, name: &str) -> Result<()> {
        let caller = self.reader.caller;
        match caller.catalog.collection(caller.tenant, name) {
            Some(listed) if self.carried.insert(listed.ordinal) => {
                self.add(collection_created(&listed.value)?)
            }
            _ => Ok(()),
        }
    }

    fn add(&mut self, event: Event) -> Result<()> {
        (self.write)(ExportedEvent::Other(Box::new(event))).map(|bytes| self.bytes += bytes)
    }

    /// For when one is wanted. If it may not, the page says so, unless masks were asked for.
    fn may_carry_objects(&mut self) -> bool {
        let is_omitted = !self.carries_objects && self.reader.transform_max == Transform::Reveal;
        if is_omitted && !self.counts.omitted.contains(&Omission::Objects) {
            self.counts.omitted.push(Omission::Objects);
        }
        self.carries_objects
    }
}
