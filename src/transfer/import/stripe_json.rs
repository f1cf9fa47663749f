//! The rows of Stripe's JSON export: each card with its customer, named as in Stripe's CSV.

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::value::RawValue;

use super::accounts::holds_account;
use super::exports::ImportFormat;
use super::id_map::RowOrigin;
use super::json_cells::{JsonCells, ObjectReader, members};
use super::layout::Choices;
use super::row::not_imported;
use super::{ColumnReport, Rows};
use crate::transfer::input::json_member::JsonMember;
use crate::transfer::input::{JsonRow, TextInput};
use crate::transfer::upload::{Row, RowPlace};

pub struct CustomerReader {
    objects: ObjectReader,
    /// If so, a customer without cards may have that secret.
    maps_secret: bool,
}

pub fn rows(text: TextInput, choices: &Choices, report: &ColumnReport) -> Result<Rows> {
    let mut reader = CustomerReader::new(choices, report)?;
    let mut customers = JsonMember::new(text, "customers", |key, text| !holds_account(key, text));
    customers.enter().context(
        "not a Stripe export (for other records, name the secret as in --map data.number=MEMBER; \
         for events, use `tokenvault publish`)",
    )?;
    let rows = (0..).zip(customers).map(move |(index, found)| Ok(reader.rows(index, found?)));
    Ok(Box::new(rows.flatten_ok()))
}

pub fn has_customers(text: TextInput) -> bool {
    JsonMember::new(text, "customers", |_, _| true).enter().is_ok()
}

pub fn is_customer(text: &str) -> bool {
    let has_cards = |(name, value): (String, &RawValue)| {
        name.trim().eq_ignore_ascii_case("cards") && value.get().starts_with('[')
    };
    members(text).is_ok_and(|members| members.into_iter().any(has_cards))
}

impl CustomerReader {
    pub fn new(choices: &Choices, report: &ColumnReport) -> Result<Self> {
        let objects = ObjectReader::new(choices.layout(ImportFormat::StripeJson)?, report);
        Ok(Self { objects, maps_secret: choices.maps_secret() })
    }

    pub fn rows(&mut self, index: u64, (line, text): JsonRow) -> Vec<Row<RowOrigin>> {
        let path = format!("customers[{index}]");
        let rows = text.and_then(|text| self.cards(line, &path, &text));
        rows.unwrap_or_else(|cause| vec![Row::Bad(RowPlace { line, path: Some(path) }, cause)])
    }

    fn cards(
        &mut self,
        mut line: u64,
        path: &str,
        text: &str,
    ) -> Result<Vec<Row<RowOrigin>>, String> {
        let (mut customer, mut cards) = (JsonCells::default(), Vec::<&RawValue>::new());
        for (name, member) in members(text)? {
            match name.trim().to_lowercase().as_str() {
                "cards" => {
                    let listed: Option<Vec<&RawValue>> = serde_json::from_str(member.get())
                        .map_err(|_| "cards: must be an array")?;
                    cards.extend(listed.unwrap_or_default());
                }
                // Else a card or an event would pass for a customer without cards.
                "number" | "card" | "token" => return Err("is not a customer with `cards`".into()),
                _ => customer.add(name, member, &self.objects.layout)?,
            }
        }
        if cards.is_empty() && self.maps_secret && customer.has_secret(&self.objects.layout) {
            return self.objects.rows(RowPlace { line, path: Some(path.into()) }, customer);
        }
        let mut rows = Vec::new();
        match self.other_account(&customer, !cards.is_empty()) {
            Some(column) if cards.is_empty() => return Err(not_imported(column)),
            None if cards.is_empty() => return Ok(vec![Row::Skipped]),
            Some(column) => {
                rows.push(Row::Bad(
                    RowPlace { line, path: Some(path.into()) },
                    not_imported(column),
                ));
            }
            None => {}
        }
        let mut counted = 0;
        for (index, card) in cards.into_iter().enumerate() {
            // A borrowed raw value is a slice of `text`.
            let start = card.get().as_ptr().addr() - text.as_ptr().addr();
            line += text.get(counted..start).unwrap_or_default().matches('\n').count() as u64;
            counted = start;
            let place = RowPlace { line, path: Some(format!("{path}.cards[{index}]")) };
            let found = self.card(customer.clone(), card, place.clone());
            rows.extend(found.unwrap_or_else(|cause| vec![Row::Bad(place, cause)]));
        }
        Ok(rows)
    }

    /// The name of an account outside `cards`. Beside a card, only another list or object counts,
    /// such as `bank_accounts`: the customer's own members are columns of the card's row.
    fn other_account<'a>(&self, customer: &'a JsonCells, has_cards: bool) -> Option<&'a str> {
        let layout = &self.objects.layout;
        let is_column = |name: &str| {
            name.split_once('.').is_none_or(|(parent, _)| parent.eq_ignore_ascii_case("metadata"))
                || layout.field_of(name).is_some()
        };
        let found = customer.names.iter().zip(&customer.cells).find(|(name, cell)| {
            !(has_cards && is_column(name))
                && holds_account(name, &cell.text)
                && !layout.omits(name)
        });
        found.map(|(name, _)| name.as_str())
    }

    fn card(
        &mut self,
        mut cells: JsonCells,
        card: &RawValue,
        place: RowPlace,
    ) -> Result<Vec<Row<RowOrigin>>, String> {
        if !card.get().starts_with('{') {
            return Err("must be an object".to_owned());
        }
        cells.add("card".to_owned(), card, &self.objects.layout)?;
        let rows = self.objects.rows(place, cells)?;
        match rows[..] {
            [Row::Skipped] => Err("has neither an id nor a number".to_owned()),
            _ => Ok(rows),
        }
    }
}
