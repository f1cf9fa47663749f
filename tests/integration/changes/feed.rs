//! What the feed tells, and where its cursors work.

use serde_json::json;

use super::{plain, told};
use crate::support::gateway::card_body;
use crate::support::*;

#[test]
fn every_apis_changes_come_in_order_and_masked() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        let (admin, mut mirror) = (&node.admin, Mirror::default());
        let life = ["token.archived", "token.restored"].map(|kind| event(kind, "visa"));
        admin.publish(json!([created("visa", card(VISA, 1, 2039)), life[0], life[1]])).ok();
        admin.patch("/tokens/visa", json!({"metadata": {"plan": "gold"}})).ok();
        let saved = admin.post("/api/rest/version/100/merchant/admin/token", card_body(MASTERCARD));
        let saved = format!("created {}", saved.expect(201)["token"].as_str().unwrap());
        let (changes, _) = admin.changes_after("start");
        let wanted = ["created visa", "archived visa", "restored visa", "updated visa", &saved];
        assert_eq!(told(&changes), wanted);
        assert_eq!(changes[0]["token"]["data"]["number"], "XXXXXXXXXXXX1019");
        assert_eq!(changes[1]["token"]["status"], "archived");
        assert!(changes[..4].iter().all(|change| change["ref"] == changes[0]["ref"]));
        assert!([VISA, MASTERCARD].iter().all(|it| !json!(changes).to_string().contains(it)));
        mirror.assert_follows(admin);

        let rotate = "/api/pvlt/1.0/data/collections/default/rotate/tokens?reason=Maintenance";
        admin.send("POST", &format!("{rotate}&token_ids=visa"), "").ok();
        mirror.assert_follows(admin);
    });
}

#[test]
fn a_deleted_token_leaves_only_its_id_and_ref() {
    let node = Node::embedded();
    let admin = &node.admin;
    admin.publish(json!([created("gone", ssn("123-45-6789")), plain("kept")])).ok();
    let (before, _) = admin.changes_after("start");
    let blob = node.key_blob(None, "page-0");
    admin.publish(json!([event("token.deleted", "gone"), plain("gone")])).ok();
    admin.wait_for_erasures();
    assert_no_file_holds(&node.path("data"), blob);

    let (changes, _) = admin.changes_after("start");
    assert_eq!(told(&changes), ["created kept", "deleted gone", "created gone"]);
    assert_eq!((&changes[1]["ref"], &changes[1]["token"]), (&before[0]["ref"], &json!(null)));
    assert_ne!(changes[2]["ref"], changes[1]["ref"], "an id that is used again is another token");
}

#[test]
fn pages_of_any_size_give_each_change_once() {
    let node = Node::embedded();
    node.admin.load(0..9);
    let deletes = ["t1", "t4", "t5"].map(|id| event("token.deleted", id));
    node.admin.publish(json!([deletes[0], plain("a"), deletes[1], deletes[2], plain("b")])).ok();
    let (whole, _) = node.admin.changes_after("start");
    assert_eq!(whole.len(), 11);
    for limit in 1..=4 {
        let (mut changes, mut page) = (Vec::new(), json!({"next": "start", "more": true}));
        while page["more"] == true {
            let cursor = page["next"].as_str().unwrap();
            page = node.admin.get(&format!("/vault/v1/changes?limit={limit}&cursor={cursor}")).ok();
            assert!(page["changes"].as_array().unwrap().len() <= limit);
            changes.extend_from_slice(page["changes"].as_array().unwrap());
        }
        assert_eq!(changes, whole);
    }
    for query in ["limit=0", "limit=1001", "wait=31", "wait=soon", "cursor=abc"] {
        let problem = node.admin.get(&format!("/vault/v1/changes?{query}")).expect(400);
        assert_eq!(problem["errors"][0]["field"], query.split('=').next().unwrap());
    }
}

#[test]
fn a_cursor_works_on_any_node_and_after_a_rebuild_or_a_restore() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.admin.publish(plain("a")).ok();
        let (_, early) = node.admin.changes_after("start");
        node.admin.publish(plain("b")).ok();
        let (wanted, _) = node.admin.changes_after(&early);
        assert_eq!(told(&wanted), ["created b"]);

        let backup = node.path_text("backup");
        node.tool(&["backup", &backup]).ok();
        let mut restored = Node::new(None, &[]);
        restored.tool(&["restore", &backup]).ok();
        restored.start();
        assert_eq!(restored.admin.changes_after(&early).0, wanted);
        assert_eq!(node.second(nats, &[]).started().admin.changes_after(&early).0, wanted);
        node.stop();
        node.remove_index();
        node.start();
        assert_eq!(node.admin.changes_after(&early).0, wanted);

        // The restored log lacks this commit, and later has another in its place.
        node.admin.publish(plain("c")).ok();
        let late = format!("/vault/v1/changes?cursor={}", node.admin.changes_after("now").1);
        for id in ["d", "e"] {
            assert!(restored.admin.get(&late).expect(409).to_string().contains("restored"));
            restored.admin.publish(plain(id)).ok();
        }
    });
}

#[test]
fn a_waiting_reader_is_answered_by_a_change_the_time_or_a_stop() {
    let mut node = Node::embedded();
    let second = node.second(None, &[]).started();
    let (admin, (_, end)) = (node.admin.clone(), node.admin.changes_after("now"));
    let wait = |cursor: &str, seconds: u32| {
        admin.get(&format!("/vault/v1/changes?wait={seconds}&cursor={cursor}")).ok()
    };
    assert_has(&wait(&end, 1), &json!({"changes": [], "more": false}));
    let page = std::thread::scope(|scope| {
        let waiting = scope.spawn(|| wait(&end, 25));
        second.admin.tenant("other", json!({})).publish(plain("theirs")).ok();
        second.admin.publish(plain("ours")).ok();
        waiting.join().unwrap()
    });
    assert_eq!(told(page["changes"].as_array().unwrap()), ["created ours"]);

    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| wait(page["next"].as_str().unwrap(), 25));
        wait(page["next"].as_str().unwrap(), 1);
        node.stop();
        assert_eq!(waiting.join().unwrap()["changes"], json!([]));
    });
}

#[test]
fn a_page_ends_even_if_its_caller_sees_nothing() {
    let node = Node::embedded();
    let stranger = node.admin.tenant("other", json!({}));
    let large = json!({"type": "token.created", "token": {"data": "x".repeat(250_000)}});
    (0..10).for_each(|_| drop(node.admin.publish(json!(vec![&large; 15])).ok()));
    stranger.publish(plain("own")).ok();
    let page = stranger.get("/vault/v1/changes").ok();
    assert_has(&page, &json!({"changes": [], "more": true}));
    assert_eq!(told(&stranger.changes_after(page["next"].as_str().unwrap()).0), ["created own"]);
}
