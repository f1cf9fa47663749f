//! A JSON object as a row, with a column for each leaf: `card.number`, `phones.0`.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Number;
use serde_json::value::RawValue;

use super::field::ImportField;
use super::id_map::RowOrigin;
use super::layout::ColumnLayout;
use super::plan::ImportPlan;
use super::{ColumnReport, row};
use crate::domain::json;
use crate::transfer::input::Cell;
use crate::transfer::upload::{Row, RowPlace};

/// Each leaf repeats its parents' names, so a short text could fill the memory with them.
/// This is as much as a table's header may have.
const NAMES_BYTES_MAX: usize = 1 << 20;
/// A float holds every digit of a number that is no longer than this.
const FLOAT_CHARS_MAX: usize = 16;
const NESTED: &str = "is an object or an array; map one of its members, as in card.number";
const GIVEN_TWICE: &str = "has two members with one name";

#[derive(Clone, Default)]
pub struct JsonCells {
    pub names: Vec<String>,
    pub cells: Vec<Cell>,
    names_bytes: usize,
}

/// Makes events of objects, whose members can differ from one to the next.
pub struct ObjectReader {
    pub layout: ColumnLayout,
    report: ColumnReport,
    /// The last object's plan, which the next one usually shares.
    last: Option<ImportPlan>,
}

/// An object's members. Unlike a map, it does not let a repeated name hide a value.
struct Members<'a>(BTreeMap<String, &'a RawValue>);

pub fn members(text: &str) -> Result<BTreeMap<String, &RawValue>, String> {
    if !text.trim_start().starts_with('{') {
        return Err("must be an object".to_owned());
    }
    let found = serde_json::from_str(text).map(|Members(members)| members);
    found.map_err(|error| {
        if error.is_data() {
            GIVEN_TWICE.into()
        } else {
            "has a name that is not valid text".into()
        }
    })
}

impl JsonCells {
    pub fn add(
        &mut self,
        name: String,
        value: &RawValue,
        layout: &ColumnLayout,
    ) -> Result<(), String> {
        // Bounds the recursion.
        json::parse_outline::<&RawValue>(value.get().as_bytes())
            .map_err(|error| error.to_string())?;
        self.flatten(name, value.get(), layout)
    }

    pub fn has_secret(&self, layout: &ColumnLayout) -> bool {
        let mut filled = self.names.iter().zip(&self.cells).filter(|(_, cell)| !cell.is_empty());
        filled.any(|(name, _)| layout.field_of(name).is_some_and(ImportField::is_secret))
    }

    /// Every leaf gets a name of its own, so that a security code is recognised at any depth.
    fn flatten(&mut self, name: String, text: &str, layout: &ColumnLayout) -> Result<(), String> {
        self.names_bytes += name.len();
        if self.names_bytes > NAMES_BYTES_MAX {
            return Err("has members whose full names are over the limit of 1 MiB in all".into());
        }
        let cell = match text.as_bytes().first() {
            Some(b'{' | b'[') if layout.omits(&name) => return Ok(()),
            Some(b'{' | b'[') => {
                match layout.field_of(&name).filter(|_| layout.format.export().is_none()) {
                    Some(field) if field.is_list() => list(text),
                    Some(field) if field.name() == "mask" => Cell::plain(text),
                    Some(_) => Cell::damaged("", NESTED),
                    None => return self.flatten_members(&name, text, layout),
                }
            }
            _ => scalar(text)?,
        };
        self.names.push(name);
        self.cells.push(cell);
        Ok(())
    }

    fn flatten_members(
        &mut self,
        name: &str,
        text: &str,
        layout: &ColumnLayout,
    ) -> Result<(), String> {
        let mut add = |key: &dyn fmt::Display, value: &RawValue| {
            self.flatten(format!("{name}.{key}"), value.get(), layout)
        };
        match serde_json::from_str::<Vec<&RawValue>>(text) {
            Ok(items) => (0..).zip(items).try_for_each(|(at, item): (usize, _)| add(&at, item)),
            Err(_) => members(text)?.into_iter().try_for_each(|(key, value)| add(&key, value)),
        }
    }
}

impl ObjectReader {
    pub fn new(layout: ColumnLayout, report: &ColumnReport) -> Self {
        Self { layout, report: report.clone(), last: None }
    }

    pub fn rows(
        &mut self,
        place: RowPlace,
        object: JsonCells,
    ) -> Result<Vec<Row<RowOrigin>>, String> {
        let plan = match self.last.take() {
            Some(plan) if plan.header == object.names => plan,
            _ => ImportPlan::new(&self.layout, object.names, &self.report)
                .map_err(|e| e.to_string())?,
        };
        Ok(row::events(self.last.insert(plan), place, &object.cells))
    }
}

fn scalar(text: &str) -> Result<Cell, String> {
    if text.starts_with('"') {
        return json::parse_outline(text.as_bytes()).map(Cell::quoted).map_err(|e| e.to_string());
    }
    let is_short_float = text.len() <= FLOAT_CHARS_MAX && text.contains(['.', 'e', 'E']);
    let float = text.parse().ok().filter(|_| is_short_float).and_then(Number::from_f64);
    Ok(match float {
        // 1.50 and 1.5 are one value in metadata, but a secret stays as it was written.
        Some(float) => Cell { text: float.to_string(), ..Cell::quoted(text.to_owned()) },
        None if text == "null" => Cell::default(),
        None => Cell::plain(text),
    })
}

/// As a JSON array of text.
fn list(text: &str) -> Cell {
    let item = |item: &RawValue| {
        scalar(item.get())
            .ok()
            .filter(|_| !item.get().starts_with(['{', '[']))
            .map(|cell| cell.text)
    };
    let items = serde_json::from_str::<Vec<&RawValue>>(text).ok();
    match items.and_then(|items| items.into_iter().map(item).collect::<Option<Vec<_>>>()) {
        Some(items) if items.is_empty() => Cell::default(),
        Some(items) => Cell::plain(&serde_json::Value::from(items).to_string()),
        None => Cell::damaged("", NESTED),
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Members(BTreeMap::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = input.next_entry::<String, &RawValue>()? {
            if self.0.insert(name, value).is_some_and(|earlier| earlier.get() != value.get()) {
                return Err(de::Error::custom(GIVEN_TWICE));
            }
        }
        Ok(self)
    }
}
