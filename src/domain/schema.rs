//! What a collection's properties accept, and how they are masked.

use itertools::Itertools;
use serde_json::{Map, Value};

use super::checksum::{passes_aba, passes_luhn};
use super::collection::{Collection, Property, check_name};
use super::data::check_numbers;
use super::text::{check_count, is_digits, quotable};
use super::{Error, Missing, Result, Timestamp};
use crate::expression::tail;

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
pub const CARD_NUMBER_TYPE: &str = "CC_NUMBER";
/// Each becomes an index term of every object.
const PROPERTIES_MAX: usize = 128;

type Accepts = fn(&Value) -> bool;

/// There is no type for a security code, which must not be stored.
const DATA_TYPES: &[(&[&str], Accepts)] = &[
    (
        &[
            "STRING",
            "LONG_TEXT",
            "NAME",
            "GENDER",
            "ADDRESS",
            "URL",
            "BLOB",
            "BAN",
            "FOREIGN_ID",
            "TENANT_ID",
            "CC_HOLDER_NAME",
            "CC_EXPIRATION_STRING",
        ],
        Value::is_string,
    ),
    (&["INTEGER"], Value::is_i64),
    (&["DOUBLE"], Value::is_number),
    (&["BOOLEAN"], Value::is_boolean),
    (&["JSON"], |value| check_numbers(value).is_ok()),
    (&["DATE", "DATE_OF_BIRTH", "TIMESTAMP"], |value| text(value).parse::<Timestamp>().is_ok()),
    (&["OBJECT_ID"], |value| text(value).parse::<uuid::Uuid>().is_ok()),
    (&["EMAIL", "EMAIL_STRICT"], |value| {
        text(value).split_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty())
    }),
    (&["SSN"], |value| is_digits(&bare(value), 9..=9)),
    (&["PHONE_NUMBER"], |value| {
        is_digits(bare(value).replace(['(', ')', '.'], "").trim_start_matches('+'), 5..=15)
    }),
    (&["ZIP_CODE_US"], |value| is_digits(&bare(value), 5..=5) || is_digits(&bare(value), 9..=9)),
    (&[CARD_NUMBER_TYPE], |value| is_digits(&bare(value), 12..=19) && passes_luhn(text(value))),
    (&["US_BANK_ROUTING"], |value| is_digits(&bare(value), 9..=9) && passes_aba(text(value))),
    (&["US_BANK_ACCOUNT_NUMBER"], |value| is_digits(&bare(value), 3..=17)),
];

impl Collection {
    pub fn check(&self) -> Result<()> {
        check_name("name", &self.name)?;
        check_count("properties", self.properties.len(), PROPERTIES_MAX)?;
        for (at, property) in self.properties.iter().enumerate() {
            check_name(&format!("properties[{at}].name"), &property.name)?;
            if accepts(property).is_none() {
                let known = DATA_TYPES.iter().flat_map(|(names, _)| *names).join(", ");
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
    pub fn check_values(&self, fields: &Map<String, Value>) -> Result<()> {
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

    pub fn check_complete(&self, fields: &Map<String, Value>) -> Result<()> {
        let absent = self
            .properties
            .iter()
            .find(|property| !property.is_nullable && !fields.contains_key(&property.name));
        absent.map_or(Ok(()), |property| Err(Error::required(&property.name)))
    }
}

/// The value for a name that is read. `None` if `values` lacks it.
pub fn pick(values: &Map<String, Value>, name: &str) -> Option<Value> {
    values.get(name).cloned().or_else(|| values.get(name.strip_suffix(".mask")?).map(mask))
}

pub fn unknown(name: &str) -> Error {
    Missing::Property { name: quotable(name).to_owned() }.into()
}

/// Text without the spaces and dashes that people put into numbers.
pub fn bare(value: &Value) -> String {
    text(value).replace([' ', '-'], "")
}

/// An address keeps its first letter and its domain, a long number its last four digits, and the rest nothing.
fn mask(value: &Value) -> Value {
    let stars =
        |text: &str| text.chars().map(|c| if c == '-' { c } else { '*' }).collect::<String>();
    let text = text(value);
    match text.rsplit_once('@') {
        _ if value.is_null() => Value::Null,
        Some((user, host)) => {
            let shown = user
                .chars()
                .next()
                .filter(|first| first.len_utf8() < user.len())
                .map_or(0, char::len_utf8);
            format!("{}{}@{host}", &user[..shown], stars(&user[shown..])).into()
        }
        None if text.bytes().filter(u8::is_ascii_digit).count() >= 8 => {
            let shown = tail(text, 4);
            (stars(&text[..text.len() - shown.len()]) + shown).into()
        }
        None => "****".into(),
    }
}

fn accepts(property: &Property) -> Option<Accepts> {
    DATA_TYPES
        .iter()
        .find(|(names, _)| names.contains(&property.data_type_name.as_str()))
        .map(|(_, accepts)| *accepts)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
