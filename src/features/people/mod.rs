//! One person's data: all that an object id stands for, in the collections that are meant.

mod erase;
mod holds;
mod past;
mod report;
mod subject;

use foldhash::HashMap;

pub use erase::erase_person;
pub use holds::{HoldChange, set_hold};
pub use report::report;
pub use subject::{Collections, DataSubject};
#[cfg(test)]
pub use {erase::Erasure, holds::HoldsChanged, report::Report};

use crate::budget;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::object::Object;
use crate::domain::text::normalized;
use crate::domain::token::{Record, marks_of};
use crate::domain::{Ordinals, Result, Token};
use crate::index::Term;
use crate::vault::{Reader, Related};

/// What an id or a name takes in a set, beyond its text.
const ENTRY_BYTES: usize = 96;

/// A person, and where the vault has something of theirs.
#[derive(Default)]
struct Person {
    /// The collections in which each of these ids is the person's: their own, and those of what they own.
    collections: HashMap<String, Vec<String>>,
    /// Normalised, as all of those ids are.
    id: String,
    own_objects: Ordinals,
    owned_objects: Ordinals,
    /// Every token that names the person now or in its history, and perhaps a few others.
    tokens: Ordinals,
}

/// What a token has of a person.
#[derive(Clone, Copy, PartialEq)]
enum Tie {
    /// All of its records are theirs.
    Sole,
    Shared,
    /// Only its history names them.
    Former,
}

impl Person {
    fn has(&self, record: &Record) -> bool {
        let held =
            record.object_id.as_deref().and_then(|id| self.collections.get(&*normalized(id)));
        held.is_some_and(|collections| collections.contains(&record.collection))
    }

    /// By its present state alone.
    fn tie(&self, token: &Token) -> Option<Tie> {
        match token.records.iter().filter(|record| self.has(record)).count() {
            0 => None,
            count if count == token.records.len() => Some(Tie::Sole),
            _ => Some(Tie::Shared),
        }
    }

    fn add_owned(&mut self, object: Object) -> Result<()> {
        budget::hold(object.id.len() + object.collection.len() + 2 * ENTRY_BYTES)?;
        let collections = self.collections.entry(normalized(&object.id).into_owned()).or_default();
        collections.push(object.collection);
        Ok(())
    }
}

/// The ids under which the audit trail knows what an object id stands for now, in any collection.
pub fn related_to(reader: &Reader<'_>, object_id: &str) -> Result<Related> {
    reader.caller.require(Permission::AuditRead)?;
    budget::require_background()?;
    let objects = reader.open_all::<Object>(having(reader, Subject::Object, &[object_id])?);
    let collections =
        objects.map(|object| Ok(object?.value.collection)).collect::<Result<Vec<_>>>()?;
    related(reader, &person(reader, object_id, &collections)?)
}

fn related(reader: &Reader<'_>, person: &Person) -> Result<Related> {
    let mut related = Related::default();
    for object in reader.open_all::<Object>(&person.own_objects | &person.owned_objects) {
        related.object_ids.insert(normalized(&object?.value.id).into());
    }
    for token in reader.open_all::<Token>(person.tokens.iter()) {
        let token = token?.value;
        if person.tie(&token).is_some() {
            budget::hold(token.id.len() + ENTRY_BYTES)?;
            related.token_ids.insert(normalized(&token.id).into());
        }
    }
    Ok(related)
}

fn person(reader: &Reader<'_>, object_id: &str, collections: &[String]) -> Result<Person> {
    let mut person = Person { id: normalized(object_id).into_owned(), ..Person::default() };
    person.collections.insert(person.id.clone(), collections.to_vec());
    for own in reader.open_all::<Object>(having(reader, Subject::Object, &[object_id])?) {
        let own = own?;
        if collections.contains(&own.value.collection) {
            person.own_objects.insert(own.ordinal);
        }
    }
    for collection in collections {
        person.owned_objects |= having(reader, Subject::Owner, &[collection, object_id])?;
    }
    person.owned_objects -= &person.own_objects;
    for owned in reader.open_all::<Object>(person.owned_objects.clone()) {
        person.add_owned(owned?.value)?;
    }
    for id in person.collections.keys() {
        person.tokens |= tokens_naming(reader, id)?;
    }
    Ok(person)
}

/// Now or in their history, in any collection, and perhaps a few others.
fn tokens_naming(reader: &Reader<'_>, object_id: &str) -> Result<Ordinals> {
    let mut tokens = having(reader, Subject::ObjectId, &[object_id])?;
    for mark in marks_of(object_id) {
        tokens |= having(reader, Subject::FormerObject, &[&mark])?;
    }
    Ok(tokens)
}

fn having(reader: &Reader<'_>, subject: Subject, parts: &[&str]) -> Result<Ordinals> {
    reader.snapshot.with_term(&Term::blind(reader.blinder(), subject, parts))
}
