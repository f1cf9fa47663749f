//! `tokenvault import`.

mod accounts;
mod columns;
mod dialects;
mod errors;
mod exports;
mod json_records;
mod workbooks;

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const ZOES_NUMBER: &str = "4111111111111111";
const LEFT_OUT: &str = "note: these columns are not imported: ";
const IBAN: &str = "DE02120300000000202051";
const ADYEN_HEADER: &str = "ShopperReference,CardNumber,ExpiryMonth,ExpiryYear,OwnerName";
const BRAINTREE_HEADER: &str = "id,credit_card.token,credit_card.number,credit_card.expiration";

fn export(name: &str) -> String {
    fixture(&format!("import/{name}"))
}

fn export_text(name: &str) -> String {
    fs::read_to_string(export(name)).unwrap()
}

fn summary(applied: u32, duplicates: u32, skipped: u32, refused: u32) -> String {
    format!("{applied} applied, {duplicates} duplicates, {skipped} skipped, {refused} refused\n")
}

/// The summary's first line.
fn counts(stdout: &str) -> String {
    stdout.split_inclusive('\n').next().unwrap_or_default().to_owned()
}

fn import(node: &Node, flags: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    run(node.cli_command(&["import", "-"]).args(flags), input)
}

/// As `stored`, for every token from the oldest on.
fn all_stored(node: &Node) -> Vec<Value> {
    node.admin.find("").iter().rev().map(|id| stored(node, id)).collect()
}

/// The type, data, object and metadata of a token.
fn stored(node: &Node, id: &str) -> Value {
    let token = node.admin.token(id);
    json!([token["type"], token["data"], token["object_id"], token["metadata"]])
}

fn zoes_visa() -> Value {
    json!({"number": ZOES_NUMBER, "expiration_month": 5, "expiration_year": 2031,
           "cardholder_name": "Zoë O’Neil"})
}

/// With no server and no key.
fn dry_run(flags: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    run(command(&["import", "-", "--dry-run"]).args(flags), input)
}

/// The lines before the final `error:`, but for the note of what is left out.
fn refusals(outcome: &Outcome) -> Vec<&str> {
    assert!(!outcome.succeeded, "{outcome:?}");
    outcome
        .stderr
        .lines()
        .filter(|line| !line.starts_with("error: not every row") && !line.starts_with(LEFT_OUT))
        .collect()
}

#[track_caller]
fn assert_starts(lines: &[&str], starts: &[&str]) {
    let is_match = lines.iter().zip(starts).all(|(line, start)| line.starts_with(start));
    assert!(is_match && lines.len() == starts.len(), "{lines:#?}");
}
