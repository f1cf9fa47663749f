//! `tokenvault import`.

mod columns;
mod dialects;
mod errors;
mod exports;

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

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

/// The type, data, object and metadata of a token.
fn stored(node: &Node, id: &str) -> Value {
    let token = node.admin.token(id);
    json!([token["type"], token["data"], token["object_id"], token["metadata"]])
}

fn zoes_visa() -> Value {
    json!({"number": "4111111111111111", "expiration_month": 5, "expiration_year": 2031,
           "cardholder_name": "Zoë O’Neil"})
}

/// With no server and no key.
fn dry_run(flags: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    run(command(&["import", "-", "--dry-run"]).args(flags), input)
}

/// The lines before the final `error:`.
fn refusals(outcome: &Outcome) -> Vec<&str> {
    assert!(!outcome.succeeded, "{outcome:?}");
    outcome.stderr.lines().filter(|line| !line.starts_with("error: not every row")).collect()
}
