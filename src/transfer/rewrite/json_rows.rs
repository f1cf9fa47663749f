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
    let wanted = Wanted::of(&columns);
    let (mut rows, mut ahead, mut bytes) = (input::json_values(text), Vec::new(), 0);
    let mut unseen: BTreeSet<_> = (0..columns.given.len()).collect();
    while let Some(first) = unseen.first() {
        let Some(row) = rows.next().filter(|_| bytes < AHEAD_BYTES).transpose()? else {
            bail!(
                "no record in the first {} MiB has the member {}",
                AHEAD_BYTES >> 20,
                columns.given[*first]
            );
        };
        if let Ok(text) = &row.1 {
            wanted.find(text).into_iter().flatten().for_each(|it| _ = unseen.remove(&it.column));
        }
        bytes += size_of::<JsonRow>() + row.1.as_ref().map_or(0, String::len);
        ahead.push(Ok(row));
    }
    let read = move |(line, text): JsonRow| {
        (RowPlace::line(line), text.and_then(|it| record(&it, &wanted)))
    };
    Ok(Box::new(ahead.into_iter().chain(rows).map_ok(read)))
}

/// The columns' names, squeezed.
struct Wanted {
    names: Vec<String>,
    replaced: usize,
    /// What stands before a dot in the name of a column that is replaced.
    parents: Vec<String>,
}

struct Found<'a> {
    column: usize,
    value: &'a RawValue,
    /// The innermost item of a list that has it, or else the whole record.
    within: &'a str,
}

fn record(text: &str, wanted: &Wanted) -> Result<Record, String> {
    // No string has a line break of its own.
    let text = text.replace(['\r', '\n'], " ");
    let offset = |part: &str| part.as_ptr().addr() - text.as_ptr().addr();
    let found = wanted.find(&text)?.into_iter().sorted_by_key(|it| offset(it.value.get()));
    let (keys, values): (Vec<_>, Vec<_>) = found.partition(|it| it.column == wanted.replaced);
    let (mut record, mut from) = (Record::default(), 0);
    for Found { column, value, .. } in values {
        let Some((cell, json)) = cell_of(value).filter(|(cell, _)| !cell.is_empty()) else {
            continue;
        };
        let start = offset(value.get());
        // Each customer in a list owns what its own item has.
        let before = &keys[..keys.partition_point(|key| offset(key.within) <= start)];
        let key = before.last().filter(|key| start < offset(key.within) + key.within.len());
        let key = key.and_then(|key| cell_of(key.value)).map(|(cell, _)| cell);
        record.text += &text[std::mem::replace(&mut from, start + value.get().len())..start];
        record.holes.push(Hole { at: record.text.len(), column, cell, key, json });
    }
    record.text += &text[from..];
    Ok(record)
}

/// With the JSON of a value that is no string. `None` for null.
fn cell_of(value: &RawValue) -> Option<(Cell, Option<Json>)> {
    let json = Json::from(value);
    match json.string() {
        Some(text) => Some((Cell::quoted(text), None)),
        None if json.text() == "null" => None,
        None => Some((Cell::plain(json.text()), Some(json))),
    }
}

impl Wanted {
    fn of(Columns { given, replaced }: &Columns) -> Self {
        let parents = given[..*replaced]
            .iter()
            .flat_map(|name| name.match_indices('.').map(|(at, _)| squeezed(&name[..at])));
        let names = given.iter().map(|name| squeezed(name)).collect();
        Self { names, replaced: *replaced, parents: parents.collect() }
    }

    fn find<'a>(&self, text: &'a str) -> Result<Vec<Found<'a>>, String> {
        let enter = |path: &str, text: &'a str, within: &'a str| {
            let named =
                |(name, value): (String, _)| (format!("{path}{}", squeezed(&name)), value, within);
            members(text).map(|all| all.into_iter().map(named).collect_vec())
        };
        let (mut found, mut waiting) = (Vec::new(), enter("", text, text)?);
        while let Some((path, value, within)) = waiting.pop() {
            let leads_on = self.names.iter().any(|name| name.starts_with(&path));
            match (self.names.iter().position(|name| *name == path), value.get().as_bytes()[0]) {
                (Some(column), _) => found.push(Found { column, value, within }),
                (None, b'{') if leads_on => waiting.extend(enter(&path, value.get(), within)?),
                (None, b'[') if leads_on => {
                    let items: Vec<&RawValue> =
                        serde_json::from_str(value.get()).unwrap_or_default();
                    waiting.extend(items.into_iter().map(|item| (path.clone(), item, item.get())));
                }
                _ if self.parents.contains(&path) && !["null", "\"\""].contains(&value.get()) => {
                    return Err("has a bare value where a --column expects an object, and that could be a secret".into());
                }
                _ => {}
            }
        }
        Ok(found)
    }
}
