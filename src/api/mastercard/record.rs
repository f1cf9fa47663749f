//! The token record.

use serde_json::{Map, Value, json};

use super::request::{KINDS, text_details};
use super::{Exchange, UNMASK_FIELD};
use crate::domain::brand::Brand;
use crate::domain::event::PaymentStatus;
use crate::domain::json::without_nulls;
use crate::domain::{Error, Result, Timestamp, Token, TokenType};
use crate::vault::{MaskedAccount, Shown};

/// From this version on, `usage` is nested.
const NESTED_USAGE_VERSION: u32 = 100;
const NAME_ON_CARD_VERSION: u32 = 57;

pub fn record(shown: &Shown, exchange: &Exchange) -> Result<Value> {
    let (call, token) = (&exchange.call, &shown.token);
    let (_, source_type, group) = KINDS
        .iter()
        .find(|(kind, ..)| *kind == token.kind)
        .ok_or_else(|| Error::internal("not an account"))?;
    let asks_unmask = exchange.given(UNMASK_FIELD).is_some_and(|value| value == "UNMASK");
    let account = shown.account(&call.caller, asks_unmask, &call.service.bins);
    Ok(json!({
        "token": token.id,
        "repositoryId": call.caller.tenant()?.name,
        "status": token.payment.status,
        "verificationStrategy": if token.payment.unverified { "NONE" } else { "BASIC" },
        "usage": usage(token, exchange),
        "sourceOfFunds": {"type": source_type, "provided": {*group: details(token, group, account, exchange.version)}},
    }))
}

fn details(
    token: &Token,
    group: &'static str,
    MaskedAccount { data, issuer }: MaskedAccount,
    version: u32,
) -> Value {
    let texts = text_details(group)
        .filter(|(name, _)| *name != "nameOnCard" || version >= NAME_ON_CARD_VERSION);
    let texts: Map<_, _> = texts
        .filter_map(|(name, member)| Some((name.to_owned(), data.get(member)?.clone())))
        .collect();
    let mut details = Value::Object(texts);
    let brand = token.derived.brand.unwrap_or(if token.kind == TokenType::Card {
        Brand::Unknown
    } else {
        Brand::LocalBrandOnly
    });
    if token.kind == TokenType::Bank {
        let numbers = details["routingNumber"].as_str().zip(details["bankAccountNumber"].as_str());
        details["accountIdentifier"] =
            json!(numbers.map(|(routing, account)| format!("{routing}/{account}")));
    } else {
        (details["brand"], details["scheme"]) = (json!(brand), json!(brand.scheme()));
    }
    if token.kind == TokenType::Card {
        details["expiry"] = json!(token.derived.card_expiry.map(|month| format!(
            "{:02}{:02}",
            month.number(),
            month.year() % 100
        )));
        (details["fundingMethod"], details["localBrand"]) =
            (json!(issuer.funding_method.unwrap_or_default()), json!(issuer.local_brand));
    }
    without_nulls(details)
}

fn usage(token: &Token, exchange: &Exchange) -> Value {
    let (caller, changed) = (&exchange.call.caller, token.last_change());
    // An account updater is no merchant.
    let by = caller.catalog.applications(caller.home).find(|listed| {
        listed.value.id == changed.by && token.payment.status == PaymentStatus::Valid
    });
    let (by, used) = (
        by.map(|listed| &listed.value.name),
        time(token.payment.last_used.unwrap_or(token.created.at)),
    );
    if exchange.version >= NESTED_USAGE_VERSION {
        return json!({"lastUpdated": without_nulls(json!({"time": time(changed.at), "merchantId": by})), "lastUsedTime": used});
    }
    without_nulls(json!({"lastUpdated": time(changed.at), "lastUpdatedBy": by, "lastUsed": used}))
}

fn time(time: Timestamp) -> String {
    format!("{:.3}Z", time.civil())
}
