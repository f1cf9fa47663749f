//! What each type of token brings by default.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::TokenType;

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
