//! No secret reaches a store in plain, or a key beyond what its rules show.

mod guesses;
mod open_fields;
mod parts;
mod property;
mod sending;
mod stores;
mod sweeps;
mod writes;

use serde_json::json;

use crate::support::*;

const SSN: &str = "587-31-9046";
const PIIANO: &str = "/api/pvlt/1.0";

/// An application named `app`.
fn key_with(admin: &Http, rules: &[&str]) -> Http {
    admin.application(json!({"rules": rules_of(rules)}))
}

/// A rule is written as on the command line: `/pci/=mask=read,search`.
fn rules_of(rules: &[&str]) -> serde_json::Value {
    let rules = rules.iter().zip(1..).map(|(text, priority)| {
        let parts: Vec<_> = text.split('=').collect();
        let permissions: Vec<_> = parts[2].split(',').map(|verb| format!("token:{verb}")).collect();
        match parts[1].strip_prefix("view:") {
            Some(view) => view_rule(priority, parts[0], view, &permissions),
            None => rule(priority, parts[0], parts[1], &permissions),
        }
    });
    rules.collect()
}

/// The 1,000 cards that start with these eight digits and end with these four.
fn cards_between(bin: &str, last4: &str) -> Vec<String> {
    let passes_luhn = |number: &String| {
        let digits = number.bytes().rev().map(|byte| u32::from(byte - b'0'));
        let weighted = digits.zip([1, 2].into_iter().cycle()).map(|(digit, by)| digit * by);
        weighted.map(|product| product / 10 + product % 10).sum::<u32>() % 10 == 0
    };
    (0..10_000).map(|middle| format!("{bin}{middle:04}{last4}")).filter(passes_luhn).collect()
}

fn piiano_path(collection: &str, route: &str) -> String {
    format!("{PIIANO}/data/collections/{collection}/{route}?reason=Analytics")
}
