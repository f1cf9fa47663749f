//! Writes values into an object, under its collection's schema.

use itertools::Itertools;

use super::policy::resource;
use crate::access::Way;
use crate::domain::blind::Subject;
use crate::domain::collection::Collection;
use crate::domain::json::{Json, Members};
use crate::domain::limits::{DATA_BYTES_MAX, LABEL_CHARS_MAX};
use crate::domain::object::Object;
use crate::domain::property_types::search_keys;
use crate::domain::schema::{BUILT_INS, ID, OWNER_COLLECTION, OWNER_ID, SUBTENANT};
use crate::domain::selector::Area;
use crate::domain::text::check_length;
use crate::domain::{Error, Result};
use crate::expression::text_of;
use crate::index::{Clear, Term};
use crate::vault::Edit;

impl Edit<'_, '_> {
    pub fn assign(
        &self,
        area: &Area,
        schema: &Collection,
        object: &mut Object,
        mut changes: Members,
    ) -> Result<()> {
        schema.check_values(&changes)?;
        schema.normalize(&mut changes);
        let mut values = object.fields.members().unwrap_or_default();
        for (name, value) in &changes {
            match name.as_str() {
                SUBTENANT => object.subtenant = built_in(Some(value), SUBTENANT)?.flatten(),
                OWNER_ID => self.assign_owner(area, object, &changes)?,
                ID | OWNER_COLLECTION => {}
                name if BUILT_INS.contains(&name) => {
                    return Err(Error::invalid(name, "is set by the vault"));
                }
                name => {
                    self.compare(area, schema, object, name, value)?;
                    values.insert(name.to_owned(), value.clone());
                }
            }
        }
        object.fields = Json::of(&values)?;
        if object.fields.text().len() > DATA_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "an object may have {} KiB at most",
                DATA_BYTES_MAX >> 10
            )));
        }
        area.enforce(object.effective_subtenant())
    }

    fn assign_owner(&self, area: &Area, object: &mut Object, changes: &Members) -> Result<()> {
        object.owner = None;
        let Some(id) = built_in(changes.get(OWNER_ID), OWNER_ID)?.flatten() else { return Ok(()) };
        let collection = built_in(changes.get(OWNER_COLLECTION), OWNER_COLLECTION)?
            .flatten()
            .unwrap_or_else(|| object.collection.clone());
        let archived = area.archived && !self.object(&collection, &id)?.value.is_active(self.now());
        let owner = self.object_in(&Area { collection, archived, ..area.clone() }, &id)?.value;
        let is_itself = (&owner.collection, &owner.id) == (&object.collection, &object.id);
        if is_itself || owner.owner.is_some() || !self.objects_owned_by(object)?.is_empty() {
            return Err(Error::invalid(OWNER_ID, "would make an object both owned and an owner"));
        }
        object.owner = Some(owner.as_owner());
        Ok(())
    }

    /// Keeps a unique property unique. A value is a guess if this, or a later search, tells
    /// whether another object has it.
    fn compare(
        &self,
        area: &Area,
        schema: &Collection,
        object: &Object,
        name: &str,
        value: &Json,
    ) -> Result<()> {
        if *value == Json::null() {
            return Ok(());
        }
        let property = schema.property(name)?;
        let (is_unique, resource) = (property.is_unique, resource(area, Some(name)));
        let is_held = || {
            for key in search_keys(property, value) {
                let term = Term::blind(self.blinder(), Subject::Property, &[name, &key]);
                let collection =
                    Term::clear(self.caller.tenant, Clear::Collection, &object.collection);
                let holders = self.transaction.find::<Object>(&[term, collection])?;
                if let Some(other) = holders.filter_ok(|other| other.value.id != object.id).next() {
                    return other.map(|_| true);
                }
            }
            Ok(false)
        };
        if (is_unique || self.caller.may_search(resource)) && !self.caller.may_read(resource) {
            self.caller
                .guess(self.misses, &text_of(&value.value()), Way::Write)?
                .settle(is_held)?;
        }
        if is_unique && is_held()? {
            return Err(Error::conflict(name, "must be unique, and another object has this value"));
        }
        Ok(())
    }
}

/// `None` if it is absent, `Some(None)` if it is null.
pub fn built_in(given: Option<&Json>, name: &str) -> Result<Option<Option<String>>> {
    let text = |value: &Json| {
        let text = value.string().unwrap_or_default();
        check_length(name, &text, LABEL_CHARS_MAX).map(|()| text)
    };
    given.map(|value| (*value != Json::null()).then(|| text(value)).transpose()).transpose()
}
