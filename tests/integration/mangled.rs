//! Good input with seeded random edits, and small input that once cost much time or memory.

use std::time::{Duration, Instant};

use rand::prelude::*;
use serde_json::json;

use crate::support::*;

/// One to three edits, which may put in bytes of `alphabet`.
fn mangle(random: &mut StdRng, whole: &[u8], alphabet: &[u8]) -> Vec<u8> {
    let mut bytes = whole.to_vec();
    for _ in 0..random.random_range(1..=3) {
        let (at, byte) = (random.random_range(0..bytes.len()), *alphabet.choose(random).unwrap());
        match random.random_range(0..8) {
            0 => bytes.truncate(at + 1),
            1 | 2 if bytes.len() > 1 => _ = bytes.remove(at),
            3 | 4 => bytes.insert(at, byte),
            _ => bytes[at] = byte,
        }
    }
    bytes
}

#[test]
fn only_an_untouched_cursor_opens_and_only_in_its_tenant() {
    let (node, mut random) = (Node::embedded(), StdRng::seed_from_u64(1));
    node.admin.load(0..3);
    let page =
        |client: &Http, cursor: Option<&str>| client.search(json!({"limit": 1, "cursor": cursor}));
    let cursor = page(&node.admin, None).ok()["next"].as_str().unwrap().to_owned();
    for _ in 0..300 {
        let mangled = mangle(&mut random, cursor.as_bytes(), b"AQgw09-_=+/ \0\xff");
        let mangled = String::from_utf8_lossy(&mangled);
        let wanted = if mangled == cursor { 200 } else { 400 };
        assert_eq!(page(&node.admin, Some(&mangled)).status, wanted, "{mangled}");
    }
    page(&node.admin.tenant("other", json!({})), Some(&cursor)).expect(400);
    assert_eq!(each(&page(&node.admin, Some(&cursor)).ok()["tokens"], "id"), ["t1"]);
}

#[test]
fn the_importer_neither_panics_nor_prints_a_card_number() {
    let (mut random, mut outcomes) = (StdRng::seed_from_u64(1), [0, 0]);
    for name in ["adyen.csv", "braintree.csv", "stripe.csv", "stripe.json"] {
        let whole = std::fs::read(fixture(&format!("import/{name}"))).unwrap();
        for _ in 0..60 {
            let input = mangle(&mut random, &whole, b"\",;\t\r\n{}[]:\\-/09e \0\xc3\xff");
            let outcome = run(&mut command(&["import", "-", "--dry-run"]), &input);
            let said = format!("{}{}", outcome.stdout, outcome.stderr);
            let is_clean = !said.contains("panicked") && !said.contains("4111111111111111");
            let is_explained = outcome.succeeded || said.contains("error: ");
            assert!(is_clean && is_explained, "{said} for {}", input.escape_ascii());
            outcomes[usize::from(outcome.succeeded)] += 1;
        }
    }
    assert!(outcomes.iter().all(|count| *count > 10), "{outcomes:?}");
}

/// In quadratic time this takes several minutes.
#[test]
fn the_importer_is_quick_with_many_columns_of_one_name() {
    let header = "ShopperReference,CardNumber,ExpiryMonth,ExpiryYear";
    let file = format!("{header}{}\n1,{VISA},5,31,x,y\n", ",a".repeat(20_000));
    let started = Instant::now();
    let printed = run(&mut command(&["import", "-", "--dry-run"]), file).ok();
    assert!(printed.starts_with("1 valid") && started.elapsed() < Duration::from_secs(30));
}

#[test]
fn the_importer_refuses_a_long_name_over_many_values_and_goes_on() {
    let cards = [json!({"id": "c", "number": VISA, "exp_month": 5, "exp_year": 2031})];
    let swelling = json!({"id": "a", "k".repeat(10_000): vec![0; 200], "cards": cards});
    let file = json!({"customers": [swelling, {"id": "b", "cards": cards}]});
    let outcome = run(&mut command(&["import", "-", "--dry-run"]), file.to_string());
    assert!(outcome.stdout.starts_with("1 valid"), "{outcome:?}");
    outcome.fails_with("customers[0]: has members whose full names are over the limit of 1 MiB");
}
