//! Objects with values: create, read, list, change and delete.

use std::time::Duration;

use serde_json::Value;

use super::{Expiry, check_properties_policy, schema};
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::collection::Collection;
use crate::domain::json::Json;
use crate::domain::limits::{DATA_BYTES_MAX, EVENTS_MAX, LABEL_CHARS_MAX};
use crate::domain::object::{Fields, Object};
use crate::domain::property_mask::pick;
use crate::domain::schema::{BUILT_INS, ID, OWNER_COLLECTION, OWNER_ID, SUBTENANT};
use crate::domain::selector::Area;
use crate::domain::text::{check_count, check_length};
use crate::domain::{EntityKind, Error, Missing, Ordinal, Result};
use crate::index::{Stored, Term};
use crate::query::{Field, Query, Status};
use crate::vault::{Edit, Reader, Vault};

/// Which properties to read.
pub enum Props {
    Named(Vec<String>),
    All { with_built_ins: bool },
}

/// Oldest first.
pub struct ObjectPage {
    pub objects: Vec<Fields>,
    pub remaining: u64,
    /// `after` for the next page, if there is one.
    pub next: Option<Ordinal>,
}

impl Reader<'_> {
    pub fn object(&self, area: &Area, id: &str, props: &Props) -> Result<Fields> {
        let mut page = self.objects(area, Query::is(Field::Id, id), props, None, 1)?;
        page.objects.pop().ok_or_else(|| Missing::Object { id: id.to_owned() }.into())
    }

    /// A query for the objects that have all of these values.
    pub fn objects_matching(&self, area: &Area, wanted: &Fields) -> Result<Query> {
        let schema = schema(self.caller, area)?;
        let terms = wanted.iter().map(|(name, value)| match (name.as_str(), value.as_str()) {
            (ID, Some(id)) => Ok(Query::is(Field::Id, id)),
            (SUBTENANT, Some(subtenant)) => Ok(Query::is(Field::Subtenant, subtenant)),
            _ => schema
                .property(name)
                .map(|_| Query::Property { name: name.clone(), json: value.to_string() }),
        });
        let query = terms.collect::<Result<_>>().map(Query::And)?;
        check_properties_policy(self.caller, Operation::Search, area, wanted.keys()).map(|()| query)
    }

    pub fn objects(
        &self,
        area: &Area,
        query: Query,
        props: &Props,
        after: Option<Ordinal>,
        size: usize,
    ) -> Result<ObjectPage> {
        let names = props.names(&*schema(self.caller, area)?)?;
        self.caller.require_objects(Permission::TokenRead)?;
        check_properties_policy(self.caller, Operation::Read, area, &names)?;
        let status = Query::Status(if area.archived { Status::Archived } else { Status::Active });
        let mut matches = self.matches(
            EntityKind::Object,
            &query.and(Query::is(Field::Collection, &area.collection)).and(status),
        )?;
        matches.remove_range(..after.map_or(0, |after| after + 1));
        let page: Vec<_> = matches.iter().take(size).collect();
        let objects = page
            .iter()
            .filter_map(|ordinal| self.open::<Object>(*ordinal).transpose())
            .map(|stored| {
                let object = stored?.value;
                area.enforce(object.effective_subtenant())?;
                self.caller.trail.object(&object.id);
                self.caller.trail.reveal();
                let values = object.values();
                Ok(names
                    .iter()
                    .map(|name| (name.clone(), pick(&values, name).unwrap_or_default()))
                    .collect())
            });
        let remaining = matches.len() - page.len() as u64;
        Ok(ObjectPage {
            objects: objects.collect::<Result<_>>()?,
            remaining,
            next: page.last().copied().filter(|_| remaining > 0),
        })
    }

    pub(super) fn find_object(&self, collection: &str, id: &str) -> Result<Option<Object>> {
        for ordinal in
            self.snapshot.with_term(&Term::blind(self.blinder(), Subject::Object, &[id]))?
        {
            if let Some(stored) =
                self.open::<Object>(ordinal)?.filter(|stored| stored.value.collection == collection)
            {
                return Ok(Some(stored.value));
            }
        }
        Ok(None)
    }
}

impl Vault {
    /// All or none. Gives their ids.
    pub async fn add_objects(
        &self,
        caller: &Caller,
        area: Area,
        objects: Vec<Fields>,
        expiry: Expiry,
    ) -> Result<Vec<String>> {
        if expiry == Expiry::After(Duration::ZERO) {
            return Err(Error::invalid("expiration_secs", "cannot be 0 for a new object"));
        }
        check_count("", objects.len(), EVENTS_MAX)?;
        self.write(caller, move |edit| {
            schema(edit.caller, &area)?;
            let add = |fields: &Fields| {
                check_properties_policy(edit.caller, Operation::Write, &area, fields.keys())?;
                edit.add_object(&area, fields, expiry).map(|object| object.id)
            };
            objects.iter().map(add).collect()
        })
        .await
    }

    pub async fn update_object(
        &self,
        caller: &Caller,
        area: Area,
        id: String,
        changes: Fields,
        expiry: Expiry,
    ) -> Result<()> {
        self.write(caller, move |edit| {
            let (schema, now) = (schema(edit.caller, &area)?, edit.now());
            edit.caller.require_objects(Permission::TokenUpdate)?;
            // A new expiry archives or restores every property.
            let all = schema
                .properties
                .iter()
                .map(|property| &property.name)
                .filter(|_| expiry != Expiry::Unstated);
            check_properties_policy(
                edit.caller,
                Operation::Write,
                &area,
                changes.keys().chain(all),
            )?;
            let old = edit.object_in(&area, &id)?;
            let is_fixed = |name: &&String| {
                *name == ID || schema.property(name).is_ok_and(|property| property.is_readonly)
            };
            if let Some(name) = changes.keys().find(is_fixed) {
                return Err(Error::invalid(name, "cannot change"));
            }
            let mut new = Object {
                modified_at: now,
                expires_at: expiry.or(old.value.expires_at, now),
                ..old.value.clone()
            };
            edit.assign(&area, &schema, &mut new, &changes)?;
            edit.replace_object(old, new, now)
        })
        .await
    }

