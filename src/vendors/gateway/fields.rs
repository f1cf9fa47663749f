//! The fields of a request by their dotted paths, and the token data that each becomes.

use serde_json::Value;

use crate::domain::TokenType;
use crate::domain::text::is_digits;

pub const API_OPERATION: &str = "apiOperation";
pub const PROVIDED: &str = "sourceOfFunds.provided";
pub const TYPE: &str = "sourceOfFunds.type";
pub const COPIED_TOKEN: &str = "sourceOfFunds.token";
pub const SESSION_ID: &str = "session.id";
pub const SESSION_VERSION: &str = "session.version";
pub const VERIFICATION: &str = "verificationStrategy";
pub const CORRELATION_ID: &str = "correlationId";
pub const SENSITIVE_DATA: &str = "responseControls.sensitiveData";

/// A type of token, with its `sourceOfFunds.type` and its member of `provided`.
pub const KINDS: [(TokenType, &str, &str); 3] = [
    (TokenType::Card, "CARD", "card"),
    (TokenType::GiftCard, "GIFT_CARD", "giftCard"),
    (TokenType::Bank, "ACH", "ach"),
];

#[derive(Clone, Copy)]
pub enum Form {
    Digits(usize, usize),
    Text(usize),
    OneOf(&'static [&'static str]),
    Month,
    Year,
}

/// Each field under `provided`, the member of the data that it becomes, and its form.
pub const DETAILS: &[(&str, &str, Form)] = &[
    ("card.number", "number", Form::Digits(9, 19)),
    ("card.expiry.month", "expiration_month", Form::Month),
    ("card.expiry.year", "expiration_year", Form::Year),
    ("card.nameOnCard", "cardholder_name", Form::Text(256)),
    ("card.securityCode", "cvc", Form::Digits(3, 4)),
    ("giftCard.number", "number", Form::Digits(9, 19)),
    ("giftCard.pin", "pin", Form::Digits(4, 8)),
    ("giftCard.expectedLocalBrand", "local_brand", Form::Text(50)),
    ("ach.routingNumber", "routing_number", Form::Digits(9, 9)),
    ("ach.bankAccountNumber", "account_number", Form::Digits(9, 17)),
    ("ach.bankAccountHolder", "account_holder", Form::Text(28)),
    (
        "ach.accountType",
        "account_type",
        Form::OneOf(&["CONSUMER_CHECKING", "CONSUMER_SAVINGS", "CORPORATE_CHECKING"]),
    ),
    ("ach.secCode", "sec_code", Form::OneOf(&["PPD", "TEL", "WEB"])),
];

pub const OTHER_FIELDS: &[&str] = &[
    API_OPERATION,
    TYPE,
    COPIED_TOKEN,
    SESSION_ID,
    SESSION_VERSION,
    VERIFICATION,
    "transaction.currency",
    CORRELATION_ID,
    SENSITIVE_DATA,
];

pub fn is_field(path: &str) -> bool {
    let detail = path.strip_prefix(PROVIDED).and_then(|rest| rest.strip_prefix('.'));
    OTHER_FIELDS.contains(&path) || DETAILS.iter().any(|(known, ..)| detail == Some(known))
}

/// The gateway's name for a field that the vault names, such as `card.data.number`.
pub fn wire_name(field: &str) -> String {
    let detail = field.split_once(".data.").and_then(|(kind, member)| {
        let (.., group) = KINDS.iter().find(|(known, ..)| known.name() == kind)?;
        details_of(group).find(|(_, known, _)| *known == member)
    });
    match detail {
        Some((path, ..)) => format!("{PROVIDED}.{path}"),
        None if field == "type" => TYPE.to_owned(),
        None => field.to_owned(),
    }
}

pub fn details_of(
    group: &'static str,
) -> impl Iterator<Item = &'static (&'static str, &'static str, Form)> {
    DETAILS.iter().filter(move |(path, ..)| path.split('.').next() == Some(group))
}

impl Form {
    pub fn read(self, text: &str) -> Result<Value, String> {
        let number = text.parse::<u64>().ok().filter(|_| is_digits(text, 1..=2));
        match self {
            Self::Digits(min, max) if is_digits(text, min..=max) => Ok(text.into()),
            Self::Digits(min, max) if min == max => Err(format!("must be {min} digits")),
            Self::Digits(min, max) => Err(format!("must be {min} to {max} digits")),
            Self::Text(max) if (1..=max).contains(&text.chars().count()) => Ok(text.into()),
            Self::Text(max) => Err(format!("must have 1 to {max} characters")),
            Self::OneOf(names) if names.contains(&text) => Ok(text.into()),
            Self::OneOf(names) => Err(format!("must be one of {}", names.join(", "))),
            Self::Month => number
                .filter(|month| (1..=12).contains(month))
                .map(Value::from)
                .ok_or("must be a month from 01 to 12".into()),
            Self::Year => number
                .filter(|_| text.len() == 2)
                .map(|year| (2000 + year).into())
                .ok_or("must be the last two digits of a year".into()),
        }
    }
}
