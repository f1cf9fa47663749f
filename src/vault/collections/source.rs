//! Where a token's value comes from: a stored object, or fields given in the call.

use serde_json::Value;

use super::expiry::Expiry;
use super::policy::{check_properties_policy, resource};
use super::schema;
use crate::access::Operation;
use crate::domain::application::Permission;
use crate::domain::object::{Fields, Object};
use crate::domain::schema::{self, BUILT_INS};
use crate::domain::selector::Area;
use crate::domain::{Error, Result};
use crate::vault::Edit;

#[derive(Clone)]
pub enum Source {
    Stored(String),
    Given {
        fields: Fields,
        store: bool,
    },
    /// The object of another item of the call.
    Item(usize),
}

/// What an item's token is made from.
#[derive(Clone)]
pub(super) struct Resolved {
    pub values: Fields,
    pub object: Option<Object>,
    /// Whether the values are a stored object's, and not the call's own.
    is_copy: bool,
}

impl Edit<'_, '_> {
    /// `None` for a source that is another item.
    pub(super) fn resolve(&mut self, area: &Area, source: &Source) -> Result<Option<Resolved>> {
        let object = match source {
            Source::Item(_) => return Ok(None),
            Source::Given { fields, store: false } => {
                schema(self.caller, area)?.check_values(fields)?;
                return Ok(Some(Resolved { values: fields.clone(), object: None, is_copy: false }));
            }
            Source::Given { fields, store: true } => {
                self.caller.check_objects_not_denied(Operation::Write, &area.collection)?;
                let object = self.add_object(area, fields, Expiry::Unstated)?;
                let mut values = object.values();
                values.retain(|name, _| {
                    fields.contains_key(name) || BUILT_INS.contains(&name.as_str())
                });
                return Ok(Some(Resolved { values, object: Some(object), is_copy: false }));
            }
            Source::Stored(id) => {
                self.caller.require_objects(Permission::TokenRead)?;
                self.object_in(&Area { archived: false, ..area.clone() }, id)?.value
            }
        };
        let mut values = object.values();
        for property in &schema(self.caller, area)?.properties {
            values.entry(&property.name).or_insert(Value::Null);
        }
        Ok(Some(Resolved { values, object: Some(object), is_copy: true }))
    }

    /// The value of a token that covers these properties, once the policies allow it.
    pub(super) fn value_of(
        &self,
        area: &Area,
        from: &Resolved,
        props: &[String],
    ) -> Result<Fields> {
        let schema = schema(self.caller, area)?;
        let mut value = from.values.clone();
        if let Some(name) = props.iter().find(|name| !value.contains_key(*name)) {
            let is_known = schema.property(name).is_ok();
            return Err(if is_known {
                Error::required(format!("object.fields.{name}"))
            } else {
                schema::unknown(name)
            });
        }
        value.retain(|name, _| {
            if props.is_empty() {
                !BUILT_INS.contains(&name.as_str())
            } else {
                props.contains(name)
            }
        });
        if value.is_empty() {
            return Err(Error::invalid("props", "must cover at least one property"));
        }
        let area = Area { archived: false, ..area.clone() };
        check_properties_policy(self.caller, Operation::Tokenize, &area, value.keys())?;
        for name in value.keys().filter(|_| from.is_copy) {
            self.caller.check_may_copy(resource(&area, Some(name)))?;
        }
        Ok(value)
    }
}
