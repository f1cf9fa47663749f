//! The rows of a JSON array of objects, or of NDJSON, as `--map` describes them.

use std::collections::HashSet;
use std::io::Cursor;

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::columns::squeezed;
use super::exports::ImportFormat;
use super::id_map::RowOrigin;
use super::json_cells::{JsonCells, ObjectReader, members};
use super::layout::Choices;
use super::stripe_json::{self, CustomerReader};
use super::{Again, ColumnReport, Rows};
use crate::domain::limits::BODY_BYTES_MAX;
use crate::transfer::input::{self, JsonRow, TextInput};
use crate::transfer::upload::{Row, RowPlace};

/// JSON has no header, so a misspelt name shows only at the end. This much is read ahead to look for each name.
const AHEAD_BYTES: usize = 4 << 20;
/// What a row takes in memory beside its event.
const ROW_BYTES: usize = 256;

struct RecordReader {
    objects: ObjectReader,
    /// Set if the records may be Stripe's customers.
    customers: Option<CustomerReader>,
    count: u64,
    last_line: u64,
    /// The mapped columns that no record has had yet. `None` before the first record.
    unseen: Option<Vec<String>>,
}

pub fn rows(
    text: TextInput,
    again: Again<'_>,
    choices: &Choices,
    report: &ColumnReport,
) -> Result<Rows> {
    read(text, again, choices, report, None)
}

/// `--map` can also adjust Stripe's export, which is known by its `customers` or their `cards`.
pub fn rows_or_customers(
    text: TextInput,
    again: Again<'_>,
    choices: &Choices,
    report: &ColumnReport,
) -> Result<Rows> {
    let (head, text) = input::peek(text, BODY_BYTES_MAX as u64)?;
    let is_object = head.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{');
    if is_object && stripe_json::has_customers(Box::new(Cursor::new(head))) {
        return stripe_json::rows(Box::new(text), choices, report);
    }
    let customers = (!is_object && !choices.maps_within("cards"))
        .then(|| CustomerReader::new(choices, report))
        .transpose()?;
    read(Box::new(text), again, choices, report, customers)
}

fn read(
    text: TextInput,
    again: Again<'_>,
    choices: &Choices,
    report: &ColumnReport,
    customers: Option<CustomerReader>,
) -> Result<Rows> {
    let objects = ObjectReader::new(choices.layout(ImportFormat::Json)?, report);
    let mut reader = RecordReader { objects, customers, count: 0, last_line: 0, unseen: None };
    let mut records = input::json_values(text);
    let (mut ahead, mut bytes) = (Vec::new(), 0);
    while bytes < AHEAD_BYTES {
        match records.next() {
            None => return reader.check_columns().map(|()| Box::new(ahead.into_iter()) as Rows),
            Some(Err(error)) if !reader.unseen().is_empty() => return Err(error),
            Some(Err(error)) => return Ok(Box::new(ahead.into_iter().chain([Err(error)]))),
            Some(Ok(record)) => {
                bytes += ROW_BYTES + record.1.as_ref().map_or(0, String::len);
                ahead.extend(reader.rows(record).into_iter().map(Ok));
            }
        }
    }
    if !reader.unseen().is_empty() {
        let Some(again) = again else {
            bail!(
                "no record in the first 4 MiB has these members, which --map names: {}. \
                 If a later one does, import a file, which can be read twice",
                reader.unseen().join(", ")
            );
        };
        let (count, last_line) = (reader.count, reader.last_line);
        let mut records = input::json_values(again()?);
        while !reader.unseen().is_empty()
            && let Some(record) = records.next()
        {
            reader.rows(record?);
        }
        reader.check_columns()?;
        (reader.count, reader.last_line) = (count, last_line);
    }
    let rest = records.map_ok(move |record| reader.rows(record));
    Ok(Box::new(ahead.into_iter().chain(rest.flatten_ok())))
}

impl RecordReader {
    fn unseen(&self) -> &[String] {
        self.unseen.as_deref().unwrap_or_default()
    }
    fn rows(&mut self, (line, text): JsonRow) -> Vec<Row<RowOrigin>> {
        let index = self.count;
        self.count += 1;
        let shares_line = std::mem::replace(&mut self.last_line, line) == line;
        let object = text.as_ref().map_err(String::clone).and_then(|text| self.flatten(text));
        if let Some(customers) = &mut self.customers
            && !object.as_ref().is_ok_and(|object| object.has_secret(&self.objects.layout))
            && text.as_deref().is_ok_and(stripe_json::is_customer)
        {
            self.unseen = Some(Vec::new());
            return customers.rows(index, (line, text));
        }
        let place = RowPlace { line, path: shares_line.then(|| format!("record {}", index + 1)) };
        let rows = object.and_then(|object| self.record(place.clone(), object));
        rows.unwrap_or_else(|cause| vec![Row::Bad(place, cause)])
    }

    fn flatten(&self, text: &str) -> Result<JsonCells, String> {
        let mut object = JsonCells::default();
        for (name, value) in members(text)? {
            object.add(name, value, &self.objects.layout)?;
        }
        Ok(object)
    }

    fn record(
        &mut self,
        place: RowPlace,
        object: JsonCells,
    ) -> Result<Vec<Row<RowOrigin>>, String> {
        if self.unseen.as_ref().is_none_or(|unseen| !unseen.is_empty()) {
            let names: HashSet<_> = object.names.iter().map(|name| squeezed(name)).collect();
            let (_, missing) = self.objects.layout.compare(&names);
            let all = || missing.iter().copied().map(Into::into).collect();
            self.unseen.get_or_insert_with(all).retain(|name| missing.contains(&name.as_str()));
        }
        self.objects.rows(place, object)
    }

    fn check_columns(&self) -> Result<()> {
        let unseen = self.unseen();
        ensure!(
            unseen.is_empty(),
            "no record has these members, which --map names: {}",
            unseen.join(", ")
        );
        Ok(())
    }
}
