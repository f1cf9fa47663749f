//! Which column fills which field: the known exports, and the user's own choices on top.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::columns::squeezed;
use super::exports::{Alternatives, ImportFormat, Need};
use super::field::{FieldGroup, ImportField, Pairs};
use super::secret_columns::is_security_code;
use super::token_types;
use crate::domain::TokenType;
use crate::domain::dates::DateOrder;

#[derive(clap::Args)]
pub struct Choices {
    /// The file's format, if its content does not tell
    #[arg(long, env = "TOKENVAULT_FORMAT")]
    pub format: Option<ImportFormat>,
    /// Fill a field from a column, as in data.number=Card, or from several, as in
    /// data.expiry=Month+Year. Repeatable
    #[arg(long, env = "TOKENVAULT_MAP", value_name = "FIELD=COLUMN", value_parser = Pairs::parse)]
    map: Vec<Pairs>,
    /// Give every token this value, as in type=bank or tags=migrated. Repeatable
    #[arg(long, env = "TOKENVAULT_SET", value_name = "FIELD=VALUE", value_parser = Pairs::parse)]
    set: Vec<Pairs>,
    /// Leave this column out, which an export would keep as metadata. Repeatable
    #[arg(long, env = "TOKENVAULT_OMIT", value_name = "COLUMN", value_delimiter = ',')]
    omit: Vec<String>,
    /// How to read a date such as 05/07/2022: dmy, mdy or ymd
    #[arg(long, env = "TOKENVAULT_DATE_ORDER", value_name = "ORDER", value_parser = date_order)]
    date_order: Option<DateOrder>,
}

pub struct ColumnLayout {
    pub format: ImportFormat,
    pub rules: Vec<ColumnRule>,
    pub constants: Vec<(ImportField, String)>,
    pub date_order: Option<DateOrder>,
    alternatives: Alternatives,
    /// Squeezed names of the columns that never become metadata.
    omitted: Vec<String>,
}

pub struct ColumnRule {
    pub field: ImportField,
    /// One name, or several with `+` between them.
    column: String,
    pub need: Need,
}

impl Choices {
    /// The layouts that a table may have.
    pub(super) fn table_layouts(&self) -> Result<Vec<ColumnLayout>> {
        let formats = match self.format {
            Some(format) => vec![format],
            None if self.maps_secret() => vec![ImportFormat::Table],
            None => ImportFormat::TABLES.to_vec(),
        };
        // The flags may leave out all the secrets of an export that the file is not.
        let (layouts, errors): (Vec<_>, Vec<_>) =
            formats.into_iter().map(|format| self.layout(format)).partition_result();
        errors.into_iter().next().filter(|_| layouts.is_empty()).map_or(Ok(layouts), Err)
    }

    pub(super) fn maps_secret(&self) -> bool {
        pairs(&self.map).any(|(field, _)| field.is_secret())
    }

    /// Whether `--map` names something inside this member of a JSON object.
    pub(super) fn maps_within(&self, member: &str) -> bool {
        pairs(&self.map).any(|(_, column)| column.split('.').next() == Some(member))
    }

    pub(super) fn layout(&self, format: ImportFormat) -> Result<ColumnLayout> {
        let chosen = pairs(&self.map).chain(pairs(&self.set)).map(|(field, _)| field).collect_vec();
        check_no_clash(&chosen)?;
        let mut omitted = self.omit.iter().map(|column| squeezed(column)).collect_vec();
        let mut rules = Vec::new();
        let export = format.export();
        for &(field, column, need) in export.iter().flat_map(|export| export.columns) {
            let field = ImportField::known(field);
            let is_replaced = chosen.iter().any(|other| {
                other.clashes_with(&field) || (other.name(), field.name()) == ("old_id", "token_id")
            });
            let is_taken = need == Need::Spare
                && pairs(&self.map).any(|(_, mapped)| squeezed(mapped) == squeezed(column));
            if !is_replaced && !is_taken && !omitted.contains(&squeezed(column)) {
                rules.push(ColumnRule { field, column: column.to_owned(), need });
            } else if field.is_data() && need != Need::Spare {
                omitted.push(squeezed(column));
            }
        }
        for (field, column) in pairs(&self.map) {
            ensure!(!column.split('+').any(is_security_code), "a security code is never imported");
            rules.push(ColumnRule {
                field: field.clone(),
                column: column.clone(),
                need: Need::Required,
            });
        }
        ensure!(
            rules.iter().any(|rule| rule.field.is_secret()),
            "name the column to protect, as in --map data.number=COLUMN or --map data=COLUMN"
        );
        let (constants, alternatives) = (
            pairs(&self.set).cloned().collect(),
            export.map_or(&[][..], |export| export.alternatives),
        );
        Ok(ColumnLayout {
            format,
            rules,
            constants,
            date_order: self.date_order,
            alternatives,
            omitted,
        })
    }
}

