//! Sorts, counts, warnings and lowered transforms.

use serde_json::{Value, json};

use crate::support::*;

fn with_cards() -> Node {
    let node = Node::embedded();
    let stored = |id, number, year, container| {
        created(id, with(card(number, 6, year), json!({"containers": [container]})))
    };
    node.admin
        .publish(json!([
            stored("a", VISA, 2033, "/open/"),
            stored("b", MASTERCARD, 2031, "/hidden/"),
            stored("c", MASTERCARD, 2032, "/open/"),
            stored("d", VISA, 2034, "/hidden/"),
            stored("e", VISA, 2032, "/open/"),
            stored("f", VISA, 2030, "/closed/"),
            created("g", with(ssn("123-45-6789"), json!({"containers": ["/open/"]}))),
        ]))
        .ok();
    node
}

fn page(client: &Http, sort: &str, limit: usize, cursor: &Value) -> (String, Value) {
    let mut page = client.search(json!({"sort": sort, "limit": limit, "cursor": cursor})).ok();
    (each(&page["tokens"], "id").concat(), page["next"].take())
}

#[test]
fn a_sorted_cursor_skips_and_repeats_no_unchanged_token() {
    let node = with_cards();
    let admin = &node.admin;
    assert_eq!(page(admin, "-card_expiry", 9, &Value::Null).0, "daecbfg");
    let (first, next) = page(admin, "card_expiry", 3, &Value::Null);
    admin.publish(json!([event("token.deleted", "e"), created("h", card(VISA, 1, 2030))])).ok();
    assert_eq!((first.as_str(), page(admin, "card_expiry", 9, &next).0.as_str()), ("fbe", "cadg"));
    for sort in [json!("-card_expiry"), Value::Null] {
        admin.search(json!({"sort": sort, "cursor": next})).expect(400);
    }
    assert!(admin.search(json!({"sort": "last4"})).text.contains("sort: must be one of"));
}

#[test]
fn sorts_and_counts_give_redact_nothing_that_it_hides() {
    let node = with_cards();
    let search = ["token:search"];
    let rules = [rule(1, "/open/", "mask", &search), rule(2, "/hidden/", "redact", &search)];
    let key = node.admin.application(json!({"rules": rules}));
    assert_eq!(page(&key, "card_expiry", 9, &Value::Null).0, "ecagdb");
    assert_eq!(page(&key, "-card_expiry", 9, &Value::Null).0, "aecgdb");
    let count = |by: &str| key.get(&format!("/vault/v1/stats/count?by={by}")).ok();
    assert_eq!(
        count("brand"),
        json!({"total": 6, "counts": {"visa": 2, "mastercard": 1}, "redacted": 2})
    );
    assert_eq!(count("container"), json!({"total": 6, "counts": {"/open/": 4, "/hidden/": 2}}));
    node.admin.publish(json!([event("token.archived", "a"), event("token.archived", "f")])).ok();
    assert_eq!(count("status"), json!({"total": 6, "counts": {"active": 5, "archived": 1}}));
    key.get("/vault/v1/stats/count?by=last4").expect(400);
}

#[test]
fn a_call_can_ask_to_be_shown_less() {
    let node = with_cards();
    let admin = &node.admin;
    for (transform, wanted) in [("mask", "XXXXXXXXXXXX1019"), ("redact", "")] {
        let replies = [
            admin.search(json!({"query": "id:a", "transform": transform})),
            admin
                .post(&format!("/vault/v1/search?transform={transform}"), json!({"query": "id:a"})),
            admin.get(&format!("/vault/v1/tokens/a?transform={transform}")),
            admin.get(&format!("/vault/v1/tokens/a/history?transform={transform}")),
        ];
        for Reply { status, text, .. } in replies {
            assert!(status == 200 && text.contains(wanted) && !text.contains(VISA), "{text}");
            assert_eq!(text.contains("2033-06"), transform == "mask", "{text}");
        }
    }
    admin.get("/vault/v1/tokens/a?transform=reveal").expect(400);
}

#[test]
fn a_term_that_can_never_match_gets_a_warning_without_its_value() {
    let node = with_cards();
    let warnings = |query: &str| node.admin.search(json!({"query": query})).ok()["warnings"].take();
    for query in [
        "brand:viza",
        "type:viza",
        "container:viza",
        "last4:vizaa",
        "number:viza",
        "created_by:viza",
    ] {
        let text = warnings(&format!("tag:x OR -{query}")).to_string();
        assert!(
            text.contains(query.split(':').next().unwrap()) && !text.contains("viza"),
            "{text}"
        );
    }
    assert_eq!(
        warnings("brand:ELO AND type:iban AND container:/none/ AND last4:0000"),
        Value::Null
    );
}
