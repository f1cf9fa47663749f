//! Checks a collection's schema, and values against it.

use itertools::Itertools;

use super::collection::{Collection, Property, check_name};
use super::json::{Json, Members};
use super::property_types::{accepts, normalized, type_names};
use super::text::{check_count, quotable};
use super::{Error, Missing, Result, Timestamp};

/// Every object has these, beside its collection's own properties.
pub const BUILT_INS: [&str; 7] = [
    ID,
    SUBTENANT,
    OWNER_ID,
    OWNER_COLLECTION,
    "_creation_time",
    "_modification_time",
    EXPIRATION_TIME,
];
pub const ID: &str = "id";
pub const SUBTENANT: &str = "_tenant_id";
pub const OWNER_ID: &str = "_owner_id";
pub const OWNER_COLLECTION: &str = "_owner_collection";
const EXPIRATION_TIME: &str = "_expiration_time";
/// Each becomes an index term of every object.
const PROPERTIES_MAX: usize = 128;
/// Every collection is kept in memory.
const DESCRIPTION_CHARS_MAX: usize = 1_024;

impl Collection {
    pub fn check(&self) -> Result<()> {
        check_name("collection", &self.name)?;
        check_count("properties", self.properties.len(), PROPERTIES_MAX)?;
        for (at, property) in self.properties.iter().enumerate() {
            property.check().map_err(|error| error.under(&format!("properties[{at}]")))?;
        }
        if !self.properties.iter().map(|property| property.name.as_str()).chain([ID]).all_unique() {
            return Err(Error::invalid(
                "properties",
                "must have names that differ from each other and from id",
            ));
        }
        Ok(())
    }

    pub fn add_property(&mut self, property: Property, now: Timestamp) -> Result<()> {
        if BUILT_INS.contains(&property.name.as_str()) || self.property(&property.name).is_ok() {
            return Err(Error::conflict("name", "is taken by another property"));
        }
        property.check()?;
        if property.description.chars().count() > DESCRIPTION_CHARS_MAX {
            let message = format!("may have {DESCRIPTION_CHARS_MAX} characters at most");
            return Err(Error::invalid("description", message));
        }
        check_count("properties", self.properties.len() + 1, PROPERTIES_MAX)?;
        self.added.modified_at = Some(now);
        self.added.property_times.insert(property.name.clone(), now);
        self.properties.push(property);
        Ok(())
    }

    pub fn remove_property(&mut self, name: &str, now: Timestamp) -> Result<Property> {
        if BUILT_INS.contains(&name) {
            return Err(Error::invalid("property", "is built in, and cannot be removed"));
        }
        let at = self.properties.iter().position(|property| property.name == name);
        let removed = self.properties.remove(at.ok_or_else(|| unknown(name))?);
        self.added.modified_at = Some(now);
        self.added.property_times.remove(name);
        Ok(removed)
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
    pub fn check_values(&self, fields: &Members) -> Result<()> {
        for (name, value) in fields.iter().filter(|(name, _)| !BUILT_INS.contains(&name.as_str())) {
            let (property, value) = (self.property(name)?, value.value());
            let fits = if value.is_null() {
                property.is_nullable
            } else {
                accepts(property).is_some_and(|accepts| accepts(&value))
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

    /// Gives each value the spelling in which its type is stored. Returns the old ones that it replaced.
    pub fn normalize(&self, fields: &mut Members) -> Members {
        let respell = |(name, value): (&String, &mut Json)| {
            let stored = normalized(self.property(name).ok()?, value)?;
            Some((name.clone(), std::mem::replace(value, stored)))
        };
        fields.iter_mut().filter_map(respell).collect()
    }

    pub fn check_complete(&self, fields: &Members) -> Result<()> {
        let absent = self
            .properties
            .iter()
            .find(|property| !property.is_nullable && !fields.contains_key(&property.name));
        absent.map_or(Ok(()), |property| Err(Error::required(&property.name)))
    }
}

impl Property {
    fn check(&self) -> Result<()> {
        check_name("name", &self.name)?;
        if accepts(self).is_none() {
            let known = type_names().join(", ");
            return Err(Error::invalid("data_type_name", format!("must be one of {known}")));
        }
        Ok(())
    }
}

/// `BUILT_INS`, described as a collection's own properties are.
pub fn built_in_properties() -> [Property; 7] {
    BUILT_INS.map(|name| {
        let (data_type, is_nullable, is_readonly) = match name {
            ID => ("OBJECT_ID", false, true),
            SUBTENANT => ("TENANT_ID", true, false),
            OWNER_ID => ("OBJECT_ID", true, false),
            OWNER_COLLECTION => ("STRING", true, false),
            _ => ("TIMESTAMP", name == EXPIRATION_TIME, true),
        };
        Property {
            name: name.to_owned(),
            data_type_name: data_type.to_owned(),
            is_nullable,
            is_readonly,
            is_unique: name == ID,
            ..Property::default()
        }
    })
}

pub fn unknown(name: &str) -> Error {
    Missing::Property { name: quotable(name).to_owned() }.into()
}