    pub async fn delete_object(&self, caller: &Caller, area: Area, id: String) -> Result<()> {
        self.write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenDelete)?;
            check_properties_policy(
                edit.caller,
                Operation::Delete,
                &area,
                schema.properties.iter().map(|property| &property.name),
            )?;
            edit.delete_object(edit.object_in(&area, &id)?, edit.now())
        })
        .await
    }
}

impl Edit<'_, '_> {
    pub(super) fn add_object(
        &mut self,
        area: &Area,
        fields: &Fields,
        expiry: Expiry,
    ) -> Result<Object> {
        let (schema, now) = (schema(self.caller, area)?, self.now());
        self.caller.require_objects(Permission::TokenCreate)?;
        let id = match built_in(fields, ID)?.flatten() {
            Some(id) => id.parse().map_err(|_| Error::invalid(ID, "must be a UUID"))?,
            None => uuid::Uuid::new_v4(),
        };
        if self.find_object(&area.collection, &id.to_string())?.is_some() {
            return Err(Error::conflict(ID, "is taken by another object"));
        }
        let empty = Object::empty(&area.collection, &id.to_string(), now);
        let mut object =
            Object { expires_at: expiry.or(None, now), subtenant: area.stamp(None), ..empty };
        self.assign(area, &schema, &mut object, fields)?;
        schema.check_complete(fields)?;
        Ok(self.transaction.create(self.caller.tenant, object, now)?.value)
    }

    /// An existing object that has the status which the call asks for.
    pub(super) fn object_in(&self, area: &Area, id: &str) -> Result<Stored<Object>> {
        let stored = self.object(&area.collection, id)?;
        if stored.value.is_active(self.now()) == area.archived {
            return Err(Missing::Object { id: id.to_owned() }.into());
        }
        area.enforce(stored.value.effective_subtenant()).map(|()| stored)
    }

    fn assign(
        &self,
        area: &Area,
        schema: &Collection,
        object: &mut Object,
        changes: &Fields,
    ) -> Result<()> {
        schema.check_values(changes)?;
        let mut values = object.fields.value();
        for (name, value) in changes {
            match name.as_str() {
                SUBTENANT => object.subtenant = built_in(changes, SUBTENANT)?.flatten(),
                OWNER_ID => self.assign_owner(area, object, changes)?,
                ID | OWNER_COLLECTION => {}
                name if BUILT_INS.contains(&name) => {
                    return Err(Error::invalid(name, "is set by the vault"));
                }
                name => {
                    self.check_unique(schema, object, name, value)?;
                    values[name] = value.clone();
                }
            }
        }
        object.fields = Json::new(&values);
        if object.fields.text().len() > DATA_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "an object may have {} KiB at most",
                DATA_BYTES_MAX >> 10
            )));
        }
        area.enforce(object.effective_subtenant())
    }

    fn assign_owner(&self, area: &Area, object: &mut Object, changes: &Fields) -> Result<()> {
        object.owner = None;
        let Some(id) = built_in(changes, OWNER_ID)?.flatten() else { return Ok(()) };
        let collection = built_in(changes, OWNER_COLLECTION)?
            .flatten()
            .unwrap_or_else(|| object.collection.clone());
        let owner =
            self.object_in(&Area { collection, archived: false, ..area.clone() }, &id)?.value;
        let is_itself = (&owner.collection, &owner.id) == (&object.collection, &object.id);
        if is_itself || owner.owner.is_some() || !self.objects_owned_by(object)?.is_empty() {
            return Err(Error::invalid(OWNER_ID, "would make an object both owned and an owner"));
        }
        object.owner = Some(owner.as_owner());
        Ok(())
    }

    fn check_unique(
        &self,
        schema: &Collection,
        object: &Object,
        name: &str,
        value: &Value,
    ) -> Result<()> {
        if value.is_null() || !schema.property(name)?.is_unique {
            return Ok(());
        }
        for other in self.transaction.find::<Object>(&[Term::blind(
            self.blinder(),
            Subject::Property,
            &[name, &value.to_string()],
        )])? {
            let other = other?.value;
            if other.collection == object.collection && other.id != object.id {
                return Err(Error::conflict(
                    name,
                    "must be unique, and another object has this value",
                ));
            }
        }
        Ok(())
    }
}

impl Props {
    fn names(&self, schema: &Collection) -> Result<Vec<String>> {
        match self {
            Self::Named(names) => names
                .iter()
                .map(|name| schema.check_readable(name).map(|()| name.clone()))
                .collect(),
            Self::All { with_built_ins } => {
                let built_ins = BUILT_INS.into_iter().filter(|name| *with_built_ins || *name == ID);
                Ok(built_ins
                    .chain(schema.properties.iter().map(|property| property.name.as_str()))
                    .map(str::to_owned)
                    .collect())
            }
        }
    }
}

/// `None` if it is absent, `Some(None)` if it is null.
pub(super) fn built_in(fields: &Fields, name: &str) -> Result<Option<Option<String>>> {
    let text = |value: &Value| {
        let text = value.as_str().unwrap_or_default();
        check_length(name, text, LABEL_CHARS_MAX).map(|()| text.to_owned())
    };
    fields.get(name).map(|value| (!value.is_null()).then(|| text(value)).transpose()).transpose()
}
