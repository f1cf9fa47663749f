//! The rows of Stripe's JSON export: each card with its customer, named as in Stripe's CSV.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::Value;
use serde_json::value::RawValue;

use super::id_map::Origin;
use super::layout::{Choices, Format, Layout};
use super::plan::Plan;
use super::tables::note_left_out;
use super::{Rows, event};
use crate::domain::json;
use crate::transfer::input::Text;
use crate::transfer::input::json_member::JsonMember;
use crate::transfer::input::json_values::Found;
use crate::transfer::input::table::is_blank;
use crate::transfer::upload::{Place, Row};

/// Members differ from customer to customer, so the notes about them need a bound.
const NOTED_MAX: usize = 32;
/// Each leaf repeats its parents' names, so a short text could fill the memory with them.
/// This is as much as a table's header may have.
const NAMES_BYTES_MAX: usize = 1 << 20;

#[derive(Clone, Default)]
struct Cells {
    named: Vec<(String, String)>,
    names_bytes: usize,
}

struct Reader {
    layout: Layout,
    customers: u64,
    /// The last card's member names and their plan, which the next card usually shares.
    last: Option<(Vec<String>, Plan)>,
    noted: Vec<String>,
}

pub fn rows(text: Text, choices: &Choices) -> Result<Rows> {
    let layout = choices.layout(Format::StripeJson)?;
    let mut customers = JsonMember::new(text, "customers");
    customers.enter().context("not a Stripe export (for events, use `tokenvault publish`)")?;
    let mut reader = Reader { layout, customers: 0, last: None, noted: Vec::new() };
    Ok(Box::new(customers.map_ok(move |customer| reader.customer(customer)).flatten_ok()))
}

impl Reader {
    fn customer(&mut self, (line, text): Found) -> Vec<Row<Origin>> {
        let path = format!("customers[{}]", self.customers);
        self.customers += 1;
        let rows = text.and_then(|text| self.cards(line, &path, &text));
        rows.unwrap_or_else(|cause| vec![Row::Bad(Place { line, path: Some(path) }, cause)])
    }

    fn cards(&mut self, mut line: u64, path: &str, text: &str) -> Result<Vec<Row<Origin>>, String> {
        let members: BTreeMap<String, &RawValue> =
            serde_json::from_str(text).map_err(|_| "must be an object")?;
        let (mut customer, mut cards) = (Cells::default(), Vec::<&RawValue>::new());
        for (name, member) in members {
            match name.trim().to_lowercase().as_str() {
                "cards" => {
                    let listed: Option<Vec<&RawValue>> = serde_json::from_str(member.get())
                        .map_err(|_| "cards: must be an array")?;
                    cards.extend(listed.unwrap_or_default());
                }
                // Else a card or an event would pass for a customer without cards.
                "number" | "card" | "token" => return Err("is not a customer with `cards`".into()),
                _ => customer.add(name, parse(member)?)?,
            }
        }
        if cards.is_empty() {
            return Ok(vec![Row::Skipped]);
        }
        let (mut rows, mut counted) = (Vec::new(), 0);
        for (index, card) in cards.into_iter().enumerate() {
            // A borrowed raw value is a slice of `text`.
            let start = card.get().as_ptr().addr() - text.as_ptr().addr();
            line += text.get(counted..start).unwrap_or_default().matches('\n').count() as u64;
            counted = start;
            let place = Place { line, path: Some(format!("{path}.cards[{index}]")) };
            let row = self.card(customer.clone(), card, place.clone());
            rows.push(row.unwrap_or_else(|cause| Row::Bad(place, cause)));
        }
        Ok(rows)
    }

    fn card(
        &mut self,
        mut cells: Cells,
        card: &RawValue,
        place: Place,
    ) -> Result<Row<Origin>, String> {
        let card = Some(parse(card)?).filter(Value::is_object).ok_or("must be an object")?;
        cells.add("card".to_owned(), card)?;
        let (names, cells): (Vec<_>, Vec<_>) = cells.named.into_iter().unzip();
        let plan = match self.last.take() {
            Some((known, plan)) if known == names => plan,
            _ => self.plan(&names)?,
        };
        let row = match event::row(&plan, place, &cells) {
            Row::Skipped => Err("has neither an id nor a number".to_owned()),
            row => Ok(row),
        };
        self.last = Some((names, plan));
        row
    }

    fn plan(&mut self, names: &[String]) -> Result<Plan, String> {
        let plan = Plan::new(&self.layout, names).map_err(|error| error.to_string())?;
        let new = plan.left_out.iter().filter(|name| !self.noted.contains(name));
        let new = new.take(NOTED_MAX - self.noted.len()).cloned().collect_vec();
        note_left_out(&new);
        self.noted.extend(new);
        Ok(plan)
    }
}

impl Cells {
    /// Every leaf gets a name of its own, so that a security code is recognised at any depth.
    fn add(&mut self, name: String, value: Value) -> Result<(), &'static str> {
        self.names_bytes += name.len();
        if self.names_bytes > NAMES_BYTES_MAX {
            return Err("has members whose full names are over the limit of 1 MiB in all");
        }
        let text = match value {
            Value::Object(members) => {
                return members
                    .into_iter()
                    .try_for_each(|(key, v)| self.add(format!("{name}.{key}"), v));
            }
            Value::Array(items) => {
                return (0..)
                    .zip(items)
                    .try_for_each(|(at, v)| self.add(format!("{name}.{at}"), v));
            }
            Value::Null => String::new(),
            Value::String(text) => text.trim_matches(is_blank).to_owned(),
            other => other.to_string(),
        };
        self.named.push((name, text));
        Ok(())
    }
}

fn parse(raw: &RawValue) -> Result<Value, String> {
    json::parse(raw.get().as_bytes()).map_err(|error| error.to_string())
}
