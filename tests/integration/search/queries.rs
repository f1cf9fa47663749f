//! The query language.

use serde_json::{Value, json};

use crate::support::*;

const UUID: &str = "0b7e5c1a-1111-4222-8333-444455556666";

/// Published in this order, which is not that of their dates.
fn samples() -> Node {
    let node = Node::embedded();
    let text = |data: &str| json!({"data": data, "search_indexes": ["{{ data }}"]});
    let typed = |kind: &str, data: Value| json!({"type": kind, "data": data});
    let bank = json!({"routing_number": "021000322", "account_number": "00001019"});
    #[rustfmt::skip]
    let tokens = [
        ("ann", "2021-01-01T00:00:00Z", ssn("123-45-6789"), json!({"metadata": {"user_id": "1234"}, "containers": ["/customer-123/pii/"], "tags": ["Payroll"], "collection": "people", "object_id": "o1"})),
        ("bob", "2021-12-31T23:59:59Z", ssn("987-65-6789"), json!({"metadata": {"user_id": "34445"}, "containers": ["/customer-123/"], "subtenant": "north"})),
        ("ein", "2022-01-01T00:00:00Z", typed("employer_id_number", json!("12-3456789")), json!({"containers": ["/customer-12/"], "expires_at": "2900-01-01"})),
        ("ones", "2020-12-31T23:59:59Z", text("111-11-1111"), json!({"metadata": {"customer_id": "123456"}, "containers": ["/customer-123/general/", "/shared/"]})),
        ("words", "2021-01-01T23:59:59Z", text("Data containing multiple words"), json!({"metadata": {"City": "Straße"}})),
        ("zoe", "2019-01-01", text("Zoe\u{308}"), json!({"tags": ["caf\u{e9}"]})),
        (UUID, "2019-01-01", typed("card_number", json!(MASTERCARD)), json!({})),
        ("visa", "2023-01-01", card(VISA, 1, 2027), json!({})),
        ("gift", "2023-01-01", typed("gift_card", json!({"number": "555551019"})), json!({})),
        ("bank", "2023-01-01", typed("bank", bank), json!({})),
        ("old", "2021-06-01", card(VISA, 3, 2027), json!({"expires_at": "2022-01-01"})),
    ];
    let events = tokens.map(|(id, time, token, more)| dated(created(id, with(token, more)), time));
    node.admin.publish(json!(events)).ok();
    node
}

/// The wanted ids are newest first.
#[track_caller]
fn check(client: &Http, cases: &[(&str, &str)]) {
    for (query, wanted) in cases {
        let wanted = wanted.replace("UUID", UUID);
        assert_eq!(client.find(query).join(" "), wanted, "{query}");
        let page = client.post("/tokens/search", json!({"query": query})).ok();
        assert_eq!(each(&page["data"], "id").join(" "), wanted, "{query}");
        assert_eq!(page["pagination"]["total_items"], wanted.split_whitespace().count());
    }
}

