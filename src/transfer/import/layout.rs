//! Which column fills which field: the known exports, and the user's own choices on top.

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::columns::{is_security_code, squeezed};
use super::field::{Field, Pairs};

/// A field, its column, and whether the export always has that column.
type Export = &'static [(&'static str, &'static str, bool)];

const STRIPE: Export = &[
    ("object_id", "id", true),
    ("token_id", "card.id", true),
    ("data.number", "card.number", true),
    ("data.expiration_month", "card.exp_month", true),
    ("data.expiration_year", "card.exp_year", true),
    ("data.cardholder_name", "card.name", false),
];
const BRAINTREE: Export = &[
    ("object_id", "id", true),
    ("token_id", "credit_card.token", true),
    ("data.number", "credit_card.number", true),
    ("data.expiry", "credit_card.expiration", true),
    ("data.cardholder_name", "credit_card.cardholder_name", false),
];
const ADYEN: Export = &[
    ("object_id", "ShopperReference", true),
    ("data.number", "CardNumber", true),
    ("data.expiration_month", "ExpiryMonth", true),
    ("data.expiration_year", "ExpiryYear", true),
    ("data.cardholder_name", "OwnerName", false),
];

#[derive(clap::Args)]
pub struct Choices {
    /// The file's format, if its content does not tell
    #[arg(long, env = "TOKENVAULT_FORMAT")]
    pub format: Option<Format>,
    /// Fill a field from a column, as in data.number=Card or metadata.plan=Plan. Repeatable
    #[arg(long, env = "TOKENVAULT_MAP", value_name = "FIELD=COLUMN", value_parser = Pairs::parse)]
    map: Vec<Pairs>,
    /// Give every token this value, as in type=bank or tags=migrated. Repeatable
    #[arg(long, env = "TOKENVAULT_SET", value_name = "FIELD=VALUE", value_parser = Pairs::parse)]
    set: Vec<Pairs>,
    /// Leave this column out, which an export would keep as metadata. Repeatable
    #[arg(long, env = "TOKENVAULT_OMIT", value_name = "COLUMN", value_delimiter = ',')]
    omit: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    StripeJson,
    StripeCsv,
    BraintreeCsv,
    AdyenCsv,
    /// Any table, as --map describes it
    Table,
}

pub struct Layout {
    pub format: Format,
    pub rules: Vec<Rule>,
    pub constants: Vec<(Field, String)>,
    /// Squeezed names of the columns that never become metadata.
    pub omitted: Vec<String>,
}

pub struct Rule {
    pub field: Field,
    pub column: String,
    pub is_required: bool,
}

impl Choices {
    /// The layouts that a table may have.
    pub fn table_layouts(&self) -> Result<Vec<Layout>> {
        let formats = match self.format {
            Some(format) => vec![format],
            None if pairs(&self.map).any(|(field, _)| field.is_secret()) => vec![Format::Table],
            None => vec![Format::StripeCsv, Format::BraintreeCsv, Format::AdyenCsv],
        };
        formats.into_iter().map(|format| self.layout(format)).collect()
    }

    pub fn layout(&self, format: Format) -> Result<Layout> {
        let chosen = pairs(&self.map).chain(pairs(&self.set)).map(|(field, _)| field).collect_vec();
        for (at, field) in chosen.iter().enumerate() {
            if let Some(other) = chosen[..at].iter().find(|other| other.clashes_with(field)) {
                bail!("{} is already filled by {}; keep one of them", field.name(), other.name());
            }
        }
        let mut omitted = self.omit.iter().map(|column| squeezed(column)).collect_vec();
        let mut rules = Vec::new();
        for &(field, column, is_required) in format.export() {
            let field = Field::known(field);
            let is_replaced = chosen.iter().any(|other| {
                other.clashes_with(&field) || (other.name(), field.name()) == ("old_id", "token_id")
            });
            if !is_replaced && !omitted.contains(&squeezed(column)) {
                rules.push(Rule { field, column: column.to_owned(), is_required });
            } else if field.is_data() {
                omitted.push(squeezed(column));
            }
        }
        for (field, column) in pairs(&self.map) {
            ensure!(!is_security_code(column), "a security code is never imported");
            rules.push(Rule { field: field.clone(), column: column.clone(), is_required: true });
        }
        ensure!(
            rules.iter().any(|rule| rule.field.is_secret()),
            "name the column to protect, as in --map data.number=COLUMN or --map data=COLUMN"
        );
        Ok(Layout { format, rules, constants: pairs(&self.set).cloned().collect(), omitted })
    }
}

impl Format {
    pub fn title(self) -> &'static str {
        match self {
            Self::StripeJson | Self::StripeCsv => "a Stripe export",
            Self::BraintreeCsv => "a Braintree export",
            Self::AdyenCsv => "an Adyen export",
            Self::Table => "--map",
        }
    }

    fn export(self) -> Export {
        match self {
            Self::StripeJson | Self::StripeCsv => STRIPE,
            Self::BraintreeCsv => BRAINTREE,
            Self::AdyenCsv => ADYEN,
            Self::Table => &[],
        }
    }
}

impl Layout {
    pub fn required(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().filter(|rule| rule.is_required).map(|rule| rule.column.as_str())
    }

    /// The type of a row that names none.
    pub fn default_type(&self) -> &'static str {
        let fills = |name| self.rules.iter().any(|rule| rule.field.name() == name);
        match (fills("data.number"), fills("data.pin"), fills("data.routing_number")) {
            (true, true, _) => "gift_card",
            (true, false, _) => "card",
            (false, _, true) => "bank",
            (false, _, false) => "token",
        }
    }
}

fn pairs(flags: &[Pairs]) -> impl Iterator<Item = &(Field, String)> {
    flags.iter().flat_map(|pairs| &pairs.0)
}
