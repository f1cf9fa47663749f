//! One person's data: all that an object id stands for, in every collection.

mod erase;
mod report;

use foldhash::HashMap;
use roaring::RoaringBitmap;

#[cfg(test)]
pub use {erase::Erasure, report::Report};

use super::Reader;
use super::callers::Related;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::object::Object;
use crate::domain::text::{check_length, normalized};
use crate::domain::token::{ANY_OBJECT, Record};
use crate::domain::{Result, Token};
use crate::index::Term;

/// What an id or a name takes in a set, beyond its text.
const ENTRY_BYTES: usize = 96;

/// A person, and where the vault has something of theirs.
#[derive(Default)]
struct Person {
    /// The collections that have an object with each of the person's ids: their own, and those of what they own.
    collections: HashMap<String, Vec<String>>,
    /// Normalised, as all of those ids are.
    id: String,
    own_objects: RoaringBitmap,
    owned_objects: RoaringBitmap,
    /// Every token that names the person now or in its history, and perhaps a few others.
    tokens: RoaringBitmap,
}

/// What a token has of a person.
#[derive(Clone, Copy, PartialEq)]
enum Tie {
    /// All of its records are theirs.
    Sole,
    Shared,
    /// Only its history names them.
    Former,
    /// It has had more objects than it remembers.
    Unknown,
}

impl Person {
    fn has(&self, record: &Record) -> bool {
        let held =
            record.object_id.as_deref().and_then(|id| self.collections.get(&*normalized(id)));
        held.is_some_and(|collections| collections.contains(&record.collection))
    }

    fn tie(&self, token: &Token) -> Option<Tie> {
        let former = &token.added.former_objects;
        match token.records.iter().filter(|record| self.has(record)).count() {
            0 if former.iter().any(|id| self.collections.contains_key(id)) => Some(Tie::Former),
            0 => former.iter().any(|id| id == ANY_OBJECT).then_some(Tie::Unknown),
            count if count == token.records.len() => Some(Tie::Sole),
            _ => Some(Tie::Shared),
        }
    }

    fn add(&mut self, object: Object) -> Result<()> {
        budget::hold(object.id.len() + object.collection.len() + 2 * ENTRY_BYTES)?;
        let collections = self.collections.entry(normalized(&object.id).into_owned()).or_default();
        collections.push(object.collection);
        Ok(())
    }
}

impl Reader<'_> {
    /// The ids under which the audit trail knows what an object stands for now.
    pub fn related_to(&self, object_id: &str) -> Result<Related> {
        self.caller.require(Permission::AuditRead)?;
        budget::require_background()?;
        self.related(&self.person(object_id)?)
    }

    fn related(&self, person: &Person) -> Result<Related> {
        let mut related = Related::default();
        for object in self.open_all::<Object>(&person.own_objects | &person.owned_objects) {
            related.object_ids.insert(object?.value.id);
        }
        for token in self.open_all::<Token>(&person.tokens) {
            let token = token?.value;
            if matches!(person.tie(&token), Some(Tie::Sole | Tie::Shared)) {
                budget::hold(token.id.len() + ENTRY_BYTES)?;
                related.token_ids.insert(token.id);
            }
        }
        Ok(related)
    }

    fn person(&self, object_id: &str) -> Result<Person> {
        let having = |subject, parts: &[&str]| {
            self.snapshot.with_term(&Term::blind(self.blinder(), subject, parts))
        };
        let mut person = Person { id: normalized(object_id).into_owned(), ..Person::default() };
        person.collections.insert(person.id.clone(), Vec::new());
        person.own_objects = having(Subject::Object, &[object_id])?;
        for own in self.open_all::<Object>(person.own_objects.clone()) {
            let own = own?.value;
            person.owned_objects |= having(Subject::Owner, &[&own.collection, &own.id])?;
            person.add(own)?;
        }
        person.owned_objects -= &person.own_objects;
        for owned in self.open_all::<Object>(person.owned_objects.clone()) {
            person.add(owned?.value)?;
        }
        person.tokens = having(Subject::FormerObject, &[ANY_OBJECT])?;
        for id in person.collections.keys() {
            person.tokens |= having(Subject::ObjectId, &[id])?;
            person.tokens |= having(Subject::FormerObject, &[id])?;
        }
        Ok(person)
    }
}

fn check_object_id(id: &str) -> Result<()> {
    check_length("object_id", id, LABEL_CHARS_MAX)
}
