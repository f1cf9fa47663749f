//! Idempotency keys and deduplication.

use serde_json::{Value, json};

use super::{generic, ruled};
use crate::support::*;

#[test]
fn an_idempotency_key_replays_the_first_success_on_any_node() {
    let nats = NatsServer::start();
    let nodes = [Node::on(&nats), Node::on(&nats)];
    let [first, second] = nodes.each_ref().map(|node| node.admin.header("bt-idempotency-key", "k"));
    first.post("/tokens", ssn("1")).expect(400);
    let made = first.post("/tokens", generic("one", json!({"id": "tok"}))).expect(201);
    let patched = second.patch("/tokens/tok", json!({"data": "two"})).ok();
    assert_eq!(patched["data"], "two");
    assert_eq!(first.patch("/tokens/tok", json!({"data": "two"})).ok(), patched);
    assert_eq!(second.post("/tokens/", generic("one", json!({"id": "tok"}))).expect(201), made);
    for body in [generic("other", json!({})).to_string(), ssn("1").to_string(), "{".to_owned()] {
        second.send("POST", "/tokens/", body).expect(409);
    }
    assert_eq!(second.post("/tokens/search", json!({})).ok()["data"], json!([patched]));

    let other = nodes[0].admin.application(json!({"permissions": ["token:create"]}));
    let own = other.header("bt-idempotency-key", "k").post("/tokens", generic("one", json!({})));
    assert_ne!(own.expect(201)["id"], "tok");
    first.delete("/tokens/tok").expect(204);
    let refusal = second.post("/tokens", generic("one", json!({"id": "tok"}))).expect(409);
    assert!(refusal.to_string().contains("deleted"));
}

#[test]
fn concurrent_creates_on_two_nodes_give_one_token() {
    let nats = NatsServer::start();
    let nodes = [Node::on(&nats), Node::on(&nats)];
    for round in 0..10 {
        // Even rounds rely on deduplication, and odd ones on an idempotency key.
        let deduplicates = round % 2 == 0;
        let key = if deduplicates { String::new() } else { round.to_string() };
        let request = generic(&round.to_string(), json!({"deduplicate_token": deduplicates}));
        let start = std::sync::Barrier::new(8);
        let create = |n: usize| {
            let client = nodes[n % 2].admin.header("bt-idempotency-key", &key);
            start.wait();
            client.post("/tokens", request.clone()).expect(201)
        };
        let replies: [Value; 8] = std::thread::scope(|scope| {
            let racers = std::array::from_fn(|n| scope.spawn(move || create(n)));
            racers.map(|racer| racer.join().unwrap())
        });
        assert!(replies.iter().all(|reply| reply["id"] == replies[0]["id"]), "{replies:?}");
        let new = replies.iter().filter(|reply| reply["_extras"]["deduplicated"] == false);
        assert_eq!(new.count(), if deduplicates { 1 } else { 8 });
    }
    assert_eq!(nodes.map(|node| node.admin.find("").len()), [10, 10]);
}

#[test]
fn a_duplicate_is_shown_and_updated_only_by_right() {
    let node = Node::embedded();
    let plan = |name: &str| with(ssn("123-45-6789"), json!({"metadata": {"plan": name}}));
    for (tenant, behaviour, wanted) in
        [("reads", "read_existing", "gold"), ("updates", "update_existing", "tin")]
    {
        let settings = json!({"deduplicate_tokens": true, "deduplication": behaviour});
        let admin = node.admin.tenant(tenant, settings);
        admin.post("/tokens", with(plan("gold"), json!({"id": "first"}))).expect(201);

        let outsider =
            ruled(&admin, "/own/", "reveal", &["token:create", "token:read", "token:update"]);
        let own = |token| with(token, json!({"id": "own", "containers": ["/own/"]}));
        let hidden = outsider.post("/tokens", own(plan("lead"))).expect(201);
        let members: Vec<_> = hidden.as_object().unwrap().keys().collect();
        assert_eq!(members, ["_extras", "containers", "fingerprint", "id", "tenant_id", "type"]);
        assert_eq!(hidden["id"], "first");
        assert_eq!(hidden["_extras"]["deduplicated"], true);
        outsider.post("/tokens", own(ssn("999-99-9999"))).expect(201);
        assert_eq!(outsider.patch("/tokens/own", json!({"data": "123456789"})).ok(), hidden);
        assert_eq!(admin.token("own")["data"], "999-99-9999");
        assert_eq!(admin.token("first")["metadata"]["plan"], "gold");

        assert_eq!(admin.post("/tokens", plan("tin")).expect(201)["metadata"]["plan"], wanted);
        assert_eq!(admin.find(&format!("metadata.plan:{wanted}")), ["first"]);
        admin.publish(event("token.archived", "first")).ok();
        for request in [plan("new"), with(plan("new"), json!({"deduplicate_token": false}))] {
            let made = admin.post("/tokens", request).expect(201);
            assert_eq!(made["_extras"]["deduplicated"], false);
        }
    }
}
