//! The guides' own keys, trying many cards at once, together, and on several nodes.

use itertools::Itertools;
use serde_json::{Value, json};

use super::{cards_between, key_with};
use crate::support::*;

const SUPPORT: [&str; 1] = ["/pci/=mask=read,search"];

fn try_numbers(key: &Http, numbers: &[String]) -> Reply {
    key.search(json!({"query": numbers.iter().map(|it| format!("number:{it}")).join(" OR ")}))
}

#[test]
fn a_sweep_of_many_cards_raises_an_alert_and_ends_at_the_total() {
    let node = Node::embedded();
    let cards = (0..40).map(|n| cards_between("45087500", &(1_000 + n).to_string())).collect_vec();
    let events =
        cards.iter().enumerate().map(|(n, it)| created(&format!("c{n}"), card(&it[90], 1, 2039)));
    node.admin.publish(events.collect()).ok();
    let key = key_with(&node.admin, &SUPPORT);
    let alerts = || node.admin.get("/vault/v1/audit").text.matches("guess alert").count();

    try_numbers(&key, &cards[0][..60]).ok();
    assert_eq!(alerts(), 0);
    try_numbers(&key, &cards[1][..60]).ok();
    assert_eq!(alerts(), 1);
    let id = key.get("/applications/key").ok()["id"].as_str().unwrap().to_owned();
    assert_eq!(
        node.admin.metric(&format!("tokenvault_guess_alerts_total{{application=\"{id}\"}}")),
        1.0
    );
    let answered =
        cards[2..].iter().filter(|it| try_numbers(&key, &it[..99]).status == 200).count();
    assert_eq!(answered, 8);
}

#[test]
fn a_mask_leaves_a_thousand_candidates_of_a_short_number() {
    let node = Node::embedded();
    let bank = json!({"type": "bank", "containers": ["/pci/"], "data": {"routing_number": "021000021", "account_number": "739182"}});
    node.admin
        .publish(json!([created("short", card("4222222222222", 1, 2039)), created("bank", bank)]))
        .ok();
    let key = key_with(&node.admin, &SUPPORT);
    let merchant = gateway::as_merchant(&key, "app");
    for reply in
        [key.get("/tokens/short"), key.get("/vault/v1/tokens/short"), merchant.get("/token/short")]
    {
        assert!(!reply.ok().to_string().contains("422222"));
    }
    assert_eq!(key.token("bank")["data"]["account_number"], "XXX182");
}

#[test]
fn a_producer_is_never_refused_and_gives_a_second_key_nothing_to_compare() {
    let node = Node::embedded();
    let candidates = cards_between("45087500", "1019");
    node.admin.publish(created("far", card(&candidates[900], 1, 2039))).ok();
    let (support, producer) =
        (key_with(&node.admin, &SUPPORT), key_with(&node.admin, &["/pci/=mask=create"]));
    let fingerprint = support.token("far")["fingerprint"].as_str().unwrap().to_owned();
    let made =
        producer.post("/tokenize", candidates.iter().map(|it| card(it, 1, 2039)).collect()).ok();
    assert!(made.as_array().unwrap().len() == 1_000 && !made.to_string().contains(&fingerprint));

    let query = format!("fingerprint:\"{fingerprint}\"");
    assert_eq!(support.find(&query), ["far"]);
    let id = made[900]["id"].as_str().unwrap();
    for path in [
        format!("/tokens/{id}"),
        format!("/vault/v1/tokens/{id}"),
        format!("/vault/v1/tokens/{id}/history"),
    ] {
        assert!(!support.get(&path).ok().to_string().contains(&fingerprint), "{path}");
    }
    assert_eq!(node.admin.find(&query).len(), 2);
}

#[test]
fn the_counts_hold_across_nodes_and_restarts() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        let key = key_with(&node.admin, &SUPPORT).api_key().to_owned();
        let candidates = cards_between("45087500", "1019");
        let mut untried = candidates.chunks(1);
        let mut answered = |node: &Node, count| {
            let key = node.admin.key(&key);
            untried.by_ref().take(count).filter(|it| try_numbers(&key, it).status == 200).count()
        };
        let mut total = answered(&node, 40);
        node.restart();
        total += answered(&node, 30);
        let second = nats.map(|_| node.second(nats, &[]).started());
        for _ in 0..10 {
            total += answered(second.as_ref().unwrap_or(&node), 6) + answered(&node, 6);
        }
        assert!((100..=110).contains(&total), "{total}");
        node.kill();
        node.start();
        assert_eq!(answered(&node, 20), 0);
    });
}

#[test]
fn a_number_that_is_stored_costs_no_guess() {
    let node = Node::embedded();
    let numbers = cards_between("45087500", "1019");
    let events = numbers[..300]
        .iter()
        .map(|it| json!({"type": "token.created", "token": card(it, 1, 2039)}));
    node.admin.publish(events.collect::<Value>()).ok();
    let key = key_with(&node.admin, &SUPPORT);
    for chunk in numbers[..300].chunks(50) {
        assert!(!each(&try_numbers(&key, chunk).ok()["tokens"], "id").is_empty());
    }
    try_numbers(&key, &numbers[300..400]).ok();
    // What was asked before is refused like the rest, or it would stand out.
    try_numbers(&key, &numbers[..1]).expect(429);
}
