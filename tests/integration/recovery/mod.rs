//! Restarts, damage and outages, one at a time. `faults` mixes them under load.

mod clocks;
mod files;
mod full;
mod index;
mod later_keys;
mod log;
mod outage;
mod races;
mod restarts;
mod shortened;

use serde_json::{Value, json};

use crate::support::*;

/// Runs `test` on a started node of each log, with a history of every kind of change.
fn on_both_logs_filled(test: impl Fn(Node)) {
    on_both_logs(&[], |node, _| test(filled(node.started())));
}

fn filled(node: Node) -> Node {
    let token = |n: u32| {
        let more = json!({"tags": [format!("t{}", n % 3)], "object_id": format!("o{}", n % 10)});
        let token = if n < 50 { ssn(&format!("123-45-{n:04}")) } else { card(VISA, 1, 2000 + n) };
        created(&format!("n{n}"), with(token, more))
    };
    node.admin.publish((0..100).map(token).collect()).ok();
    for event in [
        updated("n1", json!({"data": "999-99-9999", "metadata": {"plan": "gold"}})),
        event("token.archived", "n2"),
        event("token.deleted", "n3"),
        json!({"type": "object.updated", "object_id": "o4", "object": {"expires_at": "2900-01-01"}}),
        json!({"type": "object.deleted", "object_id": "o5"}),
    ] {
        node.admin.publish(event).ok();
    }
    node.admin.application(json!({"permissions": ["token:read"]}));
    assert_eq!(node.admin.find("").len(), 88);
    node
}

fn answers(admin: &Http) -> Vec<Value> {
    let queries = ["", "status:archived", "data:9999 AND metadata.plan:gold", "tag:t0 -brand:visa"];
    let searches = queries.map(|query| admin.search(json!({"query": query, "limit": 100})));
    let paths = [
        "/vault/v1/tokens/n1/history",
        "/vault/v1/stats/expiry?of=card",
        "/vault/v1/stats/expiry?of=token",
        "/applications",
    ];
    searches.into_iter().chain(paths.map(|path| admin.get(path))).map(Reply::ok).collect()
}

fn resumed_at(node: &Node) -> Value {
    node.logged("listening").unwrap()["resumed_at"].take()
}

/// Waits for a rebuild, if the search needs one.
fn total(node: &Node, query: &str) -> Value {
    patiently(|| node.admin.search(json!({"query": query, "limit": 1000}))).ok()["total"].take()
}
