//! What each type of token accepts as data.

pub mod bins;
pub mod brand;
pub mod checksum;
pub mod email;
pub mod iban;
pub mod phone;

use std::ops::RangeInclusive;

use serde_json::{Map, Value};

use self::checksum::{passes_aba, passes_luhn};
use super::typed::{is_dash, typed};
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::text::{check_length, is_digits, quotable};
use crate::domain::{Error, Fault, Month, Result, TokenType};
use crate::expression::expiry_year_and_month;

/// The gateway can be told not to verify a number; everything else verifies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Checksums {
    Verify,
    Skip,
}

/// Checks `data`, and gives it as it is stored: digits as text, and no security code.
pub fn validate(kind: TokenType, data: Value, checksums: Checksums) -> Result<Value> {
    let checked = match kind {
        _ if data.is_null() => Err(Error::required("")),
        TokenType::Token => check_numbers(&data).map(|()| data),
        TokenType::Card | TokenType::NetworkToken => card(data, checksums),
        TokenType::Bank => bank(data, checksums),
        TokenType::GiftCard => gift_card(data),
        TokenType::CardNumber => card_number(data, 13, Checksums::Verify),
        TokenType::UsBankAccountNumber => digits(data, 3..=17),
        TokenType::UsBankRoutingNumber => routing_number(data, Checksums::Verify),
        TokenType::SocialSecurityNumber | TokenType::EmployerIdNumber => tax_id(data),
        TokenType::Email => text(&data, email::check),
        TokenType::PhoneNumber => text(&data, phone::parse),
        TokenType::Iban => text(&data, iban::parse),
        TokenType::Unknown => Err(Error::invalid("", "is of a type that this node does not know")),
    };
    checked.map_err(|error| error.under("data"))
}

/// The number whose last four digits identify valid `data` to a person.
pub fn main_number(kind: TokenType, data: &Value) -> Option<&str> {
    main_number_path(kind)?.iter().fold(data, |parent, name| &parent[name]).as_str()
}

/// The members of `data` that lead to that number.
pub fn main_number_path(kind: TokenType) -> Option<&'static [&'static str]> {
    match kind {
        TokenType::Token | TokenType::UsBankRoutingNumber | TokenType::Email => None,
        TokenType::Card | TokenType::NetworkToken | TokenType::GiftCard => Some(&["number"]),
        TokenType::Bank => Some(&["account_number"]),
        _ => Some(&[]),
    }
}

