//! A node whose NATS is down.

use serde_json::json;

use super::{answers, filled};
use crate::support::gateway::{card_body, merchant};
use crate::support::*;

#[test]
fn a_node_outlives_a_kill_of_nats() {
    let mut nats = NatsServer::start();
    let node = filled(Node::on(&nats));
    let masked = node.admin.application(json!({"permissions": ["token:search"]}));
    // A key's first use shows on other nodes only a second later.
    masked.find("data:9999");
    let before = answers(&node.admin);
    let other = Node::on(&nats);
    wait_until("it to show", || answers(&other.admin) == before);
    drop(other);
    nats.kill();
    assert_eq!(masked.find("data:9999"), ["n1"]);
    nats.restart();
    assert_eq!(answers(&Node::on(&nats).admin), before);
    let event = with(created("later", json!({"data": 1})), json!({"id": "later"}));
    wait_until("a write", || node.admin.publish(event.clone()).status == 200);
    assert_eq!(masked.find("id:later"), ["later"]);
}

#[test]
fn each_api_refuses_writes_in_its_own_shape_and_resumes() {
    let mut nats = NatsServer::start();
    let node = Node::on(&nats);
    let (shop, token) = (merchant(&node.admin, "shop"), ssn("123-45-6789"));
    let searcher = node.admin.application(json!({"permissions": ["token:search"]}));
    node.admin.publish(created("before", token.clone())).ok();
    let people = people_with(json!({"name": "email", "data_type_name": "EMAIL"}));
    let writes = || {
        [
            node.admin.publish(created("during", token.clone())),
            node.admin.post("/tokens", token.clone()),
            node.admin.post("/api/pvlt/1.0/ctl/collections", people.clone()),
            shop.post("/token", card_body(VISA)),
        ]
    };

    nats.kill();
    eventually("the node to notice", || node.logged("the log is unreachable"));
    let [native, basis_theory, piiano, gateway] = writes().map(|reply| reply.expect(503));
    // This cause is given without waiting for any timeout.
    assert!(native["detail"].as_str().unwrap().contains("the connection is down"), "{native}");
    assert_eq!(basis_theory["status"], 503);
    assert_eq!(piiano["error_code"], "PV1009");
    assert_eq!(gateway["error"]["cause"], "SERVER_BUSY");
    assert_eq!(searcher.find("type:social_security_number"), ["before"]);

    nats.restart();
    eventually("the node to reconnect", || node.logged("the log is reachable again"));
    wait_until("the audit trail", || node.admin.get("/tokens/before").status == 200);
    assert_eq!(writes().map(|reply| reply.status), [200, 201, 200, 201]);
}

#[test]
fn searches_end_when_the_node_is_stale_and_resume_with_the_log() {
    let mut nats = NatsServer::start();
    let node = Node::new(Some(&nats), &["--stale-after", "3s"]).started();
    let searcher = node.admin.application(json!({"permissions": ["token:search"]}));
    let search = || searcher.search(json!({}));
    nats.kill();
    let refused = eventually("a refusal", || Some(search()).filter(|reply| reply.status != 200));
    assert!(
        refused.status == 503 && refused.text.contains("unreachable for too long"),
        "{refused:?}"
    );
    node.admin.get("/readyz").expect(503);
    node.admin.get("/healthz").ok();
    nats.restart();
    wait_until("searches to resume", || search().status == 200);
    wait_until("every part to work", || node.admin.get("/readyz").status == 200);
}
