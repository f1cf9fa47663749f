//! Checks a collection's schema, and values against it.

use itertools::Itertools;

use super::collection::{Collection, Property, check_name};
use super::object::Fields;
use super::property_types::{accepts, type_names};
use super::text::{check_count, quotable};
use super::{Error, Missing, Result};

/// Every object has these, beside its collection's own properties.
pub const BUILT_INS: [&str; 7] = [
    ID,
    SUBTENANT,
    OWNER_ID,
    OWNER_COLLECTION,
    "_creation_time",
    "_modification_time",
    "_expiration_time",
];
pub const ID: &str = "id";
pub const SUBTENANT: &str = "_tenant_id";
pub const OWNER_ID: &str = "_owner_id";
pub const OWNER_COLLECTION: &str = "_owner_collection";
/// Each becomes an index term of every object.
const PROPERTIES_MAX: usize = 128;

impl Collection {
    pub fn check(&self) -> Result<()> {
        check_name("collection", &self.name)?;
        check_count("properties", self.properties.len(), PROPERTIES_MAX)?;
        for (at, property) in self.properties.iter().enumerate() {
            check_name(&format!("properties[{at}].name"), &property.name)?;
            if accepts(property).is_none() {
                let known = type_names().join(", ");
                return Err(Error::invalid(
                    format!("properties[{at}].data_type_name"),
                    format!("must be one of {known}"),
                ));
            }
        }
        if !self.properties.iter().map(|property| property.name.as_str()).chain([ID]).all_unique() {
            return Err(Error::invalid(
                "properties",
                "must have names that differ from each other and from id",
            ));
        }
        Ok(())
    }

    pub fn property(&self, name: &str) -> Result<&Property> {
        self.properties.iter().find(|property| property.name == name).ok_or_else(|| unknown(name))
    }

    /// For a name that is read: a property, a built-in, or a masked property such as `email.mask`.
    pub fn check_readable(&self, name: &str) -> Result<()> {
        if BUILT_INS.contains(&name) {
            Ok(())
        } else {
            self.property(name.strip_suffix(".mask").unwrap_or(name)).map(drop)
        }
    }

    /// Checks values that are being written. It leaves the built-ins to the caller.
    pub fn check_values(&self, fields: &Fields) -> Result<()> {
        for (name, value) in fields.iter().filter(|(name, _)| !BUILT_INS.contains(&name.as_str())) {
            let property = self.property(name)?;
            let fits = if value.is_null() {
                property.is_nullable
            } else {
                accepts(property).is_some_and(|accepts| accepts(value))
            };
            if !fits {
                return Err(Error::invalid(
                    format!("fields.{name}"),
                    format!("is not a valid {}", property.data_type_name),
                ));
            }
        }
        Ok(())
    }

    pub fn check_complete(&self, fields: &Fields) -> Result<()> {
        let absent = self
            .properties
            .iter()
            .find(|property| !property.is_nullable && !fields.contains_key(&property.name));
        absent.map_or(Ok(()), |property| Err(Error::required(&property.name)))
    }
}

pub fn unknown(name: &str) -> Error {
    Missing::Property { name: quotable(name).to_owned() }.into()
}
