//! The shape of a create's reply, with a slot in place of each token.
//!
//! It holds no data, so the vault can keep it to answer a repeated call.

use serde_json::{Value, json};
use uuid::Uuid;

use super::requests::TokenRequest;
use super::view::TokenObject;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::text::quotable;
use crate::domain::{Error, Result, json};
use crate::expression::map_strings;
use crate::vault::{NewToken, Written};

const ID_SLOT: &str = "id";
const TOKEN_SLOT: &str = "token";

/// A layout, and the tokens for its slots in their order.
pub type Planned = (Value, Vec<NewToken>);

pub fn of_token(request: TokenRequest) -> Result<Planned> {
    Ok((TOKEN_SLOT.into(), vec![request.into_new("")?]))
}

pub fn of_any_json(body: Value) -> Result<Planned> {
    let mut tokens = Vec::new();
    Ok((collect(&body, "", &mut tokens)?, tokens))
}

pub fn fill(layout: &Value, written: &[Written], tenant_id: Uuid) -> Result<Value> {
    let mut written = written.iter();
    map_strings(layout, &mut |slot| {
        let written =
            written.next().ok_or_else(|| Error::internal("a reply has more slots than tokens"))?;
        Ok(match slot {
            TOKEN_SLOT => json!(TokenObject::written(written, tenant_id)),
            _ => json!(written.shown.token.id),
        })
    })
}

fn collect(value: &Value, path: &str, tokens: &mut Vec<NewToken>) -> Result<Value> {
    let (slot, request) = match value {
        Value::Null => return Ok(Value::Null),
        Value::Array(items) => {
            let item = |(at, item)| collect(item, &format!("{path}[{at}]"), tokens);
            return items.iter().enumerate().map(item).collect();
        }
        Value::Object(members) if members.contains_key("type") && members.contains_key("data") => {
            (TOKEN_SLOT, json::convert(value).map_err(|error| error.under(path))?)
        }
        Value::Object(members) => {
            let dot = if path.is_empty() { "" } else { "." };
            let member = |(key, member): (&String, _)| {
                let path = format!("{path}{dot}{}", quotable(key));
                Ok((key.clone(), collect(member, &path, tokens)?))
            };
            return members.iter().map(member).collect();
        }
        _ => (ID_SLOT, TokenRequest::generic(value.clone())),
    };
    if tokens.len() == EVENTS_MAX {
        return Err(Error::invalid("", format!("one call may make {EVENTS_MAX} tokens at most")));
    }
    tokens.push(request.into_new(path)?);
    Ok(slot.into())
}
