//! The token record.

use serde::Serialize;

use super::exchange::Exchange;
use super::fields::SENSITIVE_DATA;
use super::source_of_funds::{SourceOfFunds, source_of_funds};
use crate::domain::tenant::Verification;
use crate::domain::token::PaymentStatus;
use crate::domain::{Month, Result, Text, Timestamp, Token};
use crate::vault::Shown;

const NESTED_USAGE_SINCE_VERSION: u32 = 100;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayRecord"))]
#[serde(rename_all = "camelCase")]
pub struct Record {
    token: String,
    repository_id: String,
    status: PaymentStatus,
    verification_strategy: Verification,
    usage: Usage,
    source_of_funds: SourceOfFunds<Expiry>,
}

/// Nested from version 100 on.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayUsage"))]
#[serde(untagged, rename_all_fields = "camelCase")]
enum Usage {
    Nested {
        last_updated: LastUpdated,
        last_used_time: String,
    },
    Flat {
        last_updated: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        last_updated_by: Option<String>,
        last_used: String,
    },
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "camelCase")]
struct LastUpdated {
    time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    merchant_id: Option<String>,
}

/// As MMYY.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "Gateway", inline))]
struct Expiry(String);

impl Record {
    pub fn of(shown: &Shown<impl Text>, exchange: &Exchange) -> Result<Self> {
        let (token, payment) = (&shown.token, &shown.token.payment);
        let asks_unmask = exchange.given(SENSITIVE_DATA).is_some_and(|value| value == "UNMASK");
        let account =
            shown.account(&exchange.call.caller, asks_unmask, &exchange.call.service.bins);
        let expiry = token.derived.card_expiry.map(mmyy);
        Ok(Self {
            token: token.id.to_string(),
            repository_id: exchange.call.caller.tenant()?.name.clone(),
            status: payment.status,
            verification_strategy: if payment.unverified {
                Verification::None
            } else {
                Verification::Basic
            },
            usage: usage(token, exchange),
            source_of_funds: source_of_funds(account, expiry, exchange.version)?,
        })
    }
}

fn usage(token: &Token<impl Text>, exchange: &Exchange) -> Usage {
    let (caller, changed) = (&exchange.call.caller, token.last_change());
    // An account updater is no merchant.
    let is_valid = token.payment.status == PaymentStatus::Valid;
    let merchant = caller
        .catalog
        .application_with_id(changed.by)
        .filter(|listed| is_valid && listed.tenant == caller.home);
    let merchant_id = merchant.map(|listed| listed.value.name.clone());
    let time = with_milliseconds(changed.at);
    let used = with_milliseconds(token.payment.last_used.unwrap_or(token.created.at));
    if exchange.version >= NESTED_USAGE_SINCE_VERSION {
        Usage::Nested { last_updated: LastUpdated { time, merchant_id }, last_used_time: used }
    } else {
        Usage::Flat { last_updated: time, last_updated_by: merchant_id, last_used: used }
    }
}

fn mmyy(month: Month) -> Expiry {
    Expiry(format!("{:02}{:02}", month.number(), month.year() % 100))
}

fn with_milliseconds(time: Timestamp) -> String {
    format!("{:.3}Z", time.civil())
}
