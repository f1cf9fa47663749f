//! The data types that a collection's properties can have.

use serde_json::Value;

use super::collection::Property;
use super::data::check_numbers;
use super::data::checksum::{passes_aba, passes_luhn};
use super::text::is_digits;
use super::{Timestamp, TokenType};

pub const CARD_NUMBER_TYPE: &str = "CC_NUMBER";

pub type Accepts = fn(&Value) -> bool;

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

pub fn type_names() -> impl Iterator<Item = &'static str> {
    DATA_TYPES.iter().flat_map(|(names, _)| *names).copied()
}

/// The data types of what a token of this type holds.
pub fn types_in(kind: TokenType) -> &'static [&'static str] {
    match kind {
        TokenType::Card | TokenType::NetworkToken => {
            &[CARD_NUMBER_TYPE, "CC_HOLDER_NAME", "CC_EXPIRATION_STRING"]
        }
        TokenType::CardNumber | TokenType::GiftCard => &[CARD_NUMBER_TYPE],
        TokenType::Bank => &["US_BANK_ACCOUNT_NUMBER", "BAN", "US_BANK_ROUTING"],
        TokenType::UsBankAccountNumber => &["US_BANK_ACCOUNT_NUMBER", "BAN"],
        TokenType::UsBankRoutingNumber => &["US_BANK_ROUTING"],
        TokenType::Iban => &["BAN"],
        TokenType::SocialSecurityNumber => &["SSN"],
        TokenType::Email => &["EMAIL", "EMAIL_STRICT"],
        TokenType::PhoneNumber => &["PHONE_NUMBER"],
        TokenType::Token | TokenType::EmployerIdNumber | TokenType::Unknown => &[],
    }
}

pub fn accepts(property: &Property) -> Option<Accepts> {
    DATA_TYPES
        .iter()
        .find(|(names, _)| names.contains(&property.data_type_name.as_str()))
        .map(|(_, accepts)| *accepts)
}

/// Text without the spaces and dashes that people put into numbers.
pub fn bare(value: &Value) -> String {
    text(value).replace([' ', '-'], "")
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
