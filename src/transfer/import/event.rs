//! Makes a `token.created` of one token's values.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::columns::snake_case;
use super::field::ImportField;
use super::id_map::RowOrigin;
use super::{cells, expiry, times};
use crate::domain::TokenType;
use crate::domain::dates::DateOrder;
use crate::domain::text::normalized;

/// What a row or a flag gives for one field.
#[derive(Clone)]
pub struct Entered<'a> {
    pub field: &'a ImportField,
    pub text: Cow<'a, str>,
    /// For data, the text with the blanks and line breaks that it was quoted with.
    pub verbatim: Option<String>,
    /// For data from our own export, the value itself.
    pub exported: Option<Value>,
    /// Empty for `--set`.
    pub columns: &'a [usize],
    pub is_spare: bool,
    /// Metadata that counts towards the event's id, and is not stored.
    pub is_withheld: bool,
}

impl<'a> Entered<'a> {
    pub fn new(
        field: &'a ImportField,
        text: impl Into<Cow<'a, str>>,
        columns: &'a [usize],
    ) -> Self {
        Self {
            field,
            text: text.into(),
            verbatim: None,
            exported: None,
            columns,
            is_spare: false,
            is_withheld: false,
        }
    }
}

/// The event's JSON. `unmapped` has the cells of the row that are not stored.
pub fn build(
    kind: TokenType,
    values: &[Entered],
    unmapped: &BTreeMap<&str, Cow<str>>,
    order: Option<DateOrder>,
) -> Result<(String, RowOrigin), String> {
    let mut event = content(kind, values, order)?;
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let is_renamed = values.iter().any(|value| value.field.name() == "old_id");
    let old_id =
        if is_renamed { &event["token"]["metadata"]["old_id"] } else { &event["token_id"] };
    let origin = RowOrigin { customer: text(&event["token"]["object_id"]), old_id: text(old_id) };
    // Without an id of its own, a row may differ from another only in what is not stored.
    let rest = if origin.old_id.is_empty() { unmapped } else { &BTreeMap::new() };
    let id = event_id(&json!([event, rest]));
    if values.iter().any(|value| value.is_withheld) {
        event = content(kind, values.iter().filter(|value| !value.is_withheld), order)?;
    }
    event["id"] = id.into();
    Ok((event.to_string(), origin))
}

/// Of the content alone, with sorted keys, so that neither a file's name nor its order or spelling
/// matters. The vault keeps only a keyed hash of it. It must never be shown: it covers the secret.
fn event_id(content: &Value) -> String {
    format!("import-{}", hex::encode(Sha256::digest(content.to_string())))
}

fn content<'a>(
    kind: TokenType,
    values: impl IntoIterator<Item = &'a Entered<'a>>,
    order: Option<DateOrder>,
) -> Result<Value, String> {
    let mut event = json!({"type": "token.created", "token": {"type": kind.name()}});
    for value in values {
        fill(&mut event, kind, value, order)
            .map_err(|cause| format!("{}: {cause}", value.field))?;
    }
    let data = &mut event["token"]["data"];
    // So that the vault names the member that is missing.
    if data.is_null() && (kind.is_card() || matches!(kind, TokenType::Bank | TokenType::GiftCard)) {
        *data = json!({});
    }
    Ok(event)
}

fn fill(
    event: &mut Value,
    kind: TokenType,
    value: &Entered,
    order: Option<DateOrder>,
) -> Result<(), &'static str> {
    let Entered { field, text, .. } = value;
    let name = field.name();
    if field.is_data() {
        return fill_data(&mut event["token"], kind, value);
    }
    let text = &*normalized(text);
    let token = &mut event["token"];
    match name {
        "type" => {}
        "token_id" => event[name] = cells::undamaged(text)?.into(),
        "occurred_at" => event[name] = times::parse(text, order)?.into(),
        "old_id" => token["metadata"][name] = cells::undamaged(text)?.into(),
        "object_id" | "subtenant" => token[name] = cells::undamaged(text)?.into(),
        "expires_at" => token[name] = times::parse(text, order)?.into(),
        "usage.last_used" => token["usage"]["last_used"] = times::parse(text, order)?.into(),
        "strategy" => token[name] = snake_case(text).into(),
        "status" => token[name] = text.to_uppercase().into(),
        "mask" => token[name] = serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        _ if field.is_list() => {
            let earlier = token[name].as_array().into_iter().flatten().cloned();
            token[name] = earlier.chain(items(name, text).into_iter().map(Value::from)).collect();
        }
        _ => match name.strip_prefix("metadata.") {
            Some(key) => token["metadata"][key] = text.into(),
            None => token[name] = text.into(),
        },
    }
    Ok(())
}

fn fill_data(token: &mut Value, kind: TokenType, entered: &Entered) -> Result<(), &'static str> {
    use TokenType::*;
    let (name, text) = match (kind, entered.field.name()) {
        (Iban, "data.iban") => ("data", &*entered.text),
        (_, name) => (name, &*entered.text),
    };
    let is_taken =
        if name == "data" { !token["data"].is_null() } else { token["data"].is_string() };
    if is_taken {
        return Err("cannot be filled together with the rest of this row's data");
    }
    let value = match (kind, name) {
        _ if let Some(value) = &entered.exported => value.clone(),
        (Token, _) => {
            cells::undamaged(text).map(|text| entered.verbatim.as_deref().unwrap_or(text))?.into()
        }
        (Card | NetworkToken, "data.expiry") => {
            let (month, year) = expiry::both(text)?;
            token["data"]["expiration_month"] = month.into();
            token["data"]["expiration_year"] = year.into();
            return Ok(());
        }
        (_, "data.expiration_month") => expiry::month(text)?.into(),
        (_, "data.expiration_year") => expiry::year(text)?.into(),
        (Card | NetworkToken, "data.number") | (CardNumber, "data") => {
            cells::card_number(text)?.into()
        }
        (SocialSecurityNumber | EmployerIdNumber, "data") => cells::tax_id(text)?.into(),
        (Iban, "data") => cells::iban(text)?.into(),
        (PhoneNumber, "data") => cells::phone_number(text)?.into(),
        (Email, "data") => text.into(),
        (
            _,
            "data" | "data.number" | "data.pin" | "data.routing_number" | "data.account_number",
        ) => cells::account_number(text)?.into(),
        _ => normalized(text).into(),
    };
    // Indexing cannot fail: `data` is null or an object here.
    *name.split('.').fold(token, |parent, member| &mut parent[member]) = value;
    Ok(())
}

/// A JSON array of text, or a list with commas or semicolons, which an expression may itself hold.
fn items(name: &str, text: &str) -> Vec<String> {
    serde_json::from_str(text).unwrap_or_else(|_| {
        let items = text.split(|c| name != "search_indexes" && matches!(c, ',' | ';'));
        items.map(str::trim).filter(|item| !item.is_empty()).map(Into::into).collect()
    })
}
