//! The operator's table of issuers: what the leading digits of a card say beyond its brand.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::text::is_digits;
use super::{Error, Result};

const PREFIX_DIGITS_MAX: usize = 11;

#[derive(Default)]
pub struct BinTable(HashMap<String, Issuer>);

#[derive(Clone, Default, Deserialize)]
pub struct Issuer {
    prefix: String,
    pub funding_method: Option<Funding>,
    pub local_brand: Option<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Funding {
    Charge,
    Credit,
    Debit,
    #[default]
    Unknown,
}

impl BinTable {
    /// CSV with the columns `prefix`, `funding_method` and `local_brand`.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text);
        let rows = reader.deserialize().zip(2..).map(|(row, line)| {
            let valid = row.ok().filter(|issuer: &Issuer| is_digits(&issuer.prefix, 1..=PREFIX_DIGITS_MAX));
            valid.map(|issuer| (issuer.prefix.clone(), issuer)).ok_or_else(|| {
                let wanted = "needs a prefix of 1 to 11 digits, and a funding_method of CHARGE, CREDIT, DEBIT, UNKNOWN or nothing";
                Error::invalid(format!("row {line}"), wanted)
            })
        });
        rows.collect::<Result<_>>().map(Self)
    }

    /// The longest prefix wins.
    pub fn issuer(&self, number: &str) -> Issuer {
        (1..=PREFIX_DIGITS_MAX)
            .rev()
            .find_map(|digits| self.0.get(number.get(..digits)?))
            .cloned()
            .unwrap_or_default()
    }
}
