//! The data types that a collection's properties can have.

use std::borrow::Cow;

use serde_json::Value;

use super::collection::Property;
use super::data::checksum::{passes_aba, passes_luhn};
use super::data::{check_numbers, phone};
use super::json::Json;
use super::text::is_digits;
use super::typed::typed;
use super::{Timestamp, TokenType};

pub const CARD_NUMBER_TYPE: &str = "CC_NUMBER";
const PHONE_TYPE: &str = "PHONE_NUMBER";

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
    (&[PHONE_TYPE], |value| phone_number(text(value)).is_some()),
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

/// The value as its property stores it, if that is another spelling.
pub fn normalized(property: &Property, value: &Json) -> Option<Json> {
    let number = (property.data_type_name == PHONE_TYPE).then(|| respelt_phone(value))??;
    Some(Json::new(&number.into()))
}

/// The texts under which the index finds a stored value.
///
/// The first release stored phone numbers as they were sent, and the index knows no schema. So any
/// text that could be such a number also gets a key, which only a phone number's search asks for.
pub fn index_keys(value: &Json) -> impl Iterator<Item = Cow<'_, str>> {
    [value.comparable()].into_iter().chain(respelt_phone(value).map(|number| phone_key(&number)))
}

/// The keys of the stored values that equal this normalised one.
pub fn search_keys<'a>(
    property: &Property,
    value: &'a Json,
) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
    let number = (property.data_type_name == PHONE_TYPE).then(|| value.string()).flatten();
    [value.comparable()].into_iter().chain(number.map(|number| phone_key(&number)))
}

/// It is not JSON, so no value has it as its text.
fn phone_key(number: &str) -> Cow<'static, str> {
    format!("tel:{number}").into()
}

fn respelt_phone(value: &Json) -> Option<String> {
    let is_in_number = |byte: u8| byte.is_ascii_digit() || b"+ -().".contains(&byte);
    let text = value.text().strip_prefix('"')?.strip_suffix('"')?;
    Some(&*typed(text))
        .filter(|text| text.bytes().all(is_in_number))
        .and_then(phone_number)
        .filter(|number| number != text)
}

/// E.164 if it is a full number. Any other keeps its digits and its `+`, as its country is not known.
fn phone_number(text: &str) -> Option<String> {
    let compact = typed(text).replace([' ', '-', '(', ')', '.'], "");
    let digits =
        Some(compact.trim_start_matches('+')).filter(|digits| is_digits(digits, 5..=15))?;
    let plus = if compact.starts_with('+') { "+" } else { "" };
    Some(phone::normalize(text).unwrap_or_else(|| format!("{plus}{digits}")))
}

/// Text without the spaces and dashes that people put into numbers.
pub fn bare(value: &Value) -> String {
    text(value).replace([' ', '-'], "")
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
