//! Words a refusal as the gateway would: with its field names, and the value quoted but masked.

use super::accounts::Session;
use super::exchange::Exchange;
use super::fields::{COPIED_TOKEN, SESSION_ID, wire_name};
use crate::domain::application::CardMasking;
use crate::domain::text::is_digits;
use crate::domain::{Error, Fault, Missing};
use crate::vault::mask_number;

pub fn reworded(error: Error, exchange: &Exchange) -> Error {
    let call = &exchange.call;
    let unable = |what: &str, id: &str| {
        let (id, merchant) = (masked(what, id), call.path("merchant"));
        Error::invalid("", format!("Unable to find {what} {id} for merchant {merchant}"))
    };
    let named = |field| exchange.given(field).unwrap_or_else(|| call.path("id").to_owned());
    match error {
        Error::NotFound(Missing::Token) => unable("token", &named(COPIED_TOKEN)),
        Error::NotFound(Missing::Session) => unable("session", &named(SESSION_ID)),
        Error::Invalid(Fault { field, message }) => {
            let field = wire_name(&field);
            if field.is_empty() || [Fault::REQUIRED, Fault::UNKNOWN].contains(&message.as_str()) {
                return Error::invalid(field, message);
            }
            let in_path = || (field == "token").then(|| call.path("id").to_owned());
            // A value from a session or a stored token is not the request's to quote.
            let quoted = exchange.given(&field).or_else(in_path);
            let quoted = quoted.map(|value| format!(" '{}'", masked(&field, &value)));
            let message = format!("Value{} is invalid. It {message}", quoted.unwrap_or_default());
            Error::invalid(field, message)
        }
        other => other,
    }
}

pub fn masked(field: &str, value: &str) -> String {
    // Counted before the cut, which could leave a card's first digits looking harmless.
    let digits = value.bytes().filter(u8::is_ascii_digit).count();
    let value: String = value.chars().take(50).collect();
    let is_secret = ["query", "nextPage"].contains(&field)
        || (field.starts_with("sourceOfFunds") && !field.ends_with("type"));
    match value {
        _ if is_digits(&value, 13..=19) && !field.contains("ach") => {
            mask_number(&value, CardMasking::SixFour)
        }
        _ if field == "session" && Session::is_id(&value) => value,
        _ if is_secret => "x".repeat(value.chars().count()),
        _ if digits >= 9 => value.replace(|c: char| c.is_ascii_digit(), "x"),
        _ => value,
    }
}