/// As `main_number`, for stored data, without parsing it.
pub fn stored_main_number(kind: TokenType, json: &str) -> Option<&str> {
    // The text is compact, and a quote within a string would have a backslash before it.
    let start = match main_number_path(kind)? {
        [] => json.strip_prefix('"')?,
        ["number"] => json.split_once(r#""number":""#)?.1,
        _ => json.split_once(r#""account_number":""#)?.1,
    };
    Some(start.split_once('"')?.0)
}

/// The one spelling in which `number:` compares a main number.
pub fn bare_number(text: &str) -> String {
    let is_separator = |c: char| c.is_whitespace() || is_dash(c) || "+.()".contains(c);
    typed(text)
        .trim_start_matches("tel:")
        .chars()
        .filter(|c| !is_separator(*c))
        .map(|c| c.to_ascii_uppercase())
        .collect()
}

/// The type that would store this text in another spelling, and that spelling.
pub fn respelt(text: &str) -> Option<(TokenType, String)> {
    let phone = || Some((TokenType::PhoneNumber, phone::normalize_loosely(text)?));
    let iban = || Some((TokenType::Iban, iban::parse(text).ok()?));
    phone().or_else(iban).filter(|(_, stored)| stored != text)
}

/// What names one payment account: a card number, or `routing/account`.
pub fn account_identifier(kind: TokenType, data: &Value) -> Option<String> {
    let number = main_number(kind, data)?;
    match kind {
        TokenType::Card | TokenType::GiftCard => Some(number.to_owned()),
        TokenType::Bank => Some([data["routing_number"].as_str()?, "/", number].concat()),
        _ => None,
    }
}

pub fn card_expiry(data: &Value) -> Option<Month> {
    let (year, month) = expiry_year_and_month(data)?;
    Month::new(year, month)
}

/// JSON readers round integers past 64 bits, and a vault must not store a rounded one.
pub fn check_numbers(data: &Value) -> Result<()> {
    match data {
        Value::Number(number)
            if number.is_f64() && number.as_f64().is_some_and(|n| n.abs() >= 9.2e18) =>
        {
            Err(Error::invalid("", "holds a number too large to keep exactly; send it as a string"))
        }
        Value::Array(items) => items.iter().try_for_each(check_numbers),
        Value::Object(members) => members.values().try_for_each(check_numbers),
        _ => Ok(()),
    }
}

fn card(data: Value, checksums: Checksums) -> Result<Value> {
    let digits_min = if checksums == Checksums::Verify { 12 } else { 9 };
    let mut card = Members::of(data)?;
    card.required("number", |number| card_number(number, digits_min, checksums))?;
    card.optional("expiration_month", |month| integer(&month, 1..=12))?;
    card.optional("expiration_year", |year| integer(&year, 1000..=9999))?;
    card.optional("cardholder_name", label)?;
    // Sent as a number, a code has lost its leading zeros.
    card.optional("cvc", |code| {
        if code.is_u64() { integer(&code, 0..=9999) } else { digits(code, 3..=4) }
    })?;
    card.checked.remove("cvc");
    card.finish()
}

fn bank(data: Value, checksums: Checksums) -> Result<Value> {
    let mut bank = Members::of(data)?;
    bank.required("routing_number", |number| routing_number(number, checksums))?;
    bank.required("account_number", |number| digits(number, 1..=17))?;
    for name in ["account_holder", "account_type", "sec_code"] {
        bank.optional(name, label)?;
    }
    bank.finish()
}

fn gift_card(data: Value) -> Result<Value> {
    let mut card = Members::of(data)?;
    card.required("number", |number| digits(number, 9..=19))?;
    card.optional("pin", |pin| digits(pin, 4..=8))?;
    card.optional("local_brand", label)?;
    card.finish()
}

fn card_number(number: Value, digits_min: usize, checksums: Checksums) -> Result<Value> {
    checked(digits(number, digits_min..=19)?, checksums, passes_luhn, "Luhn")
}

fn routing_number(number: Value, checksums: Checksums) -> Result<Value> {
    checked(digits(number, 9..=9)?, checksums, passes_aba, "ABA")
}

fn checked(
    number: Value,
    checksums: Checksums,
    passes: fn(&str) -> bool,
    name: &str,
) -> Result<Value> {
    if checksums == Checksums::Verify && !number.as_str().is_some_and(passes) {
        return Err(Error::invalid("", format!("fails the {name} check, so a digit is wrong")));
    }
    Ok(number)
}

fn tax_id(number: Value) -> Result<Value> {
    let valid = |text: &String| {
        text.split('-').all(|part| !part.is_empty()) && is_digits(&text.replace('-', ""), 9..=9)
    };
    let text = as_text(number).filter(valid);
    text.map(Value::String)
        .ok_or_else(|| Error::invalid("", "must be 9 digits, with or without dashes"))
}

fn digits(value: Value, length: RangeInclusive<usize>) -> Result<Value> {
    let text = as_text(value).filter(|text| is_digits(text, length.clone()));
    text.map(Value::String).ok_or_else(|| match length.into_inner() {
        (min, max) if min == max => {
            Error::invalid("", format!("must be {min} digits, with no separators"))
        }
        (min, max) => {
            Error::invalid("", format!("must be {min} to {max} digits, with no separators"))
        }
    })
}

fn text(value: &Value, parse: fn(&str) -> Result<String, &'static str>) -> Result<Value> {
    let parsed = value.as_str().ok_or("must be a string").and_then(parse);
    parsed.map(Value::String).map_err(|cause| Error::invalid("", cause))
}

fn as_text(value: Value) -> Option<String> {
    match value {
        Value::String(text) if text.is_ascii() => Some(text),
        Value::String(text) => Some(typed(&text).into()),
        other => other.as_u64().map(|number| number.to_string()),
    }
}

fn integer(value: &Value, range: RangeInclusive<u64>) -> Result<Value> {
    let number = value.as_u64().or_else(|| typed(value.as_str()?).parse().ok());
    number.filter(|number| range.contains(number)).map(Value::from).ok_or_else(|| {
        Error::invalid(
            "",
            format!("must be a whole number from {} to {}", range.start(), range.end()),
        )
    })
}

fn label(value: Value) -> Result<Value> {
    check_length("", value.as_str().unwrap_or_default(), LABEL_CHARS_MAX).map(|()| value)
}

/// An object being checked member by member. One left over is refused: it could be a security code.
struct Members {
    unchecked: Map<String, Value>,
    checked: Map<String, Value>,
}

impl Members {
    fn of(data: Value) -> Result<Self> {
        match data {
            Value::Object(unchecked) => Ok(Self { unchecked, checked: Map::new() }),
            _ => Err(Error::invalid("", "must be an object for this type")),
        }
    }

    fn required(&mut self, name: &str, check: impl FnOnce(Value) -> Result<Value>) -> Result<()> {
        if self.unchecked.get(name).is_none_or(Value::is_null) {
            return Err(Error::required(name));
        }
        self.optional(name, check)
    }

    fn optional(&mut self, name: &str, check: impl FnOnce(Value) -> Result<Value>) -> Result<()> {
        if let Some((key, value)) =
            self.unchecked.remove_entry(name).filter(|(_, value)| !value.is_null())
        {
            self.checked.insert(key, check(value).map_err(|error| error.under(name))?);
        }
        Ok(())
    }

    fn finish(self) -> Result<Value> {
        match self.unchecked.keys().next() {
            Some(name) => Err(Error::invalid(quotable(name), Fault::UNKNOWN)),
            None => Ok(Value::Object(self.checked)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::TokenType::*;
    use super::*;

    #[test]
    fn valid_data_is_stored_in_one_form() {
        for (kind, given, stored) in [
            (
                Card,
                json!({"number": 4242424242424242_u64, "expiration_month": "05", "cvc": 12}),
                json!({"number": "4242424242424242", "expiration_month": 5}),
            ),
            (
                NetworkToken,
                json!({"number": "4242424242424242", "cvc": "123"}),
                json!({"number": "4242424242424242"}),
            ),
            (
                Bank,
                json!({"routing_number": "021000322", "account_number": "007"}),
                json!({"routing_number": "021000322", "account_number": "007"}),
            ),
            (GiftCard, json!({"number": "123456789", "pin": null}), json!({"number": "123456789"})),
            (CardNumber, json!("36227206271667"), json!("36227206271667")),
            (UsBankAccountNumber, json!("001"), json!("001")),
            (UsBankRoutingNumber, json!("123123123"), json!("123123123")),
            (SocialSecurityNumber, json!("123-45-6789"), json!("123-45-6789")),
            (EmployerIdNumber, json!(123456789), json!("123456789")),
            (Email, json!("Ann.Lee+x@Example.com"), json!("Ann.Lee+x@Example.com")),
            (PhoneNumber, json!("+1 (415) 555-0100"), json!("+14155550100")),
            (Iban, json!("de89 3704 0044 0532 0130 00"), json!("DE89370400440532013000")),
            (Token, json!([1.5, u64::MAX]), json!([1.5, u64::MAX])),
        ] {
            assert_eq!(validate(kind, given, Checksums::Verify), Ok(stored));
        }
    }

    #[test]
    fn invalid_data_names_its_field_and_cause() {
        let number = "4242424242424242";
        for (kind, given, wanted) in [
            (Token, json!(null), "data: is required"),
            (Token, json!({"n": 1.0e25}), "data: holds a number too large"),
            (Card, json!(number), "data: must be an object"),
            (Card, json!({}), "data.number: is required"),
            (Card, json!({"number": "4242424242424241"}), "data.number: fails the Luhn check"),
            (
                Card,
                json!({"number": "4242 4242 4242 4242"}),
                "data.number: must be 12 to 19 digits",
            ),
            (
                Card,
                json!({"number": number, "expiration_month": 13}),
                "data.expiration_month: must be",
            ),
            (
                Card,
                json!({"number": number, "expiration_year": 31}),
                "data.expiration_year: must be",
            ),
            (Card, json!({"number": number, "cvc": "12"}), "data.cvc: must be 3 to 4 digits"),
            (Card, json!({"number": number, "cvv": "123"}), "data.cvv: is not a known field"),
            (
                Bank,
                json!({"routing_number": "021000321", "account_number": "1"}),
                "data.routing_number: fails the ABA",
            ),
            (Bank, json!({"routing_number": "021000322"}), "data.account_number: is required"),
            (GiftCard, json!({"number": "12345678"}), "data.number: must be 9 to 19 digits"),
            (
                GiftCard,
                json!({"number": "123456789", "pin": "123"}),
                "data.pin: must be 4 to 8 digits",
            ),
            (CardNumber, json!("424242424242"), "data: must be 13 to 19 digits"),
            (UsBankAccountNumber, json!("12"), "data: must be 3 to 17 digits"),
            (UsBankRoutingNumber, json!("12312312"), "data: must be 9 digits"),
            (SocialSecurityNumber, json!("123-45-678"), "data: must be 9 digits"),
            (EmployerIdNumber, json!("123456789-"), "data: must be 9 digits"),
            (Email, json!("ann at example.com"), "data: must be an email address"),
            (Email, json!("ann@example..com"), "data: must be an email address"),
            (Email, json!("a@b@example.com"), "data: must be an email address"),
            (PhoneNumber, json!("(415) 555-0100"), "data: must be a phone number with"),
            (PhoneNumber, json!(14155550100_u64), "data: must be a string"),
            (Iban, json!("DE88370400440532013000"), "data: fails the mod 97 check"),
            (Iban, json!("DE5137040044053201300"), "data: does not have the length"),
        ] {
            let error = validate(kind, given, Checksums::Verify).unwrap_err().to_string();
            assert!(error.starts_with(wanted), "{error}");
        }
    }
}
