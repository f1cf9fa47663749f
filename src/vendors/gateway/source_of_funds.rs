//! An account's masked details, as tokens and sessions show them.
//!
//! The vendor sends no nulls, and nearly every detail can be missing or withheld.

use serde::Serialize;
use serde_json::Value;

use crate::domain::data::bins::Funding;
use crate::domain::data::brand::Brand;
use crate::domain::{Error, Result, TokenType};
use crate::vault::MaskedAccount;

const NAME_ON_CARD_SINCE_VERSION: u32 = 57;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "{Expiry}SourceOfFunds"))]
#[serde(tag = "type", content = "provided", rename_all = "SCREAMING_SNAKE_CASE")]
pub enum SourceOfFunds<Expiry: Serialize> {
    Card {
        card: Card<Expiry>,
    },
    GiftCard {
        #[serde(rename = "giftCard")]
        gift_card: GiftCard,
    },
    Ach {
        ach: Ach,
    },
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "{Expiry}Card"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
pub struct Card<Expiry> {
    #[serde(skip_serializing_if = "Option::is_none")]
    number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiry: Option<Expiry>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name_on_card: Option<String>,
    #[cfg_attr(test, schemars(schema_with = "global_brands"))]
    brand: Brand,
    scheme: &'static str,
    funding_method: Funding,
    #[serde(skip_serializing_if = "Option::is_none")]
    local_brand: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayGiftCard"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
pub struct GiftCard {
    #[serde(skip_serializing_if = "Option::is_none")]
    number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pin: Option<String>,
    #[cfg_attr(test, schemars(schema_with = "global_brands"))]
    brand: Brand,
    scheme: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    local_brand: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayAch"))]
#[cfg_attr(test, schemars(transform = crate::schemas::absent_instead_of_null))]
#[serde(rename_all = "camelCase")]
pub struct Ach {
    #[serde(skip_serializing_if = "Option::is_none")]
    routing_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bank_account_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    account_identifier: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bank_account_holder: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    account_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sec_code: Option<String>,
}

/// Tokens and sessions spell a card's `expiry` differently.
pub fn source_of_funds<Expiry: Serialize>(
    MaskedAccount { kind, data, brand, issuer }: MaskedAccount,
    expiry: Option<Expiry>,
    version: u32,
) -> Result<SourceOfFunds<Expiry>> {
    let text = |member: &str| data.get(member).and_then(Value::as_str).map(str::to_owned);
    match kind {
        TokenType::Card => {
            let brand = brand.map_or(Brand::Unknown, Brand::global);
            let shows_name = version >= NAME_ON_CARD_SINCE_VERSION;
            let card = Card {
                number: text("number"),
                expiry,
                name_on_card: text("cardholder_name").filter(|_| shows_name),
                brand,
                scheme: brand.scheme(),
                funding_method: issuer.funding_method.unwrap_or_default(),
                local_brand: issuer.local_brand,
            };
            Ok(SourceOfFunds::Card { card })
        }
        TokenType::GiftCard => {
            let brand = Brand::LocalBrandOnly;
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

#[cfg(test)]
fn global_brands(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    let all = <Brand as strum::VariantArray>::VARIANTS.iter();
    let names: Vec<_> = all.filter(|brand| brand.global() == **brand).collect();
    schemars::json_schema!({"type": "string", "enum": names})
}
