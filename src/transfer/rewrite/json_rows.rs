//! The records of a JSON array or of NDJSON, to be printed as NDJSON. A dotted name goes into objects and lists.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use itertools::Itertools;
use serde_json::value::RawValue;

use super::table_rows::Columns;
use super::{Hole, Record, Records};
use crate::domain::json::Json;
use crate::transfer::import::columns::squeezed;
use crate::transfer::import::json_cells::members;
use crate::transfer::input::{self, Cell, JsonRow, TextInput};
use crate::transfer::upload::RowPlace;

/// A record may leave a member out. But under a misspelt name every secret would be printed, so each must turn up within this much.
const AHEAD_BYTES: usize = 4 << 20;

pub fn of(text: TextInput, columns: Columns) -> Result<Records> {
    let wanted = columns.given.iter().map(|name| squeezed(name)).collect_vec();
    let (mut rows, mut ahead, mut bytes) = (input::json_values(text), Vec::new(), 0);
    let mut unseen: BTreeSet<_> = (0..wanted.len()).collect();
    while let Some(first) = unseen.first() {
        let Some(row) = rows.next().filter(|_| bytes < AHEAD_BYTES).transpose()? else {
            bail!(
                "no record in the first {} MiB has the member {}",
                AHEAD_BYTES >> 20,
                columns.given[*first]
            );
        };
        if let Ok(text) = &row.1 {
            named(text, &wanted)
                .into_iter()
                .flatten()
                .for_each(|(column, _)| _ = unseen.remove(&column));
        }
        bytes += size_of::<JsonRow>() + row.1.as_ref().map_or(0, String::len);
        ahead.push(Ok(row));
    }
    let read = move |(line, text): JsonRow| {
        (RowPlace::line(line), text.and_then(|it| record(&it, &wanted, columns.replaced)))
    };
    Ok(Box::new(ahead.into_iter().chain(rows).map_ok(read)))
}

fn record(text: &str, wanted: &[String], replaced: usize) -> Result<Record, String> {
    // No string has a line break of its own.
    let text = text.replace(['\r', '\n'], " ");
    let (mut record, mut from) = (Record::default(), 0);
    for (column, value) in
        named(&text, wanted)?.into_iter().sorted_by_key(|(_, value)| value.get().as_ptr())
    {
        let (json, start) = (Json::from(value), value.get().as_ptr().addr() - text.as_ptr().addr());
        let (cell, json) = match json.string() {
            Some(text) => (Cell::quoted(text), None),
            None if json.text() == "null" => continue,
            None => (Cell::plain(json.text()), Some(json)),
        };
        if column == replaced {
            record.key = Some(cell);
        } else if !cell.is_empty() {
            record.text += &text[std::mem::replace(&mut from, start + value.get().len())..start];
            record.holes.push(Hole { at: record.text.len(), column, cell, json });
        }
    }
    record.text += &text[from..];
    Ok(record)
}

/// Each value that has one of these names, with the number of that.
fn named<'a>(text: &'a str, wanted: &[String]) -> Result<Vec<(usize, &'a RawValue)>, String> {
    let (mut found, mut waiting) = (Vec::new(), Vec::new());
    let enter = |path: &str, text: &'a str| {
        members(text).map(|all| {
            all.into_iter()
                .map(|(name, value)| (format!("{path}{}", squeezed(&name)), value))
                .collect_vec()
        })
    };
    waiting.extend(enter("", text)?);
    while let Some((path, value)) = waiting.pop() {
        let leads_on = wanted.iter().any(|name| name.starts_with(&path));
        match (wanted.iter().position(|name| *name == path), value.get().as_bytes()[0]) {
            (Some(column), _) => found.push((column, value)),
            (None, b'{') if leads_on => waiting.extend(enter(&path, value.get())?),
            (None, b'[') if leads_on => {
                let items: Vec<&RawValue> = serde_json::from_str(value.get()).unwrap_or_default();
                waiting.extend(items.into_iter().map(|item| (path.clone(), item)));
            }
            _ => {}
        }
    }
    Ok(found)
}
