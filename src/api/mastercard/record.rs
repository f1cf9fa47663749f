//! The token record.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::exchange::Exchange;
use super::fields::SENSITIVE_DATA;
use crate::domain::data::bins::Funding;
use crate::domain::data::brand::Brand;
use crate::domain::json::without_nulls;
use crate::domain::tenant::Verification;
use crate::domain::token::PaymentStatus;
use crate::domain::{Error, Month, Result, Timestamp, Token, TokenType};
use crate::vault::{MaskedAccount, Shown};

const NESTED_USAGE_SINCE_VERSION: u32 = 100;
const NAME_ON_CARD_SINCE_VERSION: u32 = 57;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayRecord"))]
#[serde(rename_all = "camelCase")]
pub struct Record {
    token: String,
    repository_id: String,
    status: PaymentStatus,
    verification_strategy: Verification,
    usage: Usage,
    source_of_funds: SourceOfFunds,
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

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySourceOfFunds"))]
#[serde(tag = "type", content = "provided", rename_all = "SCREAMING_SNAKE_CASE")]
enum SourceOfFunds {
    Card {
        #[serde(serialize_with = "set_members")]
        card: Card,
    },
    GiftCard {
        #[serde(rename = "giftCard", serialize_with = "set_members")]
        gift_card: GiftCard,
    },
    Ach {
        #[serde(serialize_with = "set_members")]
        ach: Ach,
    },
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayCard"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
struct Card {
    number: Option<String>,
    /// As MMYY.
    expiry: Option<String>,
    name_on_card: Option<String>,
    #[cfg_attr(test, schemars(schema_with = "global_brands"))]
    brand: Brand,
    scheme: &'static str,
    funding_method: Funding,
    local_brand: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayGiftCard"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
struct GiftCard {
    number: Option<String>,
    pin: Option<String>,
    #[cfg_attr(test, schemars(schema_with = "global_brands"))]
    brand: Brand,
    scheme: &'static str,
    local_brand: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayAch"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
struct Ach {
    routing_number: Option<String>,
    bank_account_number: Option<String>,
    account_identifier: Option<String>,
    bank_account_holder: Option<String>,
    account_type: Option<String>,
    sec_code: Option<String>,
}

impl Record {
    pub fn of(shown: &Shown, exchange: &Exchange) -> Result<Self> {
        let (token, payment) = (&shown.token, &shown.token.payment);
        Ok(Self {
            token: token.id.clone(),
            repository_id: exchange.call.caller.tenant()?.name.clone(),
            status: payment.status,
            verification_strategy: if payment.unverified {
                Verification::None
            } else {
                Verification::Basic
            },
            usage: usage(token, exchange),
            source_of_funds: source_of_funds(shown, exchange)?,
        })
    }
}

fn usage(token: &Token, exchange: &Exchange) -> Usage {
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

fn source_of_funds(shown: &Shown, exchange: &Exchange) -> Result<SourceOfFunds> {
    let (call, derived) = (&exchange.call, &shown.token.derived);
    let asks_unmask = exchange.given(SENSITIVE_DATA).is_some_and(|value| value == "UNMASK");
    let MaskedAccount { data, issuer } =
        shown.account(&call.caller, asks_unmask, &call.service.bins);
    let text = |member: &str| data.get(member).and_then(Value::as_str).map(str::to_owned);
    match shown.token.kind {
        TokenType::Card => {
            let brand = derived.brand.map_or(Brand::Unknown, Brand::global);
            let shows_name = exchange.version >= NAME_ON_CARD_SINCE_VERSION;
            let card = Card {
                number: text("number"),
                expiry: derived.card_expiry.map(mmyy),
                name_on_card: text("cardholder_name").filter(|_| shows_name),
                brand,
                scheme: brand.scheme(),
                funding_method: issuer.funding_method.unwrap_or_default(),
                local_brand: issuer.local_brand,
            };
            Ok(SourceOfFunds::Card { card })
        }
        TokenType::GiftCard => {
            let brand = derived.brand.unwrap_or(Brand::LocalBrandOnly);
            let gift_card = GiftCard {
                number: text("number"),
                pin: text("pin"),
                brand,
                scheme: brand.scheme(),
                local_brand: text("local_brand"),
            };
            Ok(SourceOfFunds::GiftCard { gift_card })
        }
        TokenType::Bank => {
            let (routing, account) = (text("routing_number"), text("account_number"));
            let numbers = routing.as_ref().zip(account.as_ref());
            let ach = Ach {
                account_identifier: numbers
                    .map(|(routing, account)| format!("{routing}/{account}")),
                routing_number: routing,
                bank_account_number: account,
                bank_account_holder: text("account_holder"),
                account_type: text("account_type"),
                sec_code: text("sec_code"),
            };
            Ok(SourceOfFunds::Ach { ach })
        }
        _ => Err(Error::internal("not an account")),
    }
}

/// The vendor sends no nulls, and nearly every detail can be missing or withheld.
fn set_members<S: Serializer>(details: &impl Serialize, out: S) -> Result<S::Ok, S::Error> {
    without_nulls(json!(details)).serialize(out)
}

fn mmyy(month: Month) -> String {
    format!("{:02}{:02}", month.number(), month.year() % 100)
}

fn with_milliseconds(time: Timestamp) -> String {
    format!("{:.3}Z", time.civil())
}

#[cfg(test)]
fn global_brands(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    let all = <Brand as strum::VariantArray>::VARIANTS.iter();
    let names: Vec<_> = all.filter(|brand| brand.global() == **brand).collect();
    schemars::json_schema!({"type": "string", "enum": names})
}
