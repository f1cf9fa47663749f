//! What limits a stolen key, and the deletion of a tenant.

use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::support::*;

fn reader(admin: &Http, more: serde_json::Value) -> Http {
    admin.application(with(
        json!({"rules": [rule(1, "/", "reveal", &["token:read", "token:search"])]}),
        more,
    ))
}

#[test]
fn a_key_ends_at_its_time_and_shows_its_last_use() {
    let node = Node::embedded();
    let create = |time| {
        node.cli(
            &["app", "create", "crm", "--permission", "token:read", "--expires-at", time, "--json"],
            "",
        )
    };
    create("2020-01-01").fails_with("must be in the future");
    let made = create("2099-01-01").json();
    let keys = format!("/applications/{}/keys", made["id"].as_str().unwrap());
    let soon =
        humantime::format_rfc3339_millis(SystemTime::now() + Duration::from_secs(3)).to_string();
    let brief = node.admin.key(
        node.admin.post(&keys, json!({"expires_at": soon})).expect(201)["key"].as_str().unwrap(),
    );
    brief.get("/tokens").ok();
    let listed = node.admin.get(&keys).ok();
    assert!(listed[0]["last_used"].is_null() && listed[1]["last_used"].is_string(), "{listed}");
    wait_until("the key has expired", || brief.get("/tokens").status == 401);
    node.admin.key(made["key"].as_str().unwrap()).get("/tokens").ok();
}

#[test]
fn a_clients_address_is_believed_only_from_a_trusted_proxy() {
    for (flags, inside) in [(&[][..], 403), (&["--trusted-proxy", "127.0.0.0/8"], 200)] {
        let node = Node::new(None, flags).started();
        let key = reader(&node.admin, json!({"allowed_networks": ["192.0.2.0/24"]}));
        let status = |header| key.header("x-forwarded-for", header).get("/tokens").status;
        assert_eq!(
            [status("192.0.2.7"), status("192.0.2.7, 198.51.100.1"), status("nonsense")],
            [inside, 403, 403]
        );
        key.get("/tokens").expect(403);
        assert_eq!(node.admin.get("/vault/v1/audit").text.contains("192.0.2.7"), inside == 200);
    }
}

#[test]
fn one_clients_wrong_keys_lock_out_no_other_behind_a_proxy() {
    let node = Node::new(None, &["--trusted-proxy", "127.0.0.1", "--failed-logins", "3"]).started();
    let unused = reader(&node.admin, json!({}));
    let thief = node.admin.key("key_wrong").header("x-forwarded-for", "192.0.2.1");
    wait_until("the thief is throttled", || thief.get("/tokens").status == 429);
    unused.header("x-forwarded-for", "192.0.2.2").get("/tokens").ok();
}

#[test]
fn the_reveal_limit_holds_across_nodes_and_restarts() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        node.admin.load(0..10);
        let key = reader(&node.admin, json!({"reveal_limit": 5}));
        key.post("/detokenize", json!(["{{ t0 }}", "{{ t1 }}", "{{ t2 }}"])).ok();
        let refused = key.get("/tokens");
        assert!(refused.status == 429 && !refused.text.contains("value "));
        let id = key.get("/applications/key").ok()["id"].as_str().unwrap().to_owned();
        assert_eq!(
            node.admin.metric(&format!("tokenvault_reveals_total{{application=\"{id}\"}}")),
            3.0
        );

        node.restart();
        let second = nats.map(|_| node.second(nats, &[]).started());
        let nodes = [&node, second.as_ref().unwrap_or(&node)];
        let read =
            |n: usize| nodes[n % 2].admin.key(key.api_key()).get(&format!("/tokens/t{n}")).status;
        assert_eq!([3, 4, 5, 6].map(read), [200, 200, 429, 429]);
    });
}

