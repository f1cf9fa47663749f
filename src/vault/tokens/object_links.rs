//! How objects and tokens hang together.
//!
//! A record holds a copy of its object's expiry, and a change to the object is
//! carried to each of its tokens here, in the same commit. A replay then needs no joins.

use itertools::Itertools;

use crate::domain::blind::{Blinder, Subject};
use crate::domain::collection::Collection;
use crate::domain::object::Object;
use crate::domain::token::Record;
use crate::domain::{Change, Missing, Ordinals, Result, Timestamp, Token};
use crate::index::{HashedTerm, Lookup, Stored, Term};
use crate::vault::Edit;

/// What a record names, and the lookups that tell what it inherits from there.
pub struct ObjectLink {
    collection: String,
    object: Option<NamedObject>,
}

struct NamedObject {
    id: String,
    /// Finds it only if a record inherits nothing from it, as from most. It then need not be read.
    as_plain: Lookup,
    /// Made only if that found nothing.
    as_any: Option<Lookup>,
}

impl ObjectLink {
    pub fn new(collection: String, object_id: Option<String>, blinder: Blinder<'_>) -> Self {
        let object = object_id.map(|id| {
            let term = HashedTerm::blind(blinder, Subject::PlainObject, &[&collection, &id]);
            NamedObject { id, as_plain: Lookup::new(term), as_any: None }
        });
        Self { collection, object }
    }

    pub fn first_lookup(&mut self) -> Option<&mut Lookup> {
        self.object.as_mut().map(|object| &mut object.as_plain)
    }

    /// For once the first is made.
    pub fn second_lookup(&mut self, blinder: Blinder<'_>) -> Option<&mut Lookup> {
        let object = self.object.as_mut().filter(|it| it.as_plain.found_nothing())?;
        Some(object.as_any.insert(Lookup::new(HashedTerm::blind(
            blinder,
            Subject::Object,
            &[&object.id],
        ))))
    }
}

impl Edit<'_, '_> {
    pub fn find_object(&self, collection: &str, id: &str) -> Result<Option<Stored<Object>>> {
        let named = self.transaction.find::<Object>(&[self.term(Subject::Object, id)])?;
        named.filter_ok(|object| object.value.collection == collection).next().transpose()
    }

    pub fn object(&self, collection: &str, id: &str) -> Result<Stored<Object>> {
        self.find_object(collection, id)?
            .ok_or_else(|| Missing::Object { id: id.to_owned() }.into())
    }

    /// Creates the collections and objects that the records name, and copies what they inherit.
    pub fn bind(&mut self, records: &mut [Record], at: Timestamp) -> Result<()> {
        for record in records {
            let link = ObjectLink::new(
                record.collection.clone(),
                record.object_id.clone(),
                self.blinder(),
            );
            record.object_expires_at = None;
            let Some(object) = self.follow(&link, at)? else { continue };
            record.object_expires_at = object.expiry();
            record.subtenant =
                object.effective_subtenant().map(str::to_owned).or(record.subtenant.take());
            record.object_id = Some(object.id);
        }
        Ok(())
    }

    /// Creates what the link names, if need be. Gives the object, unless a record inherits nothing from it.
    pub fn follow(
        &mut self,
        ObjectLink { collection, object }: &ObjectLink,
        at: Timestamp,
    ) -> Result<Option<Object>> {
        let tenant = self.caller.tenant;
        if self.transaction.catalog().collection(tenant, collection).is_none() {
            self.transaction.create(tenant, Collection::without_schema(collection, at), at)?;
        }
        let Some(NamedObject { id, as_plain, as_any }) = object else { return Ok(None) };
        // Another id may be spelt differently in its object.
        if id.is_ascii() && self.transaction.look_up_again(as_plain)?.is_some() {
            return Ok(None);
        }
        let may_exist = match as_any {
            Some(lookup) => self.transaction.look_up_again(lookup)?.is_some(),
            None => true,
        };
        if may_exist && let Some(found) = self.find_object(collection, id)? {
            return Ok(Some(found.value));
        }
        self.transaction.create(tenant, Object::empty(collection, id, at), at).map(|_| None)
    }

    pub fn replace_object(
        &mut self,
        old: Stored<Object>,
        new: Object,
        at: Timestamp,
    ) -> Result<()> {
        let subtenant_changed = old.value.effective_subtenant() != new.effective_subtenant();
        if subtenant_changed || old.value.expiry() != new.expiry() {
            let follow = |token: &mut Token| {
                let records = token.records.iter_mut();
                for record in records.filter(|record| record.stands_for(&new.collection, &new.id)) {
                    record.object_expires_at = new.expiry();
                    if subtenant_changed {
                        record.subtenant = new.effective_subtenant().map(str::to_owned);
                    }
                }
            };
            self.for_tokens_of(&new, |edit, token| {
                edit.change_token(&token, Change::ObjectUpdated, at, follow).map(drop)
            })?;
            self.for_each(self.objects_owned_by(&new)?, |edit, owned: Stored<Object>| {
                let followed = Object { owner: Some(new.as_owner()), ..owned.value.clone() };
                edit.replace_object(owned, followed, at)
            })?;
        }
        self.transaction.put(Stored { value: new, ..old }, Change::Updated, at).map(drop)
    }

    pub fn delete_object(&mut self, stored: Stored<Object>, at: Timestamp) -> Result<()> {
        let object = &stored.value;
        let is_its = |record: &Record| record.stands_for(&object.collection, &object.id);
        self.for_tokens_of(object, |edit, token| {
            edit.drop_records(token, is_its, Change::ObjectDeleted, at)
        })?;
        self.for_each(self.objects_owned_by(object)?, |edit, owned| edit.delete_object(owned, at))?;
        self.transaction.delete(stored, at)
    }

    /// Losing its last record deletes a token.
    pub fn drop_records(
        &mut self,
        token: Stored<Token>,
        dropped: impl Fn(&Record) -> bool,
        change: Change,
        at: Timestamp,
    ) -> Result<()> {
        if token.value.records.iter().all(&dropped) {
            return self.transaction.delete(token, at);
        }
        let leaving = token.value.records.iter().filter(|record| dropped(record));
        self.transaction.check_records_unheld(token.tenant, leaving)?;
        let editor = self.editor(at);
        let drop_chosen = |token: &mut Token| editor.drop_records(token, dropped, &[]);
        self.change_token(&token, change, at, drop_chosen).map(drop)
    }

    /// An owner has no owner, so following this ends after one step.
    pub fn objects_owned_by(&self, owner: &Object) -> Result<Ordinals> {
        let term = Term::blind(self.blinder(), Subject::Owner, &[&owner.collection, &owner.id]);
        self.transaction.with_terms(&[term])
    }

    fn for_tokens_of(
        &mut self,
        object: &Object,
        mut visit: impl FnMut(&mut Self, Stored<Token>) -> Result<()>,
    ) -> Result<()> {
        let named = self.transaction.with_terms(&[self.term(Subject::ObjectId, &object.id)])?;
        self.for_each(named, |edit, token: Stored<Token>| {
            let is_its = |record: &Record| record.stands_for(&object.collection, &object.id);
            if token.value.records.iter().any(is_its) { visit(edit, token) } else { Ok(()) }
        })
    }
}
