//! The token object. What is unset is left out: some clients throw on a null.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use uuid::Uuid;

use super::stamps::{Stamps, Time};
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::data::brand::Brand;
use crate::domain::json::Json;
use crate::domain::{Text, Token, TokenType};
use crate::vault::{Outcome, Shown, Written};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[cfg_attr(test, schemars(rename = "TokenObject"))]
pub struct TokenObject<'a, S: Text = String> {
    id: &'a str,
    #[serde(rename = "type")]
    kind: TokenType,
    tenant_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    fingerprint: Option<String>,
    containers: &'a [S],
    #[serde(flatten)]
    details: Option<Details<'a, S>>,
    #[serde(rename = "_extras", skip_serializing_if = "Option::is_none")]
    extras: Option<Extras>,
}

/// All that is withheld from a caller who may not read the token.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Details<'a, S: Text> {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<Value>"))]
    data: Option<Json<&'a str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<Value>"))]
    mask: Option<Mask<'a, S>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    metadata: &'a BTreeMap<S, S>,
    fingerprint_expression: &'a str,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    search_indexes: Vec<&'a str>,
    privacy: Privacy<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    card: Option<Card<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bank: Option<Bank<'a>>,
    #[serde(flatten)]
    stamps: Stamps,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    object_id: Option<&'a str>,
    /// Absent if it is `default`.
    #[serde(skip_serializing_if = "Option::is_none")]
    collection: Option<&'a str>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Extras {
    deduplicated: bool,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Privacy<'a> {
    classification: &'a str,
    impact_level: &'a str,
    restriction_policy: &'static str,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Card<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    bin: Option<String>,
    last4: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiration_month: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiration_year: Option<i32>,
    brand: &'static str,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Bank<'a> {
    routing_number: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    account_number_last4: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Mask<'a, S: Text> {
    Own(&'a Json<S>),
    Default(&'static Value),
}

impl<'a, S: Text> TokenObject<'a, S> {
    pub fn read(shown: &'a Shown<S>, tenant_id: Uuid) -> Self {
        let token = &shown.token;
        Self {
            id: &token.id,
            kind: token.kind,
            tenant_id,
            fingerprint: shown.fingerprint.map(|it| it.text()),
            containers: &token.containers,
            details: Some(Details::of(shown)),
            extras: None,
        }
    }
}

impl<'a> TokenObject<'a> {
    pub fn written(written: &'a Written, tenant_id: Uuid) -> Self {
        let mut object = Self::read(&written.shown, tenant_id);
        object.details.take_if(|_| !written.is_readable);
        object.extras = (written.outcome != Outcome::Updated)
            .then_some(Extras { deduplicated: written.outcome == Outcome::Deduplicated });
        object
    }
}

impl<'a, S: Text> Details<'a, S> {
    fn of(shown: &'a Shown<S>) -> Self {
        let token = &shown.token;
        let record = &token.records[0];
        let (last4, expiry) = (token.derived.last4.as_deref(), token.derived.card_expiry);
        Self {
            data: shown.data(),
            mask: token
                .expressions
                .mask
                .as_ref()
                .map(Mask::Own)
                .or(token.kind.default_mask().map(Mask::Default)),
            metadata: &token.metadata,
            fingerprint_expression: token.fingerprint_expression(),
            search_indexes: token.search_indexes(),
            privacy: privacy(token),
            card: last4.filter(|_| token.kind.is_card()).map(|last4| Card {
                bin: shown.bin(),
                last4,
                expiration_month: expiry.map(|month| month.number()),
                expiration_year: expiry.map(|month| month.year()),
                brand: brand_name(token.derived.brand),
            }),
            bank: shown
                .routing_number()
                .map(|routing_number| Bank { routing_number, account_number_last4: last4 }),
            stamps: Stamps::new(token.created, token.modified),
            expires_at: token.own_expiry().map(Time),
            object_id: record.object_id.as_deref(),
            collection: Some(&*record.collection).filter(|name| *name != DEFAULT_COLLECTION),
        }
    }
}

/// Read from the first container if it has the old form, else from the type's.
fn privacy<S: Text>(token: &Token<S>) -> Privacy<'_> {
    let paths =
        token.containers.first().map(S::deref).into_iter().chain([token.kind.default_container()]);
    let (classification, impact_level) = paths
        .filter_map(|path| path.trim_matches('/').split_once('/'))
        .find(|(class, level)| {
            ["general", "bank", "pci", "pii"].contains(class)
                && ["low", "moderate", "high"].contains(level)
        })
        .unwrap_or_default();
    let has_mask = token.expressions.mask.is_some() || token.kind.default_mask().is_some();
    Privacy { classification, impact_level, restriction_policy: restriction_policy(has_mask) }
}

/// What a masked caller gets of a token.
pub fn restriction_policy(has_mask: bool) -> &'static str {
    if has_mask { "mask" } else { "redact" }
}

fn brand_name(brand: Option<Brand>) -> &'static str {
    match brand {
        Some(Brand::Amex) => "american-express",
        Some(Brand::ChinaUnionpay) => "unionpay",
        Some(Brand::DinersClub) => "diners-club",
        Some(Brand::Discover) => "discover",
        Some(Brand::Elo) => "elo",
        Some(Brand::Hipercard) => "hipercard",
        Some(Brand::Jcb) => "jcb",
        Some(Brand::Mir) => "mir",
        Some(Brand::Troy) => "troy",
        Some(Brand::Verve) => "verve",
        Some(Brand::Maestro) => "maestro",
        Some(Brand::Mastercard) => "mastercard",
        Some(Brand::Rupay) => "rupay",
        Some(Brand::Uatp) => "uatp",
        Some(Brand::Visa) => "visa",
        Some(Brand::Unknown | Brand::LocalBrandOnly) | None => "unknown",
    }
}
