//! The audit trail as logs.

use std::collections::BTreeSet;

use super::*;

fn lines(page: &Value) -> Vec<String> {
    let line = |log: &Value| {
        let parts = ["operation", "entity_type", "entity_id"].map(|name| log[name].as_str());
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    };
    page["data"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn logs_name_what_each_call_touched_in_this_tenant_only() {
    on_both_logs(&[], |node, _| {
        let node = node.started();
        let (admin, other) = (&node.admin, node.admin.tenant("other", json!({})));
        other.post("/tokens", generic("x", json!({"id": "theirs"}))).expect(201);
        admin.post("/tokens", generic("secret", json!({"id": "one"}))).expect(201);
        let outsider = ruled(admin, "/pci/", "mask", &["token:read"]);
        let middle = jiff::Timestamp::now();
        // An entry's time is cut to the millisecond.
        std::thread::sleep(std::time::Duration::from_millis(2));
        outsider.get("/tokens/one").expect(403);
        admin.patch("/tokens/one", json!({"data": "other secret"})).ok();
        admin.post("/tokens/search", json!({})).ok();
        admin.delete("/tokens/one").expect(204);

        let logs = |query: &str| admin.get(&format!("/logs?{query}"));
        let later = ["delete token one", "read token one", "update token one", "read token one"];
        let earlier = ["create application", "create token one", "create tenant"];
        let all = logs("");
        assert!(all.status == 200 && !all.text.contains("secret"), "{}", all.text);
        assert_eq!(lines(&all.json), [&later[..], &earlier].concat());
        assert_eq!(all.json["data"][3]["message"], "GET /tokens/{id} answered 403");
        assert_eq!(lines(&logs(&format!("start_date={middle}")).ok()), later);
        assert_eq!(lines(&logs(&format!("end_date={middle}")).ok()), earlier);
        assert_eq!(lines(&logs("entity_type=application").ok()), ["create application"]);
        assert_eq!(lines(&logs("entity_id=one").ok()).len(), 5);
        for query in ["entity_id=theirs", "end_date=2020-01-01", "start_date=2999-01-01"] {
            assert_eq!(logs(query).ok()["data"], json!([]), "{query}");
        }
        assert_eq!(lines(&other.get("/logs").ok()), ["create token theirs"]);

        for (query, field) in [
            ("entity_type=proxy", "entity_type"),
            ("entity_type=application&entity_id=a", "entity_id"),
            ("start_date=soon", "start_date"),
            ("start=abc", "start"),
            ("page=0", "page"),
            ("size=5001", "size"),
        ] {
            assert!(logs(query).expect(400)["errors"][field].is_array(), "{query}");
        }
    });
}

#[test]
fn a_cursor_neither_skips_nor_repeats_a_line_while_others_write() {
    let node = Node::embedded();
    for start in [0, 5, 10] {
        node.admin.load(start..start + 5);
        node.admin.token("t0");
    }
    let all = each(&node.admin.get("/logs?size=100").ok()["data"], "id");
    assert_eq!((all.len(), BTreeSet::from_iter(&all).len()), (18, 18));
    assert_eq!(each(&node.admin.get("/logs?size=4&page=2").ok()["data"], "id"), all[4..8]);

    let (mut paged, mut start) = (Vec::new(), Some(String::new()));
    while let Some(cursor) = start {
        let page = node.admin.get(&format!("/logs?size=4&start={cursor}")).ok();
        paged.extend(each(&page["data"], "id"));
        start = page["pagination"]["next"].as_str().map(str::to_owned);
        node.admin.token("t1");
    }
    assert_eq!(paged, all);
}

#[test]
fn a_long_search_ends_with_a_cursor_and_never_as_the_last_numbered_page() {
    let node = Node::embedded();
    node.admin.application(json!({"permissions": ["token:read"]}));
    // Reading the logs stores the entries that wait, so later ones go into another batch.
    node.admin.get("/logs").ok();
    let long = |n: usize| created(&format!("{n:0400}"), json!({"data": 1}));
    node.admin.publish((0..1_000).map(long).collect()).ok();
    let path = "/logs?entity_type=application";
    node.admin.get(&format!("{path}&page=1")).ok();
    // That was noted in 400 KB, and one request reads 32 MiB of the trail.
    let trail = rusqlite::Connection::open(node.path("data/audit.sqlite")).unwrap();
    let copy = "INSERT INTO messages (stored_at, bytes) SELECT stored_at, bytes FROM messages
        ORDER BY length(bytes) DESC LIMIT 1";
    let size = "SELECT sum(length(bytes)) FROM messages";
    while trail.query_row(size, [], |row| row.get::<_, i64>(0)).unwrap() < 36 << 20 {
        trail.execute(copy, []).unwrap();
    }
    node.admin.get(&format!("{path}&page=1")).expect(413);
    let first = node.admin.get(path).ok();
    assert_eq!(first["data"], json!([]));
    let start = first["pagination"]["next"].as_str().unwrap();
    let rest = node.admin.get(&format!("{path}&start={start}")).ok();
    assert_eq!(each(&rest["data"], "message"), ["POST /applications answered 201"]);
    assert_eq!(rest["pagination"]["next"], Value::Null);
}

#[test]
fn a_gap_in_the_trail_is_an_error() {
    let node = Node::embedded();
    // A reveal waits for its entry, so each is in a batch of its own.
    node.admin.load(0..1);
    (0..6).for_each(|_| drop(node.admin.token("t0")));
    let trail = rusqlite::Connection::open(node.path("data/audit.sqlite")).unwrap();
    trail.execute("DELETE FROM messages WHERE sequence = 3", []).unwrap();
    let failure = node.admin.get("/logs").expect(500);
    assert!(failure["detail"].as_str().unwrap().contains("has lost its batches 3"), "{failure}");
}
