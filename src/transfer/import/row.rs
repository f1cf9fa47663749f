//! Decides what one row holds, and which of its cells go to which token.

use std::borrow::Cow;
use std::collections::BTreeMap;

use itertools::Itertools;

use super::accounts::holds_account;
use super::columns::{printable, squeezed};
use super::event::{self, Entered};
use super::field::{FieldGroup, ImportField};
use super::id_map::RowOrigin;
use super::plan::{ImportPlan, Mapped};
use super::secret_columns::holds_contact_or_text;
use super::{cells, expiry, token_types};
use crate::domain::TokenType;
use crate::domain::text::{is_digits, normalized};
use crate::transfer::export;
use crate::transfer::input::Cell;
use crate::transfer::upload::{EventRow, Row, RowPlace};

const TWO_TOKENS: &str = "holds more than one card, account or IBAN, but only one token id; \
                          map that column to object_id or old_id instead";

struct Input<'a> {
    plan: &'a ImportPlan,
    cells: &'a [Cell],
}

/// An event for each token in the row, or else one refusal or skip.
pub fn events(plan: &ImportPlan, place: RowPlace, cells: &[Cell]) -> Vec<Row<RowOrigin>> {
    match (Input { plan, cells }).entries(&place) {
        Ok(entries) if entries.is_empty() => vec![Row::Skipped],
        Ok(entries) => entries.into_iter().map(Row::Event).collect(),
        Err(cause) => vec![Row::Bad(place, cause)],
    }
}

pub fn not_imported(column: &str) -> String {
    format!(
        "holds a card, account or IBAN in `{}`, which fills no secret; see --map and --omit",
        printable(column)
    )
}

impl<'a> Input<'a> {
    fn entries(&self, place: &RowPlace) -> Result<Vec<EventRow<RowOrigin>>, String> {
        let values = self.plan.mapped.iter().map(|mapped| self.value(mapped));
        let mut values: Vec<_> = values.flatten_ok().try_collect()?;
        let shows_token = |field: &ImportField| {
            field.is_secret() || field.is_expiry() || matches!(field.name(), "token_id" | "old_id")
        };
        if !values.iter().any(|value| shows_token(value.field)) {
            return self.check_holds_nothing().map(|()| Vec::new());
        }
        let constants = self.plan.constants.iter();
        values.extend(constants.map(|(field, text)| Entered::new(field, text.trim(), &[])));
        let kinds = token_types::of_row(self.plan, &values)?;
        if kinds.len() > 1 && values.iter().any(|value| value.field.name() == "token_id") {
            return Err(TWO_TOKENS.to_owned());
        }
        let shares = kinds.iter().map(|kind| self.share_of(*kind, &values)).collect_vec();
        let used = shares.concat();
        check_numbers_used(&values, &used, &kinds)?;
        let unmapped = self.plan.unmapped.iter();
        let unmapped = unmapped.map(|(at, name)| (name.as_str(), normalized(self.text(*at))));
        let unmapped: BTreeMap<_, _> = unmapped.filter(|(_, text)| !text.is_empty()).collect();
        let entry = |(kind, mut share): (&TokenType, Vec<Entered<'a>>)| {
            self.add_metadata(&mut share, &used);
            let (event, note) = event::build(*kind, &share, &unmapped, self.plan.date_order)?;
            if kind.is_card() {
                expiry::check_whole(&values)
                    .map_err(|cause| format!("token.data.expiry: {cause}"))?;
            }
            let shown =
                share.iter().filter(|value| value.field.is_metadata() && !value.is_withheld);
            self.plan.report_metadata(shown.flat_map(|value| value.columns));
            Ok(EventRow { place: place.clone(), event, note })
        };
        kinds.iter().zip(shares).map(entry).collect()
    }

