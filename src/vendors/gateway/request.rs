//! Reads the body of a save or of a session's update.

use serde_json::Value;

use super::accounts::{Account, SaveAccount};
use super::errors::UNSUPPORTED;
use super::exchange::Exchange;
use super::fields::{
    COPIED_TOKEN, KINDS, PROVIDED, SESSION_ID, SESSION_VERSION, TYPE, VERIFICATION, details_of,
    is_field,
};
use crate::domain::tenant::Verification;
use crate::domain::text::quotable;
use crate::domain::{Error, Fault, Result};

pub fn save(exchange: &Exchange, id: Option<String>) -> Result<SaveAccount> {
    check_known(&exchange.body, "")?;
    let verification = match exchange.given(VERIFICATION).as_deref() {
        None => None,
        Some("NONE") => Some(Verification::None),
        Some("BASIC") => Some(Verification::Basic),
        Some("ACQUIRER") => {
            return Err(Error::invalid(
                VERIFICATION,
                format!("{UNSUPPORTED}, because this vault has no acquirer"),
            ));
        }
        Some(_) => return Err(Error::invalid(VERIFICATION, "must be NONE or BASIC")),
    };
    let (session_id, copy_of) = (exchange.given(SESSION_ID), exchange.given(COPIED_TOKEN));
    if id.is_none() && session_id.is_none() && copy_of.is_none() && exchange.given(TYPE).is_none() {
        return Err(Error::required(TYPE));
    }
    let session_version = session_version(exchange)?;
    Ok(SaveAccount {
        id,
        given: account(exchange)?,
        session_id,
        session_version,
        copy_of,
        verification,
    })
}

pub fn session_version(exchange: &Exchange) -> Result<Option<u32>> {
    let version = exchange.given(SESSION_VERSION).map(|text| text.parse()).transpose();
    version
        .map_err(|_| Error::invalid(SESSION_VERSION, "must be a version that the session has had"))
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

fn check_known(value: &Value, path: &str) -> Result<()> {
    let is_field = is_field(path);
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
