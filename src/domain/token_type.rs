//! The types of token, and what each brings by default.

use std::sync::LazyLock;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

/// What a token's data is. It decides validation, and the default container, mask and indexes.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum TokenType {
    /// Any JSON.
    #[default]
    Token,
    /// `number`, and optionally `expiration_month` and `expiration_year`.
    Card,
    /// A card network's stand-in for a card, with the same fields.
    NetworkToken,
    /// `routing_number` and `account_number`.
    Bank,
    /// `number`, and optionally `pin`.
    GiftCard,
    /// 13 to 19 digits that pass the Luhn check.
    CardNumber,
    /// 3 to 17 digits.
    UsBankAccountNumber,
    /// 9 digits that pass the ABA check.
    UsBankRoutingNumber,
    /// 9 digits, with or without dashes.
    SocialSecurityNumber,
    /// 9 digits, with or without dashes.
    EmployerIdNumber,
    /// An email address.
    Email,
    /// A phone number with its country code, stored as `+14155550100`.
    PhoneNumber,
    /// An international bank account number, stored without spaces.
    Iban,
    /// In a reply, a type that is newer than this library. No vault takes it.
    // It is never stored, so new types go before it.
    #[serde(skip_deserializing)]
    #[cfg_attr(test, schemars(skip))]
    Unknown,
}

static LAST_FOUR_MASK: LazyLock<Value> = LazyLock::new(|| json!("{{ data | reveal_last: 4 }}"));
static CARD_MASK: LazyLock<Value> = LazyLock::new(|| {
    json!({
        "number": "{{ data.number | reveal_last: 4 }}",
        "expiration_month": "{{ data.expiration_month }}",
        "expiration_year": "{{ data.expiration_year }}",
    })
});
static BANK_MASK: LazyLock<Value> = LazyLock::new(|| {
    json!({
        "routing_number": "{{ data.routing_number }}",
        "account_number": "{{ data.account_number | reveal_last: 4 }}",
    })
});
static GIFT_CARD_MASK: LazyLock<Value> =
    LazyLock::new(|| json!({"number": "{{ data.number | reveal_last: 4 }}"}));
static EMAIL_MASK: LazyLock<Value> = LazyLock::new(|| json!("{{ data | email_mask }}"));
static IBAN_MASK: LazyLock<Value> = LazyLock::new(|| json!("{{ data | reveal: 2, 4 }}"));

impl TokenType {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let mut all = <Self as strum::VariantArray>::VARIANTS.iter().copied();
        all.find(|kind| *kind != Self::Unknown && kind.name() == name)
    }

    /// Reads a reply, which may come from a newer vault.
    pub(crate) fn or_unknown<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Self::named(&String::deserialize(input)?).unwrap_or(Self::Unknown))
    }

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }

    pub(crate) fn is_card(self) -> bool {
        matches!(self, Self::Card | Self::NetworkToken)
    }

    pub(crate) fn default_container(self) -> &'static str {
        match self {
            Self::Token | Self::Unknown => "/general/high/",
            Self::Card | Self::NetworkToken | Self::GiftCard | Self::CardNumber => "/pci/high/",
            Self::Bank | Self::UsBankAccountNumber | Self::Iban => "/bank/high/",
            Self::UsBankRoutingNumber => "/bank/low/",
            Self::SocialSecurityNumber
            | Self::EmployerIdNumber
            | Self::Email
            | Self::PhoneNumber => "/pii/high/",
        }
    }

    pub(crate) fn default_mask(self) -> Option<&'static Value> {
        match self {
            Self::Token => None,
            Self::Card | Self::NetworkToken => Some(&CARD_MASK),
            Self::Bank => Some(&BANK_MASK),
            Self::GiftCard => Some(&GIFT_CARD_MASK),
            Self::Email => Some(&EMAIL_MASK),
            Self::Iban => Some(&IBAN_MASK),
            _ => Some(&LAST_FOUR_MASK),
        }
    }

    pub(crate) fn default_fingerprint_expression(self) -> &'static str {
        match self {
            Self::Token => "{{ data | stringify }}",
            Self::Card | Self::NetworkToken | Self::GiftCard => "{{ data.number }}",
            Self::Bank => "{{ data.account_number }}|{{ data.routing_number }}",
            Self::SocialSecurityNumber | Self::EmployerIdNumber => "{{ data | remove: '-' }}",
            Self::Email => "{{ data | downcase }}",
            _ => "{{ data }}",
        }
    }

    pub(crate) fn default_search_indexes(self) -> &'static [&'static str] {
        match self {
            Self::SocialSecurityNumber | Self::EmployerIdNumber => {
                &["{{ data }}", "{{ data | replace: '-' }}", "{{ data | last4 }}"]
            }
            Self::Email | Self::PhoneNumber | Self::Iban => &["{{ data }}"],
            _ => &[],
        }
    }
}
