//! The formats, and the columns of each vendor's export.

use self::Need::*;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum ImportFormat {
    StripeJson,
    StripeCsv,
    /// Stripe's ACH and SEPA exports
    StripeBankCsv,
    BraintreeCsv,
    AdyenCsv,
    /// Any table, as --map describes it
    Table,
    /// A JSON array of objects, or NDJSON, as --map describes it
    Json,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Required,
    Optional,
    /// Fills its field only in some rows. In the others it is a column like any other.
    Spare,
}

/// Sets of columns, of which a header must have one whole. Each set depends on its first column.
pub type Alternatives = &'static [&'static [&'static str]];

pub struct KnownExport {
    /// Each field with a column that fills it.
    pub columns: &'static [(&'static str, &'static str, Need)],
    pub alternatives: Alternatives,
}

const STRIPE: KnownExport = KnownExport {
    columns: &[
        ("object_id", "id", Required),
        ("token_id", "card.id", Required),
        ("data.number", "card.number", Required),
        ("data.expiration_month", "card.exp_month", Required),
        ("data.expiration_year", "card.exp_year", Required),
        ("data.cardholder_name", "card.name", Optional),
    ],
    alternatives: &[],
};
const STRIPE_BANK: KnownExport = KnownExport {
    columns: &[
        ("object_id", "customer_id", Required),
        ("token_id", "bank_account_id", Spare),
        ("token_id", "source_id", Spare),
        ("token_id", "payment_method_id", Spare),
        ("data.routing_number", "routing_number", Optional),
        ("data.account_number", "account_number", Optional),
        ("data.account_holder", "account_holder_name", Optional),
        ("data.account_type", "account_type", Optional),
        ("data.iban", "iban", Optional),
    ],
    alternatives: &[
        &["account_number", "routing_number", "bank_account_id"],
        &["account_number", "routing_number", "payment_method_id"],
        &["account_number", "routing_number", "source_id"],
        &["iban", "source_id"],
        &["iban", "payment_method_id"],
    ],
};
const BRAINTREE: KnownExport = KnownExport {
    columns: &[
        ("object_id", "id", Required),
        ("token_id", "credit_card.token", Required),
        ("data.number", "credit_card.number", Required),
        ("data.expiry", "credit_card.expiration", Required),
        ("data.cardholder_name", "credit_card.cardholder_name", Optional),
    ],
    alternatives: &[],
};
const ADYEN: KnownExport = KnownExport {
    columns: &[
        ("object_id", "ShopperReference", Required),
        ("data.number", "CardNumber", Optional),
        ("data.expiration_month", "ExpiryMonth", Optional),
        ("data.expiration_year", "ExpiryYear", Optional),
        ("data.cardholder_name", "OwnerName", Optional),
        ("data.expiry", "ExpiryMMYY", Spare),
        ("data.expiry", "ExpiryYYMM", Spare),
        ("data.expiry", "ExpiryMMYYYY", Spare),
        ("data.expiry", "ExpiryYYYYMM", Spare),
        ("data.iban", "Iban", Spare),
        ("data.routing_number", "BankLocationId", Spare),
        ("data.account_number", "BankAccountNumber", Spare),
        ("data.account_type", "BankAccountType", Spare),
    ],
    alternatives: &[
        &["CardNumber", "ExpiryMonth", "ExpiryYear"],
        &["CardNumber", "ExpiryMMYY"],
        &["CardNumber", "ExpiryYYMM"],
        &["CardNumber", "ExpiryMMYYYY"],
        &["CardNumber", "ExpiryYYYYMM"],
        &["Iban"],
        &["BankAccountNumber", "BankLocationId"],
    ],
};

impl ImportFormat {
    /// The exports that a table's header is compared with, in this order.
    pub const TABLES: [Self; 4] =
        [Self::StripeCsv, Self::BraintreeCsv, Self::AdyenCsv, Self::StripeBankCsv];

    pub fn title(self) -> &'static str {
        match self {
            Self::StripeJson | Self::StripeCsv => "a Stripe export",
            Self::StripeBankCsv => "a Stripe ACH or SEPA export",
            Self::BraintreeCsv => "a Braintree export",
            Self::AdyenCsv => "an Adyen export",
            Self::Table | Self::Json => "--map",
        }
    }

    pub fn export(self) -> Option<KnownExport> {
        match self {
            Self::StripeJson | Self::StripeCsv => Some(STRIPE),
            Self::StripeBankCsv => Some(STRIPE_BANK),
            Self::BraintreeCsv => Some(BRAINTREE),
            Self::AdyenCsv => Some(ADYEN),
            Self::Table | Self::Json => None,
        }
    }
}
