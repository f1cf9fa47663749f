//! The body of a save: the gateway's fields, and the token data that each becomes.

use serde_json::Value;

use super::errors::UNSUPPORTED;
use super::{Exchange, UNMASK_FIELD};
use crate::domain::tenant::Verification;
use crate::domain::text::{is_digits, quotable};
use crate::domain::{Error, Fault, Result, TokenType};
use crate::vault::{Account, SaveAccount};

pub const PROVIDED: &str = "sourceOfFunds.provided";
const TYPE: &str = "sourceOfFunds.type";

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
    TYPE,
    "sourceOfFunds.token",
    "session.id",
    "session.version",
    "verificationStrategy",
    "transaction.currency",
    "correlationId",
    UNMASK_FIELD,
];

pub fn save(exchange: &Exchange, id: Option<String>) -> Result<SaveAccount> {
    check_known(&exchange.body, "")?;
    let verification = match exchange.given("verificationStrategy").as_deref() {
        None => None,
        Some("NONE") => Some(Verification::None),
        Some("BASIC") => Some(Verification::Basic),
        Some("ACQUIRER") => {
            return Err(Error::invalid(
                "verificationStrategy",
                format!("{UNSUPPORTED}, because this vault has no acquirer"),
            ));
        }
        Some(_) => return Err(Error::invalid("verificationStrategy", "must be NONE or BASIC")),
    };
    let (session_id, copy_of) =
        (exchange.given("session.id"), exchange.given("sourceOfFunds.token"));
    if id.is_none() && session_id.is_none() && copy_of.is_none() && exchange.given(TYPE).is_none() {
        return Err(Error::required(TYPE));
    }
    Ok(SaveAccount { id, given: account(exchange)?, session_id, copy_of, verification })
}

/// The details in a body. The security code is checked, and dropped here.
pub fn account(exchange: &Exchange) -> Result<Account> {
    let mut account = Account::default();
    if let Some(name) = exchange.given(TYPE) {
        let (kind, ..) = KINDS
            .iter()
            .find(|(_, known, _)| *known == name)
            .ok_or_else(|| Error::invalid(TYPE, "must be CARD, GIFT_CARD or ACH"))?;
        account.kind = Some(*kind);
    }
    for (kind, _, group) in KINDS {
        for (path, member, form) in details_of(group) {
            let field = format!("{PROVIDED}.{path}");
            let Some(text) = exchange.given(&field) else { continue };
            if *account.kind.get_or_insert(kind) != kind {
                return Err(Error::invalid(field, "does not belong to this sourceOfFunds.type"));
            }
            account.data.insert(
                (*member).to_owned(),
                form.read(&text).map_err(|message| Error::invalid(field, message))?,
            );
        }
    }
    account.data.remove("cvc");
    Ok(account)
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

/// The members of the data that the gateway shows as text, by its names for them.
pub fn text_details(group: &'static str) -> impl Iterator<Item = (&'static str, &'static str)> {
    let shown = details_of(group).filter(|(.., form)| !matches!(form, Form::Month | Form::Year));
    shown.map(|(path, member, _)| {
        (
            path[group.len() + 1..]
                .strip_prefix("expected")
                .map_or(&path[group.len() + 1..], |_| "localBrand"),
            *member,
        )
    })
}

fn details_of(
    group: &'static str,
) -> impl Iterator<Item = &'static (&'static str, &'static str, Form)> {
    DETAILS.iter().filter(move |(path, ..)| path.split('.').next() == Some(group))
}

fn check_known(value: &Value, path: &str) -> Result<()> {
    let is_field = OTHER_FIELDS.contains(&path)
        || DETAILS.iter().any(|(known, ..)| {
            path.strip_prefix(PROVIDED).and_then(|rest| rest.strip_prefix('.')) == Some(known)
        });
    match value {
        Value::Array(_) | Value::Object(_) if is_field => Err(Error::invalid(path, "must be text")),
        Value::Object(members) => members.iter().try_for_each(|(name, member)| {
            check_known(member, format!("{path}.{}", quotable(name)).trim_start_matches('.'))
        }),
        _ if is_field || value.is_null() => Ok(()),
        _ if path.is_empty() => Err(Error::invalid("", "The body must be a JSON object")),
        _ => Err(Error::invalid(path, Fault::UNKNOWN)),
    }
}

impl Form {
    fn read(self, text: &str) -> Result<Value, String> {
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
