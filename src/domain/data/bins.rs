//! The operator's table of issuers: what the leading digits of a card say beyond its brand.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::domain::text::is_digits;
use crate::domain::{Error, Result};

const PREFIX_DIGITS_MAX: usize = 11;
const COLUMNS: [&str; 3] = ["prefix", "funding_method", "local_brand"];
const ROW_RULE: &str = "needs a prefix of 1 to 11 digits; a funding_method of CHARGE, CREDIT, \
    DEBIT, UNKNOWN or nothing; and a local_brand of 3 to 50 characters or nothing";

#[derive(Default)]
pub struct BinTable(HashMap<String, CardIssuer>);

#[derive(Clone, Default, Deserialize)]
pub struct CardIssuer {
    prefix: String,
    pub funding_method: Option<Funding>,
    pub local_brand: Option<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub enum Funding {
    Charge,
    Credit,
    Debit,
    #[default]
    Unknown,
}

impl BinTable {
    /// CSV whose first row names the columns. Columns beyond ours are ignored.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text);
        // Else a misspelt column would silently read as empty.
        let names = reader.headers().cloned().unwrap_or_default();
        if !COLUMNS.iter().all(|column| names.iter().any(|name| name == *column)) {
            let wanted = format!("must name the columns {}", COLUMNS.join(", "));
            return Err(Error::invalid("row 1", wanted));
        }
        let rows = reader.deserialize().zip(2..).map(|(row, line)| {
            let issuer = row.ok().filter(CardIssuer::is_valid);
            issuer
                .map(|issuer| (issuer.prefix.clone(), issuer))
                .ok_or_else(|| Error::invalid(format!("row {line}"), ROW_RULE))
        });
        rows.collect::<Result<_>>().map(Self)
    }

    /// The longest prefix wins.
    pub fn issuer(&self, number: &str) -> CardIssuer {
        (1..=PREFIX_DIGITS_MAX)
            .rev()
            .find_map(|digits| self.0.get(number.get(..digits)?))
            .cloned()
            .unwrap_or_default()
    }
}

impl CardIssuer {
    fn is_valid(&self) -> bool {
        is_digits(&self.prefix, 1..=PREFIX_DIGITS_MAX)
            && self.local_brand.iter().all(|name| (3..=50).contains(&name.chars().count()))
    }
}
