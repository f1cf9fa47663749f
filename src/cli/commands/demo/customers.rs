//! Made-up customers, so that the demo's console has something to show.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::domain::data::checksum::passes_luhn;
use crate::domain::{Month, Timestamp};

const CUSTOMERS: usize = 400;
const DAY: std::time::Duration = std::time::Duration::from_secs(86_400);
/// Each with its share of the cards, and the length of its numbers.
const BINS: [(&str, u32, usize); 5] =
    [("411111", 9, 16), ("555555", 6, 16), ("378282", 2, 15), ("601111", 2, 16), ("353011", 1, 16)];

/// For each customer a card and an email address, and for some a bank account.
pub fn events(now: Timestamp) -> Vec<Value> {
    let rng = &mut StdRng::seed_from_u64(1);
    (1..=CUSTOMERS).flat_map(|number| customer(number, now, rng)).collect()
}

fn customer(number: usize, now: Timestamp, rng: &mut StdRng) -> Vec<Value> {
    let since = now.minus(DAY * rng.random_range(1..900));
    let plan = ["gold", "silver", "silver", "free", "free", "free"][rng.random_range(0..6)];
    // Most cards are a year or two from their end, and a few are past it.
    let month = Month(Month::of(now).0 + rng.random_range(-4..20) + rng.random_range(0..20));
    let card = json!({"number": card_number(rng), "expiration_month": month.number(), "expiration_year": month.year()});
    let email = json!(format!("customer{number}@example.com"));
    let account = rng.random_range(10_000_000..99_999_999).to_string();
    let bank = json!({"routing_number": "021000021", "account_number": account});
    let mandate_ends = now.plus(DAY * rng.random_range(5..400));
    let tokens = [("email", email, None), ("card", card, None), ("bank", bank, Some(mandate_ends))];
    let event = |(kind, data, expires_at): (&str, Value, Option<Timestamp>)| {
        let token = json!({"type": kind, "data": data, "object_id": format!("customer-{number}"),
            "metadata": {"plan": plan}, "expires_at": expires_at});
        let id = format!("{kind}{number}");
        json!({"id": id, "type": "token.created", "token_id": id, "occurred_at": since, "token": token})
    };
    tokens.into_iter().take(if number.is_multiple_of(4) { 3 } else { 2 }).map(event).collect()
}

fn card_number(rng: &mut StdRng) -> String {
    let (bin, _, length) = BINS.choose_weighted(rng, |(_, share, _)| *share).unwrap_or(&BINS[0]);
    let digits = |_| (bin.len()..*length).map(|_| rng.random_range('0'..='9')).collect::<String>();
    let mut numbers = (0..).map(digits).map(|rest| format!("{bin}{rest}"));
    numbers.find(|number| passes_luhn(number)).unwrap_or_default()
}
