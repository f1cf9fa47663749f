//! Whether a hold keeps an entity. Every delete and every erasure of a history asks here.

use super::Transaction;
use crate::domain::blind::Subject;
use crate::domain::expiring_record::ExpiringRecord;
use crate::domain::hold::{ANY_HOLD, Holds, former_label, held, record_name};
use crate::domain::json::Json;
use crate::domain::object::Object;
use crate::domain::text::normalized;
use crate::domain::token::Record;
use crate::domain::{Entity, Ordinal, Result, TenantOrdinal};
use crate::index::Term;

impl Transaction<'_> {
    pub fn has_holds(&self, tenant: TenantOrdinal) -> Result<bool> {
        self.has_label(tenant, &ANY_HOLD)
    }

    pub fn check_unheld(&self, tenant: TenantOrdinal, entity: &Entity) -> Result<()> {
        if self.is_held(tenant, entity)? { Err(held()) } else { Ok(()) }
    }

    /// For records that are to leave a token which lives on.
    pub fn check_records_unheld<'r>(
        &self,
        tenant: TenantOrdinal,
        records: impl Iterator<Item = &'r Record>,
    ) -> Result<()> {
        if self.has_holds(tenant)? && self.is_any_held(tenant, records)? {
            Err(held())
        } else {
            Ok(())
        }
    }

    /// No route reads an object's history, so a value that is replaced is lost.
    pub(super) fn check_keeps_held_values(
        &self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        new: &Object,
    ) -> Result<()> {
        if !self.has_holds(tenant)? {
            return Ok(());
        }
        let Some(old) = self.get::<Object>(ordinal)?.map(|it| it.value) else { return Ok(()) };
        let [before, after] = [&old, new].map(|it| it.fields.members().unwrap_or_default());
        let loses = (old.owner.is_some() && old.owner != new.owner)
            || before.iter().any(|(name, it)| *it != Json::null() && after.get(name) != Some(it));
        if loses && self.is_object_held(tenant, &old)? { Err(held()) } else { Ok(()) }
    }

    pub fn is_held(&self, tenant: TenantOrdinal, entity: &Entity) -> Result<bool> {
        match entity {
            Entity::Object(object) if self.has_holds(tenant)? => {
                self.is_object_held(tenant, object)
            }
            Entity::Token(token) if self.has_holds(tenant)? => {
                for mark in &token.added.former_objects {
                    if self.has_label(tenant, &former_label(mark))? {
                        return Ok(true);
                    }
                }
                self.is_any_held(tenant, token.records.iter())
            }
            _ => Ok(false),
        }
    }

    fn is_any_held<'r>(
        &self,
        tenant: TenantOrdinal,
        records: impl Iterator<Item = &'r Record>,
    ) -> Result<bool> {
        for (collection, id) in
            records.filter_map(|it| Some((&it.collection, it.object_id.as_ref()?)))
        {
            for object in
                self.find::<Object>(&[Term::blind(self.blinder(tenant), Subject::Object, &[id])])?
            {
                let object = object?.value;
                if object.collection == *collection && self.is_object_held(tenant, &object)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// A person's hold covers the objects that they own.
    fn is_object_held(&self, tenant: TenantOrdinal, object: &Object) -> Result<bool> {
        let owner = object.owner.iter().map(|owner| (&owner.collection, &owner.id));
        for (collection, id) in owner.chain([(&object.collection, &object.id)]) {
            let term = Term::blind(
                self.blinder(tenant),
                Subject::ExpiringRecord,
                &record_name(&normalized(id)),
            );
            let Some(record) = self.find_one::<ExpiringRecord>(&[term])? else { continue };
            if record.value.read::<Holds>()?.holds.iter().any(|hold| hold.collection == *collection)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_label(&self, tenant: TenantOrdinal, label: &[&str]) -> Result<bool> {
        let term = Term::blind(self.blinder(tenant), Subject::ExpiringRecord, label);
        Ok(!self.with_terms(&[term])?.is_empty())
    }
}