impl ColumnLayout {
    /// How many of the needed columns are among these squeezed names, and which are not.
    pub fn compare(&self, names: &HashSet<String>) -> (usize, Vec<&str>) {
        let is_present = |column: &&str| names.contains(&squeezed(column));
        let has_rule = |column: &&str| self.rules.iter().any(|rule| rule.column == *column);
        let sets = self.alternatives.iter().filter(|set| has_rule(&set[0]));
        let sets = sets.map(|set| set.iter().copied().filter(has_rule).collect_vec());
        let nearest = sets.min_by_key(|set| {
            let present = set.iter().copied().filter(is_present).count();
            (present < set.len(), std::cmp::Reverse(present))
        });
        let required = self.rules.iter().filter(|rule| rule.need == Need::Required);
        let required = required.flat_map(|rule| rule.columns(|name| names.contains(name)));
        let (present, missing): (Vec<_>, _) =
            required.chain(nearest.unwrap_or_default()).partition(is_present);
        (present.len(), missing)
    }

    pub fn omits(&self, column: &str) -> bool {
        !self.omitted.is_empty() && self.omitted.contains(&squeezed(column))
    }

    pub fn field_of(&self, column: &str) -> Option<&ImportField> {
        let name = squeezed(column);
        let is_named = |rule: &&ColumnRule| {
            rule.columns(|whole| whole == name).iter().any(|column| squeezed(column) == name)
        };
        self.rules.iter().find(is_named).map(|rule| &rule.field)
    }

    /// The type of a row that names none.
    pub fn default_type(&self) -> TokenType {
        match (self.fills("data.number"), self.fills("data.pin"), self.fills("data.routing_number"))
        {
            (true, true, _) => TokenType::GiftCard,
            (true, false, _) => TokenType::Card,
            (false, _, true) => TokenType::Bank,
            // Stripe's SEPA export without the columns of ACH.
            _ if self.format.export().is_some()
                && self.fills("data.iban")
                && !self.fills("data") =>
            {
                TokenType::Iban
            }
            (false, _, false) => TokenType::Token,
        }
    }

    /// Whether there are numbers of more than one of a card, a bank account and an IBAN.
    pub fn is_mixed(&self) -> bool {
        let numbers = self.rules.iter().map(|rule| &rule.field).filter(|field| field.is_number());
        let is_typed = self.default_type() != TokenType::Token || self.fills("type");
        self.default_type() == TokenType::Iban
            || (is_typed && !numbers.map(ImportField::group).all_equal())
    }

    /// Whether a row can be of the type `token`, which takes any text.
    pub fn may_be_free_text(&self) -> bool {
        match self.constants.iter().find(|(field, _)| field.name() == "type") {
            Some((_, name)) => token_types::parse(name) == Ok(TokenType::Token),
            None => self.fills("type") || self.default_type() == TokenType::Token,
        }
    }

    fn fills(&self, name: &str) -> bool {
        self.rules.iter().any(|rule| rule.field.name() == name)
    }
}

impl ColumnRule {
    /// A `+` joins columns, unless it is part of one column's name. `exists` takes a squeezed name.
    pub fn columns(&self, exists: impl Fn(&str) -> bool) -> Vec<&str> {
        match self.column.contains('+') && !exists(&squeezed(&self.column)) {
            true => self.column.split('+').map(str::trim).collect(),
            false => vec![&self.column],
        }
    }
}

fn date_order(text: &str) -> Result<DateOrder> {
    text.parse().ok().context("must be dmy, mdy or ymd")
}

fn check_no_clash(fields: &[&ImportField]) -> Result<()> {
    // In a mixed table, `data` is for the rows that are neither cards nor bank accounts.
    let is_other_type = |a: &ImportField, b: &ImportField| {
        a.name() == "data" && matches!(b.group(), Some(FieldGroup::Card | FieldGroup::Bank))
    };
    for (at, field) in fields.iter().enumerate() {
        let clashes = |other: &&&ImportField| {
            other.clashes_with(field)
                && !is_other_type(field, other)
                && !is_other_type(other, field)
        };
        if let Some(other) = fields[..at].iter().find(clashes) {
            bail!(
                "{} is already filled by {}; keep one of them, or join columns with +",
                field.name(),
                other.name()
            );
        }
    }
    Ok(())
}

fn pairs(flags: &[Pairs]) -> impl Iterator<Item = &(ImportField, String)> {
    flags.iter().flat_map(|pairs| &pairs.0)
}
