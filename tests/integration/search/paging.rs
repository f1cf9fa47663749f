//! Offsets and cursors.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn offset_pages_echo_the_request_and_end_empty() {
    let node = Node::embedded();
    node.admin.load(0..41);
    for (request, page, size, pages, wanted) in [
        (json!({"query": null}), 1, 20, 3, 21..41),
        (json!({"page": 3}), 3, 20, 3, 0..1),
        (json!({"page": 4}), 4, 20, 3, 0..0),
        (json!({"page": 2, "size": 7}), 2, 7, 6, 27..34),
        (json!({"page": u32::MAX, "size": 100}), u32::MAX, 100, 1, 0..0),
        (json!({"size": 0}), 1, 0, 0, 0..0),
    ] {
        let reply = node.admin.post("/tokens/search", request).ok();
        let pagination = json!({
            "total_items": 41, "page_number": page, "page_size": size, "total_pages": pages,
        });
        assert_eq!(reply["pagination"], pagination);
        let wanted: Vec<_> = wanted.rev().map(|n| format!("t{n}")).collect();
        assert_eq!(each(&reply["data"], "id"), wanted);
        assert_eq!(node.admin.get(&format!("/tokens?page={page}&size={size}")).ok(), reply);
    }
    let first = node.admin.search(json!({})).ok();
    assert_eq!((each(&first["tokens"], "id").len(), &first["total"]), (20, &json!(41)));
    for (path, field, value) in [
        ("/tokens/search", "page", json!(0)),
        ("/tokens/search", "size", json!(101)),
        ("/tokens/search", "size", json!(-1)),
        ("/v2/tokens/search", "start", json!("made-up")),
        ("/vault/v1/search", "limit", json!(1_001)),
        ("/vault/v1/search", "cursor", json!("made-up")),
    ] {
        let refused = node.admin.post(path, json!({field: value})).expect(400);
        assert!(refused["detail"].as_str().unwrap().starts_with(field), "{refused}");
    }
}

#[test]
fn a_cursor_neither_skips_nor_repeats_under_writes() {
    let node = Node::embedded();
    for (tenant, path, size, cursor, items, next) in [
        ("native", "/vault/v1/search", "limit", "cursor", "tokens", "/next"),
        ("vendor", "/v2/tokens/search", "size", "start", "data", "/pagination/next"),
    ] {
        let admin = node.admin.tenant(tenant, json!({}));
        admin.load(0..20);
        let (mut seen, mut place) = (Vec::new(), Value::Null);
        for round in 0..5 {
            let page = admin.post(path, json!({size: 3, cursor: place})).ok();
            seen.extend(each(&page[items], "id"));
            place = page.pointer(next).cloned().unwrap_or_default();
            assert_eq!(place.is_null(), round == 4, "{page}");
            // The token that the cursor stands on goes and comes back, and others change on both sides.
            let last = seen.last().unwrap();
            let events = json!([
                event("token.deleted", last),
                created(last, json!({"data": "again"})),
                updated("t19", json!({"data": round})),
                updated("t5", json!({"data": round})),
                event("token.deleted", &format!("t{round}")),
            ]);
            admin.publish(events).ok();
            if round == 3 {
                admin.publish(event("token.archived", "t4")).ok();
            }
        }
        assert_eq!(seen, (5..20).rev().map(|n| format!("t{n}")).collect::<Vec<_>>());
    }
}
