//! The library's HTTP client.

use futures_util::TryStreamExt;
use serde_json::json;
use tokenvault::{Client, ClientError, EventStatus};

use super::typed_events;
use crate::support::*;

#[test]
fn the_client_batches_pages_and_reports_refusals() {
    let node = Node::embedded();
    let client = Client::new(&node.admin.url, ADMIN_KEY).unwrap();
    let many =
        typed_events((0..2_100).map(|n| created(&format!("t{n}"), json!({"data": n}))).collect());
    let sizes: Vec<_> = tokenvault::batches(many)
        .map(|batch| block_on(client.publish(&batch)).unwrap().results.len())
        .collect();
    assert_eq!(sizes, [1_000, 1_000, 100]);
    let found: Vec<_> =
        block_on(client.search_all("").map_ok(|token| token.id).try_collect()).unwrap();
    assert!(found.into_iter().eq((0..2_100).rev().map(|n| format!("t{n}"))));

    let archives = ["t1", "nobody"].map(|id| event("token.archived", id));
    let refused = block_on(client.publish(&typed_events(json!(archives)))).unwrap_err();
    assert!(!refused.is_transient(), "{refused}");
    let ClientError::Refused { status, events, .. } = refused else { panic!("{refused}") };
    assert_eq!((status, events[0].index), (404, 1));
}

#[test]
fn the_client_repeats_a_write_whose_reply_was_lost_without_doubling_it() {
    let node = Node::embedded();
    let proxy = Proxy::to(node.admin.address());
    proxy.cut_at_next_reply();
    let client = Client::new(&format!("http://{}", proxy.address), ADMIN_KEY).unwrap();
    let events = typed_events(json!([{"type": "token.created", "token": {"data": 1}}]));
    let result = block_on(client.publish(&events)).unwrap().results.remove(0);
    assert_eq!(result.status, EventStatus::Duplicate);
    assert_eq!(node.admin.find(""), [result.token_id.unwrap()]);
}
