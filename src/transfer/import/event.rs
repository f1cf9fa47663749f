//! Makes a `token.created` of one row.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::columns::snake_case;
use super::field::Field;
use super::id_map::Origin;
use super::plan::Plan;
use super::{cells, expiry};
use crate::domain::TokenType;
use crate::domain::data::main_number;
use crate::domain::json::convert;
use crate::domain::text::{is_digits, normalized};
use crate::transfer::upload::{Entry, Place, Row};

/// A shorter number can turn up in an id or a postcode by chance.
const SECRET_DIGITS_MIN: usize = 9;

pub fn row(plan: &Plan, place: Place, cells: &[String]) -> Row<Origin> {
    let cell = |at: usize| cells.get(at).map_or("", |cell| cells::unwrapped(cell));
    let mut values: Vec<_> = plan.mapped.iter().map(|(at, field)| (field, cell(*at))).collect();
    values.retain(|(_, text)| !text.is_empty());
    let shows_token = |field: &Field| {
        field.is_secret() || field.is_expiry() || matches!(field.name(), "token_id" | "old_id")
    };
    if !values.iter().any(|(field, _)| shows_token(field)) {
        return Row::Skipped;
    }
    values.extend(plan.constants.iter().map(|(field, text)| (field, text.trim())));
    for kept in &plan.kept {
        let text = cell(kept.at);
        if !(text.is_empty() || (kept.may_be_security_code && is_digits(text, 1..=4))) {
            values.push((&kept.field, text));
        }
    }
    let unmapped = plan.unmapped.iter().map(|(at, name)| (name.as_str(), normalized(cell(*at))));
    let unmapped: BTreeMap<_, _> = unmapped.filter(|(_, text)| !text.is_empty()).collect();
    match event(plan.default_type, &values) {
        Ok(mut event) => {
            let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
            let is_renamed = values.iter().any(|(field, _)| field.name() == "old_id");
            let old_id =
                if is_renamed { &event["token"]["metadata"]["old_id"] } else { &event["token_id"] };
            let note =
                Origin { customer: text(&event["token"]["object_id"]), old_id: text(old_id) };
            // Without an id of its own, a row may differ from another only in what is not stored.
            let rest = if note.old_id.is_empty() { unmapped } else { BTreeMap::new() };
            event["id"] = event_id(&json!([event, rest])).into();
            Row::Event(Entry { place, event: event.to_string(), note })
        }
        Err(cause) => Row::Bad(place, cause),
    }
}

/// Of the content alone, with sorted keys, so that neither a file's name nor its order or spelling
/// matters. The vault keeps only a keyed hash of it. It must never be shown: it covers the secret.
fn event_id(content: &Value) -> String {
    format!("import-{}", hex::encode(Sha256::digest(content.to_string())))
}

fn event(default_type: &str, values: &[(&Field, &str)]) -> Result<Value, String> {
    let named = values.iter().find(|(field, _)| field.name() == "type");
    let name = json!(named.map_or(default_type.to_owned(), |(_, text)| snake_case(text)));
    let kind: TokenType = convert(&name).map_err(|error| error.under("token.type").to_string())?;
    let mut event = json!({"type": "token.created", "token": {"type": name}});
    for (field, text) in values {
        fill(&mut event, kind, field, text).map_err(|cause| format!("{field}: {cause}"))?;
    }
    let data = &mut event["token"]["data"];
    // So that the vault names the member that is missing.
    if data.is_null() && (kind.is_card() || matches!(kind, TokenType::Bank | TokenType::GiftCard)) {
        *data = json!({});
    }
    let number = main_number(kind, data).map(cells::plain_digits);
    if let Some(number) = number.filter(|number| is_digits(number, SECRET_DIGITS_MIN..=19))
        && values
            .iter()
            .any(|(field, text)| !field.is_data() && cells::plain_digits(text).contains(&number))
    {
        return Err("has its secret number in an id, a tag or metadata too, where it would \
                    not be masked; leave that column out (see --omit)"
            .to_owned());
    }
    Ok(event)
}

fn fill(event: &mut Value, kind: TokenType, field: &Field, text: &str) -> Result<(), &'static str> {
    let name = field.name();
    if field.is_data() {
        return fill_data(&mut event["token"], kind, name, text);
    }
    let text = &*normalized(text);
    let token = &mut event["token"];
    match name {
        "type" => {}
        "token_id" => event[name] = cells::undamaged(text)?.into(),
        "occurred_at" => event[name] = cells::time(text)?.into(),
        "old_id" => token["metadata"][name] = cells::undamaged(text)?.into(),
        "object_id" | "subtenant" => token[name] = cells::undamaged(text)?.into(),
        "expires_at" => token[name] = cells::time(text)?.into(),
        "usage.last_used" => token["usage"]["last_used"] = cells::time(text)?.into(),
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

fn fill_data(
    token: &mut Value,
    kind: TokenType,
    name: &str,
    text: &str,
) -> Result<(), &'static str> {
    use TokenType::*;
    let value = match (kind, name) {
        (Token, _) => cells::undamaged(text)?.into(),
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
        (
            _,
            "data" | "data.number" | "data.pin" | "data.routing_number" | "data.account_number",
        ) => cells::account_number(text)?.into(),
        _ => normalized(text).into(),
    };
    // Indexing cannot fail: a layout never fills both `data` and a member of it.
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
