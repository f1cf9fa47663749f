//! The types of token.

use serde::{Deserialize, Deserializer, Serialize};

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
}
