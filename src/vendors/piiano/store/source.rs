//! Where a token's value comes from: a stored object, or fields given in the call.

use super::distinct_props;
use super::expiry::Expiry;
use super::object_writes::add_object;
use crate::access::Operation;
use crate::domain::application::Permission;
use crate::domain::json::{Json, Members};
use crate::domain::object::Object;
use crate::domain::schema::{self, BUILT_INS};
use crate::domain::selector::Area;
use crate::domain::{Error, Result};
use crate::vault::{Edit, check_properties_policy, resource, schema};

#[derive(Clone)]
pub enum Source {
    Stored(String),
    Given {
        /// A JSON object.
        fields: Json,
        store: bool,
    },
    /// The object of another item of the call.
    Item(usize),
}

/// A source that has been checked, and stored if it asked for that. It holds no object, so a call can have many.
pub(super) struct Origin<'s> {
    fields: Option<&'s Json>,
    pub object_id: Option<String>,
}

/// What an item's token is made from.
pub(super) struct Resolved {
    pub values: Members,
    /// Those of the values that were normalised, as the call spelt them.
    pub as_sent: Members,
    pub object: Option<Object>,
    /// Whether the values are a stored object's, and not the call's own.
    pub is_copy: bool,
}

/// `None` for a source that is another item.
pub(super) fn origin<'s>(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    source: &'s Source,
) -> Result<Option<Origin<'s>>> {
    let (fields, object_id) = match source {
        Source::Item(_) => return Ok(None),
        Source::Given { fields, store: false } => {
            schema(edit.caller, area)?.check_values(&fields.members().unwrap_or_default())?;
            (Some(fields), None)
        }
        Source::Given { fields, store: true } => {
            edit.caller.check_objects_not_denied(Operation::Write, &area.collection)?;
            let values = fields.members().unwrap_or_default();
            (Some(fields), Some(add_object(edit, area, values, Expiry::Unstated)?.id))
        }
        Source::Stored(id) => {
            edit.caller.require_objects(Permission::TokenRead)?;
            (None, Some(edit.object_in(&Area { archived: false, ..area.clone() }, id)?.value.id))
        }
    };
    Ok(Some(Origin { fields, object_id }))
}

pub(super) fn resolve(edit: &Edit<'_, '_>, area: &Area, origin: &Origin<'_>) -> Result<Resolved> {
    let schema = schema(edit.caller, area)?;
    let mut given = origin.fields.map(|fields| fields.members().unwrap_or_default());
    let as_sent = given.as_mut().map(|given| schema.normalize(given)).unwrap_or_default();
    let Some(id) = &origin.object_id else {
        return Ok(Resolved {
            values: given.unwrap_or_default(),
            as_sent,
            object: None,
            is_copy: false,
        });
    };
    let object = edit.object(&area.collection, id)?.value;
    let mut values = object.values();
    match &given {
        Some(given) => {
            values.retain(|name, _| given.contains_key(name) || BUILT_INS.contains(&name.as_str()))
        }
        None => {
            // A removed property can have left a null behind.
            values.retain(|name, _| schema.check_readable(name).is_ok());
            for property in &schema.properties {
                values.entry(property.name.clone()).or_insert_with(Json::null);
            }
        }
    }
    Ok(Resolved { values, as_sent, object: Some(object), is_copy: given.is_none() })
}

/// The value of a token that covers these properties, once the policies allow it.
pub(super) fn value_of(
    edit: &Edit<'_, '_>,
    area: &Area,
    from: &Resolved,
    props: &[String],
) -> Result<Members> {
    let (schema, props) = (schema(edit.caller, area)?, distinct_props(props)?);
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
        if props.is_empty() { !BUILT_INS.contains(&name.as_str()) } else { props.contains(name) }
    });
    if value.is_empty() {
        return Err(Error::invalid("props", "must cover at least one property"));
    }
    let area = Area { archived: false, ..area.clone() };
    check_properties_policy(edit.caller, Operation::Tokenize, &area, value.keys())?;
    for name in value.keys().filter(|_| from.is_copy) {
        edit.caller.check_may_copy(resource(&area, Some(name)))?;
    }
    Ok(value)
}