#[test]
fn a_deleted_tenant_is_erased_with_its_twin_and_its_name_is_free() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        let shop = node.admin.tenant("shop", json!({}));
        let twin = shop.application(json!({"test": true, "permissions": ["token:create"]}));
        let token = json!({"data": "the shop's secret", "object_id": "ann"});
        for key in [&shop, &twin] {
            key.publish(created("gone", token.clone())).ok();
        }
        node.admin.publish(created("kept", json!({"data": "our own"}))).ok();
        shop.delete("/vault/v1/tenants/shop").expect(403);
        node.admin.delete("/vault/v1/tenants/default").expect(409);
        node.cli(&["tenant", "delete", "shop"], "").fails_with("--yes");
        node.cli(&["tenant", "delete", "shop", "--yes"], "").ok();
        shop.get("/tokens/gone").expect(401);
        node.admin.delete("/vault/v1/tenants/shop").expect(404);

        let again = node.admin.tenant("shop", json!({}));
        assert!(again.find("").is_empty() && !again.get("/vault/v1/audit").text.contains("gone"));
        node.admin.wait_for_erasures();
        node.stop();
        let readable = node.readable_in_log(nats);
        assert!(readable.contains("our own") && !readable.contains("shop's secret"));
        node.tool(&["verify"]).ok();
    });
}

#[test]
fn neither_a_mask_nor_guesses_go_around_the_reveal_limit() {
    let node = Node::embedded();
    node.admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    let rules = [rule(1, "/", "reveal", &["token:read", "token:search", "token:update"])];
    let key = node.admin.application(json!({"rules": rules, "reveal_limit": 1}));
    key.publish(updated("visa", json!({"mask": "{{ data.number }}"}))).expect(403);
    let filtered = |filters: &str| {
        key.post("/detokenize", json!([format!("{{{{ visa | json: '$.number' {filters} }}}}")]))
    };
    let refusals = ["1", "2"]
        .map(|digit| filtered(&format!("| slice: 8,1 | replace: '{digit}', 'z' | to_number")).text);
    assert!(refusals[0] == refusals[1] && refusals[0].contains("reveal_limit"), "{refusals:?}");
    assert_eq!(filtered("").ok(), json!([VISA]));
    let guess = |n: u64| {
        key.search(json!({"query": format!("number:45087500{n:04}1019"), "transform": "mask"}))
    };
    assert!((0..2_000).any(|n| guess(n).status == 429));
}

#[test]
fn neither_an_index_nor_a_holders_name_goes_around_the_reveal_limit() {
    let node = Node::embedded();
    let mut visa = card(VISA, 1, 2039);
    visa["data"]["cardholder_name"] = json!("Test Holder");
    node.admin.publish(created("visa", visa)).ok();
    let index = json!({"expression": "{{ data.cardholder_name }}", "match": "prefix"});
    node.admin.put("/vault/v1/indexes/name", index.clone()).expect(201);
    let rules = [rule(1, "/", "reveal", &["token:read", "token:search"])];
    for (limit, status) in [(json!("off"), 200), (json!(1), 403)] {
        let name = format!("shop{status}");
        let key = node.admin.application(
            json!({"name": name, "rules": rules, "permissions": ["index:manage"], "reveal_limit": limit}),
        );
        let search = || key.search(json!({"query": "data.name:hol*", "transform": "mask"})).status;
        wait_until("the index is built", || search() == status);
        key.put(&format!("/vault/v1/indexes/{name}"), index.clone()).expect(status.max(201));
        let found = key.get(&format!("/api/rest/version/100/merchant/{name}/token/visa"));
        assert_eq!(found.ok().to_string().contains("Test Holder"), status == 200);
    }
}

#[test]
fn two_nodes_cannot_both_give_the_whole_reveal_limit() {
    let nats = NatsServer::start();
    let first = Node::on(&nats);
    first.admin.load(0..20);
    let second = first.second(Some(&nats), &[]).started();
    for _ in 0..10 {
        let key = reader(&first.admin, json!({"reveal_limit": 20}));
        let keys = [&first, &second].map(|node| node.admin.key(key.api_key()));
        wait_until("both know the key", || keys[1].get("/applications/key").status == 200);
        let statuses = std::thread::scope(|scope| {
            keys.each_ref()
                .map(|key| scope.spawn(|| key.get("/tokens").status))
                .map(|it| it.join().unwrap())
        });
        assert_eq!(statuses[0] + statuses[1], 200 + 429);
    }
}