#[test]
fn basis_theorys_examples_find_what_it_documents() {
    let node = samples();
    let editor = node.admin.application(json!({"permissions": ["token:create", "token:update"]}));
    let change = dated(updated("zoe", json!({})), "2020-01-28");
    editor.publish(json!([change, created("new", json!({"data": "6789"}))])).ok();
    let editor = editor.get("/applications/key").ok()["id"].take();
    let fingerprint = node.admin.token("ann")["fingerprint"].take();
    #[rustfmt::skip]
    check(&node.admin, &[
        (&format!("id:{UUID}"), "UUID"),
        ("type:card_number", "UUID"),
        ("data:6789", "ein bob ann"),
        ("data:123456789", "ein ann"),
        ("data:678", ""),
        (&format!("fingerprint:{}", fingerprint.as_str().unwrap()), "ann"),
        (r#"container:"/pci/high/""#, "gift visa UUID"),
        ("metadata.user_id:34445", "bob"),
        (&format!("created_by:{}", editor.as_str().unwrap()), "new"),
        (&format!("modified_by:{}", editor.as_str().unwrap()), "zoe"),
        ("modified_at:[2020-01-01 TO 2020-01-28]", "zoe"),
        ("modified_at:{2020-01-01 TO 2020-01-28}", ""),
        ("data:123-45-6789", "ann"),
        (r#"data:"data containing multiple words""#, "words"),
        ("metadata.customer_id:123456", "ones"),
        (r#"container:"/customer-123/pii/""#, "ann"),
        (r#"container:"/customer-123/""#, "bob"),
        (r#"container:"/customer-123/*""#, "ones bob ann"),
        ("created_at:[2021-01-01 TO 2021-12-31T23:59:59Z]", "words bob ann"),
        ("created_at:{* TO 2022-01-01}", "UUID zoe words ones bob ann"),
        ("(type:social_security_number AND !metadata.user_id:1234) OR data:111-11-1111", "ones bob"),
        ("data:123-45-6789 AND type:social_security_number", "ann"),
        ("data:6789 AND type:social_security_number", "bob ann"),
    ]);
}

#[test]
fn native_fields_and_rulings_hold() {
    let node = samples();
    #[rustfmt::skip]
    check(&node.admin, &[
        ("", "bank gift visa UUID zoe words ones ein bob ann"),
        ("tag:Payroll", "ann"),
        ("tag:payroll OR object_id:O1 OR collection:People OR subtenant:North OR id:ANN", ""),
        ("object_id:o1 AND collection:people", "ann"),
        ("subtenant:north", "bob"),
        ("last4:1019", "bank gift visa"),
        ("last4:6789", "ein bob ann"),
        ("brand:Visa", "visa"),
        ("brand:MASTERCARD", "UUID"),
        ("card_expiry:2027-01", "visa"),
        ("card_expiry:{2027-01 TO 2027-03] AND (status:active OR status:archived)", "old"),
        ("expires_at:[* TO *]", "ein"),
        ("expires_at:[* TO 2022-01-01] AND status:archived", "old"),
        ("NOT status:active", "old"),
        ("id:old", ""),
        ("modified_at:[* TO *]", ""),
        ("last4:6789 NOT expires_at:[* TO *]", "bob ann"),
        ("id:ann OR id:bob AND id:ein", "ann"),
        ("NOT id:ann AND last4:6789", "ein bob"),
        ("id:ann OR NOT created_at:[2020-01-01 TO *]", "UUID zoe ann"),
        ("last4:6789 !id:ann -id:ein", "bob"),
        ("NOT NOT id:ann", "ann"),
        ("created_at:2021-01-01", "words ann"),
        ("created_at:[2020-06-01 TO 2021-01-01]", "words ones ann"),
        ("created_at:[2021-01-01T00:59:59+01:00 TO 2020-12-31T19:00:00-05:00}", "ones"),
        ("data:ZO\u{cb} AND tag:cafe\u{301}", "zoe"),
        ("metadata.city:STRASSE", "words"),
        ("container:/SHARED/", "ones"),
        (r#"container:"/Customer-12*""#, "ones ein bob ann"),
        (r#"container:"/customer-12/*""#, "ein"),
    ]);
}

#[test]
fn a_bad_query_gets_its_position_and_what_was_expected() {
    let node = Node::embedded();
    let (deep, wide) = (format!("{}id:a", "(".repeat(40)), ["id:a"; 1_025].join(" OR "));
    for (query, cause) in [
        ("id:a id:b", "position 5: expected AND, NOT, OR or the end"),
        ("id:a and id:b", "position 5: expected AND, NOT, OR or the end"),
        ("id:é AND", "position 8: expected a term"),
        ("(id:a", "position 5: expected AND, NOT, OR or a closing parenthesis"),
        (r#"data:"a"#, "position 7: expected a closing quote"),
        ("id:a OR colour:red", "position 8: expected a field"),
        ("data:67*", "position 5: expected a whole value"),
        ("container:/*/pii/", "position 10: expected a container with * only at its end"),
        ("created_at:[2021-02-30 TO *]", "position 12: expected a date"),
        (&deep, "32 levels"),
        (&wide, "1,024 terms"),
        (&"x".repeat(17_000), "16 KiB"),
    ] {
        let native = node.admin.search(json!({"query": query})).expect(400);
        let message = native["errors"][0]["message"].as_str().unwrap();
        assert!(message.contains(cause), "wanted `{cause}` in `{message}`");
        let vendor = node.admin.post("/tokens/search", json!({"query": query})).expect(400);
        assert_eq!(vendor["errors"], json!({"query": [message]}));
    }
}

#[test]
fn groups_comparisons_and_symbols_work_and_the_rest_of_lucene_is_refused() {
    let node = samples();
    let link = json!({"data": 1, "metadata": {"url": "a?b=~1&&c", "n": "70"}});
    node.admin.publish(created("link", link)).ok();
    check(
        &node.admin,
        &[
            ("type:(card OR bank)", "bank visa"),
            ("metadata.user_id:(1234 || 34445) && !subtenant:north", "ann"),
            ("last4:(1019 -6789) && type:(!gift_card)", "bank visa"),
            ("created_at:<2020-01-01", "UUID zoe"),
            ("created_at:(>2021-01-01 AND <=2022-01-01)", "ein bob"),
            ("card_expiry:>=2027-03 AND status:(active OR archived)", "old"),
            ("metadata.url:a?b=~1&&c", "link"),
        ],
    );
    for query in ["NOT metadata.n:>50", "tag:Payroll~", "tag:Payroll^2", "last4:10?9"] {
        node.admin.search(json!({"query": query})).expect(400);
        node.admin.post("/tokens/search", json!({"query": query})).expect(400);
    }
}

#[test]
fn any_bare_text_becomes_a_query_that_finds_its_token() {
    let node = Node::embedded();
    let index = json!({"expression": "{{ data }}", "match": "fuzzy"});
    node.admin.put("/vault/v1/indexes/all", index).expect(201);
    let texts = [
        "a\"b\\ *?",
        "urn:x:1",
        "(",
        "NOT",
        "qui*",
        "red~ OR",
        "-5",
        "[1 TO",
        "😀",
        "x**1234",
        "12345",
    ];
    for (at, text) in texts.iter().enumerate() {
        let id = format!("t{at}");
        node.admin.publish(created(&id, json!({"data": "x", "object_id": text}))).ok();
        let meaning = node
            .admin
            .post("/vault/v1/interpret", json!({"text": text, "include_archived": true}))
            .ok();
        assert_eq!(node.admin.find(meaning["query"].as_str().unwrap()), [id], "{text}");
    }
    let broken = node.admin.post("/vault/v1/interpret", json!({"text": "(tag:red"})).expect(400);
    assert!(broken["detail"].as_str().unwrap().contains("at position 8"), "{broken}");
}