    fn text(&self, at: usize) -> &'a str {
        let text = self.cells.get(at).map_or("", |cell| &cell.text);
        if self.plan.is_own_export { text } else { cells::unwrapped(text) }
    }

    /// `None` if its cells are empty.
    fn value(&self, mapped: &'a Mapped) -> Result<Option<Entered<'a>>, String> {
        let Mapped { field, columns, is_spare } = mapped;
        let text = self.checked_text(mapped).map_err(|cause| format!("{field}: {cause}"))?;
        let verbatim = (field.is_data() && self.plan.may_be_free_text).then(|| {
            let cells = columns.iter().filter_map(|at| self.cells.get(*at));
            cells.map(cells::verbatim).filter(|part| !part.is_empty()).join(" ")
        });
        let has_blanks =
            self.plan.is_free_text(field) && verbatim.as_ref().is_some_and(|text| !text.is_empty());
        if text.is_empty() && !has_blanks {
            return Ok(None);
        }
        let is_exported =
            self.plan.is_own_export && field.name() == "data" && columns == &[export::DATA_COLUMN];
        let exported = is_exported.then(|| export::data_in(self.cells)).transpose();
        let exported = exported.map_err(|cause| format!("{field}: {cause}"))?;
        Ok(Some(Entered {
            verbatim,
            exported,
            is_spare: *is_spare,
            ..Entered::new(field, text, columns)
        }))
    }

    fn checked_text(&self, mapped: &Mapped) -> Result<Cow<'a, str>, &'static str> {
        let Mapped { field, columns, .. } = mapped;
        // Metadata is kept as the spreadsheet shows it, as it is from CSV.
        let is_kept = |cell: &Cell| field.name().starts_with("metadata.") && !cell.text.is_empty();
        let cells = columns.iter().filter_map(|at| self.cells.get(*at));
        if let Some(cause) = cells.filter(|cell| !is_kept(cell)).find_map(|cell| cell.damage) {
            return Err(cause);
        }
        let is_year_first = |at: usize| squeezed(&self.plan.header[at]).ends_with("yymm");
        match columns[..] {
            [at] if field.is_whole_expiry() && is_year_first(at) => {
                Ok(expiry::month_first(self.text(at)))
            }
            [at] => Ok(self.text(at).into()),
            _ => joined(field, columns.iter().map(|at| self.text(*at))).map(Cow::Owned),
        }
    }

    fn check_holds_nothing(&self) -> Result<(), String> {
        let mut cells = self.plan.header.iter().zip(self.cells).enumerate();
        let found = cells.find(|(at, (column, cell))| {
            !self.plan.omitted.contains(at)
                && (holds_account(column, &cell.text) || self.may_be_missed(*at))
        });
        found.map_or(Ok(()), |(_, (column, _))| Err(not_imported(column)))
    }

    /// Whether a cell that fills no field is named as a secret's column is, or is a bare `Account`.
    fn may_be_missed(&self, at: usize) -> bool {
        let (name, text) = (|at: &usize| squeezed(&self.plan.header[*at]), self.text(at));
        let mapped = self.plan.mapped.iter();
        if text.is_empty() || mapped.clone().any(|mapped| mapped.columns.contains(&at)) {
            return false;
        }
        let mut secrets = mapped.filter(|it| it.field.is_secret()).flat_map(|it| &it.columns);
        secrets.any(|secret| name(secret) == name(&at))
            || (["account", "acct"].contains(&&*name(&at))
                && is_digits(&cells::plain_digits(text), 6..=17))
    }

    /// The values for which a token of this type has a place.
    fn share_of(&self, kind: TokenType, values: &[Entered<'a>]) -> Vec<Entered<'a>> {
        let has = |name| values.iter().any(|value| value.field.name() == name);
        let has_expiry = has("data.expiration_month") && has("data.expiration_year");
        let mut share: Vec<Entered> = Vec::new();
        for value in values {
            let field = value.field.holder_of(kind).filter(|holder| !has(holder.name()));
            let value = Entered { field: field.unwrap_or(value.field), ..value.clone() };
            let fits = |group| !self.plan.is_mixed || token_types::takes(kind, group);
            let is_needless = match value.field.name() {
                "token_id" => share.iter().any(|earlier| earlier.field == value.field),
                "data.expiry" => has_expiry || kind == TokenType::Token,
                _ => kind == TokenType::Token,
            };
            if value.field.group().is_none_or(fits) && !(value.is_spare && is_needless) {
                share.push(value);
            }
        }
        share
    }

    /// `used` has the values of every token in the row.
    fn add_metadata(&self, share: &mut Vec<Entered<'a>>, used: &[Entered]) {
        let own_count = share.len();
        for kept in &self.plan.kept {
            let text = self.text(kept.at);
            let is_code =
                kept.may_be_security_code && is_digits(cells::without_zero_fraction(text), 1..=4);
            if is_code {
                self.plan.report_left_out(kept.at);
            }
            if text.is_empty() || (is_code && is_digits(text, 1..=4)) {
                continue;
            }
            let firm = used.iter().filter(|value| !value.is_spare);
            if !firm.chain(&share[..own_count]).any(|value| value.columns.contains(&kept.at)) {
                let value = Entered::new(&kept.field, text, std::slice::from_ref(&kept.at));
                let is_telling =
                    !kept.is_withheld && holds_contact_or_text(&self.plan.header[kept.at], text);
                if is_telling {
                    self.plan.report_left_out(kept.at);
                }
                share.push(Entered {
                    is_withheld: kept.is_withheld || is_code || is_telling,
                    ..value
                });
            }
        }
    }
}

fn joined<'a>(
    field: &ImportField,
    parts: impl Iterator<Item = &'a str>,
) -> Result<String, &'static str> {
    let parts: Vec<_> = parts.map(cells::undamaged).try_collect()?;
    let filled = parts.iter().filter(|part| !part.is_empty());
    if field.is_secret() && (1..parts.len()).contains(&filled.clone().count()) {
        return Err("is joined from several columns, and one of them is empty");
    }
    let plain =
        |part: &&'a str| if field.is_whole_expiry() { expiry::plain(part) } else { (*part).into() };
    Ok(filled.map(plain).join(" "))
}

/// A number that the row's type has no place for would be lost.
fn check_numbers_used(
    values: &[Entered],
    used: &[Entered],
    kinds: &[TokenType],
) -> Result<(), String> {
    let iban = used.iter().find(|value| value.field.group() == Some(FieldGroup::Whole));
    let is_used = |value: &Entered| {
        used.iter().any(|other| other.field.is_data() && other.columns == value.columns)
            || token_types::is_within(value, iban)
    };
    match values.iter().find(|value| value.field.is_number() && !is_used(value)) {
        Some(value) => {
            let kinds = kinds.iter().map(|kind| kind.name()).join(" or ");
            Err(format!("{}: has no place in a token of type {kinds}", value.field))
        }
        None => Ok(()),
    }
}
