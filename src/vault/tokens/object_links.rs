//! How objects and tokens hang together.
//!
//! A record holds a copy of its object's expiry, and a change to the object is
//! carried to each of its tokens here, in the same commit. A replay then needs no joins.

use itertools::Itertools;
use roaring::RoaringBitmap;

use crate::domain::blind::Subject;
use crate::domain::collection::Collection;
use crate::domain::object::Object;
use crate::domain::token::Record;
use crate::domain::{Change, Missing, Result, Timestamp, Token};
use crate::index::{Stored, Term};
use crate::vault::Edit;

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
            self.name_collection(&record.collection, at)?;
            record.object_expires_at = None;
            let Some(id) = &record.object_id else { continue };
            // Most objects are plain, and the index can say so without the object being read.
            let plain =
                Term::blind(self.blinder(), Subject::PlainObject, &[&record.collection, id]);
            if id.is_ascii() && !self.transaction.with_terms(&[plain])?.is_empty() {
                continue;
            }
            let object = self.name_object(&record.collection, id, at)?;
            record.object_expires_at = object.expiry();
            record.subtenant =
                object.effective_subtenant().map(str::to_owned).or(record.subtenant.take());
            record.object_id = Some(object.id);
        }
        Ok(())
    }

    /// Creates it without fields, if it is not there.
    pub fn name_object(&mut self, collection: &str, id: &str, at: Timestamp) -> Result<Object> {
        self.name_collection(collection, at)?;
        let stored = match self.find_object(collection, id)? {
            Some(object) => object,
            None => self.transaction.create(
                self.caller.tenant,
                Object::empty(collection, id, at),
                at,
            )?,
        };
        Ok(stored.value)
    }

    fn name_collection(&mut self, name: &str, at: Timestamp) -> Result<()> {
        let tenant = self.caller.tenant;
        if self.transaction.catalog().collection(tenant, name).is_none() {
            self.transaction.create(tenant, Collection::without_schema(name, at), at)?;
        }
        Ok(())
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
        let editor = self.editor(at);
        let drop_chosen = |token: &mut Token| editor.drop_records(token, dropped, &[]);
        self.change_token(&token, change, at, drop_chosen).map(drop)
    }

    /// An owner has no owner, so following this ends after one step.
    pub fn objects_owned_by(&self, owner: &Object) -> Result<RoaringBitmap> {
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
