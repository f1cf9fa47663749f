//! Long requests give the same results as short ones, in pages and beside other writes.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use super::{PIIANO, capped, in_collection, with_patience};
use crate::support::*;

fn large(n: usize) -> String {
    format!("{n:05}").repeat(50_000)
}

/// Follows a cursor to its end, and gives every page.
fn pages(mut page: impl FnMut(&str) -> Value, next: impl Fn(&Value) -> &Value) -> Vec<Value> {
    let mut all = vec![page("")];
    while let Some(cursor) = next(&all[all.len() - 1]).as_str().filter(|cursor| !cursor.is_empty())
    {
        all.push(page(cursor.to_owned().as_str()));
    }
    all
}

#[test]
fn a_page_with_a_cursor_ends_early_and_loses_nothing() {
    let node = capped(&[]);
    let admin = &node.admin;
    let property = json!({"name": "note", "data_type_name": "LONG_TEXT"});
    admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
    for batch in [0..15, 15..30, 30..45] {
        admin
            .publish(
                batch
                    .clone()
                    .map(|n| created(&format!("t{n:02}"), json!({"data": large(n)})))
                    .collect(),
            )
            .ok();
        admin
            .publish(
                batch
                    .clone()
                    .map(|n| updated("t00", json!({"tags": [format!("{n:02}")]})))
                    .collect(),
            )
            .ok();
        admin
            .post(
                &in_collection("people", "bulk/objects"),
                batch.map(|n| json!({"note": large(n)})).collect(),
            )
            .ok();
    }
    let joined = |pages: Vec<Value>, list: &str, member: &str| {
        assert_eq!(pages.len(), 2, "{list}");
        pages.iter().flat_map(|page| each(&page[list], member)).collect::<Vec<_>>()
    };
    let ids: Vec<_> = (0..45).rev().map(|n| format!("t{n:02}")).collect();
    let native = pages(
        |cursor| admin.search(json!({"limit": 100, "cursor": cursor})).ok(),
        |page| &page["next"],
    );
    assert_eq!(joined(native, "tokens", "id"), ids);
    let vendor = pages(
        |cursor| admin.get(&format!("/v2/tokens?size=100&start={cursor}")).ok(),
        |page| &page["pagination"]["next"],
    );
    assert_eq!(joined(vendor, "data", "id"), ids);
    assert_eq!(each(&admin.get("/tokens?size=100").ok()["data"], "id"), ids);

    let path = in_collection("people", "objects") + "&props=note&cursor=";
    let objects =
        pages(|cursor| admin.get(&(path.clone() + cursor)).ok(), |page| &page["paging"]["cursor"]);
    assert_eq!(objects[0]["paging"]["remaining_count"], objects[1]["paging"]["size"]);
    assert!(joined(objects, "results", "note") == (0..45).map(large).collect::<Vec<_>>());

    let history = pages(
        |cursor| admin.get(&format!("/vault/v1/tokens/t00/history?cursor={cursor}")).ok(),
        |page| &page["earlier"],
    );
    assert_eq!(history.len(), 2);
    let events = history.iter().rev().flat_map(|page| page["events"].as_array().unwrap());
    let tags: Vec<_> = events.skip(1).map(|event| event["token"]["tags"][0].clone()).collect();
    assert_eq!(tags, (0..45).map(|n| format!("{n:02}")).collect::<Vec<_>>());
}

#[test]
fn long_writes_keep_their_receipts_history_and_repeats_among_other_writes() {
    on_both_logs(&[], |node, nats| {
        let mut node = with_patience(node.started());
        let second = nats.map(|nats| with_patience(node.second(Some(nats), &[]).started()));
        let (admin, is_done) = (&node.admin, &AtomicBool::new(false));
        let property = json!({"name": "note", "data_type_name": "LONG_TEXT"});
        admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
        let keep_writing = |client: Http| {
            while !is_done.load(Ordering::Relaxed) {
                client.publish(json!({"type": "token.created", "token": {"data": 1}})).ok();
            }
        };
        let other = admin.tenant("other", json!({}));
        std::thread::scope(|scope| {
            scope.spawn(|| keep_writing(other));
            if let Some(second) = &second {
                scope.spawn(|| keep_writing(second.admin.clone()));
            }
            let long_writes = scope.spawn(|| write_long(admin)).join();
            is_done.store(true, Ordering::Relaxed);
            long_writes.unwrap();
        });
        node.stop();
        assert!(node.tool(&["verify"]).ok().contains("equals a fresh replay"));
    });
}

/// Each of these writes is over the writer's turn.
fn write_long(admin: &Http) {
    let event = |n: usize| {
        let token = json!({"data": large(n), "collection": format!("c{n}"), "object_id": "ann"});
        with(created(&format!("t{n}"), token), json!({"id": format!("event{n}")}))
    };
    let events: Value =
        (0..15).map(event).chain([updated("t3", json!({"tags": ["later"]}))]).collect();
    let position = admin.publish(events).ok()["position"].clone();
    assert_eq!(admin.publish(event(7)).ok()["results"][0]["status"], "duplicate");
    admin.publish(updated("t3", json!({"tags": ["last"]}))).ok();
    let history = admin.get("/vault/v1/tokens/t3/history").ok()["events"].take();
    assert_eq!(each(&history, "type"), ["token.created", "token.updated", "token.updated"]);
    assert_eq!((&history[0]["position"], &history[1]["position"]), (&position, &position));
    assert_eq!(admin.find("collection:c3 AND object_id:ann"), ["t3"]);

    let repeatable = admin.header("bt-idempotency-key", "once");
    let first = repeatable.post("/tokenize", (20..35).map(large).collect()).ok();
    assert_eq!(repeatable.post("/tokenize", (20..35).map(large).collect()).ok(), first);

    let item = |n| json!({"type": "randomized", "object": {"fields": {"note": large(n)}}});
    let path = in_collection("people", "tokens") + "&transaction_id=all";
    let made = admin.post(&path, (40..55).map(item).collect()).ok();
    let listed = admin.get(&in_collection("people", "transaction_id/all")).ok();
    assert_eq!(listed["ref_ids"], json!(each(&made, "token_id")));
}

#[test]
fn a_transaction_id_is_forgotten_after_its_retention() {
    let node = capped(&["--transaction-retention", "1s"]);
    let property = json!({"name": "note", "data_type_name": "STRING"});
    node.admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
    let path = in_collection("people", "tokens") + "&transaction_id=once";
    let tokenize = || {
        node.admin.post(&path, json!([{"type": "randomized", "object": {"fields": {"note": "x"}}}]))
    };
    tokenize().ok();
    let record = in_collection("people", "transaction_id/once");
    wait_until("the record to end", || node.admin.get(&record).status == 404);
    tokenize().ok();
    assert_eq!(node.admin.find("").len(), 2);
}
