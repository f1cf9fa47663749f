//! Rules, tenants, keys and what a manager may hand out.

use serde_json::{Value, json};

use crate::support::*;

const READS: [&str; 2] = ["token:read", "token:search"];

fn rule(priority: u32, container: &str, transform: &str, permissions: &[&str]) -> Value {
    json!({"priority": priority, "container": container, "transform": transform, "permissions": permissions})
}

fn path_of(application: &Http) -> String {
    format!("/applications/{}", application.get("/applications/key").ok()["id"].as_str().unwrap())
}

#[test]
fn the_first_rule_with_the_permission_and_a_container_decides() {
    let node = Node::embedded();
    let rules = [
        rule(4, "/pci/", "reveal", &READS),
        rule(1, "/pci/low/", "redact", &["token:update"]),
        rule(2, "/pci/secret/", "redact", &READS),
        rule(3, "/PCI/high/", "mask", &READS),
    ];
    let ruled = node.admin.application(json!({"rules": rules}));
    let both = node.admin.application(json!({"rules": rules, "permissions": READS}));
    let (plain, masked) = (Some(json!("123-45-6789")), Some(json!("XXX-XX-6789")));
    for (id, containers, wanted) in [
        ("low", json!(["/pci/low/"]), &plain),
        ("below", json!(["/pci/high/eu/"]), &masked),
        ("secret", json!(["/pci/secret/"]), &Some(Value::Null)),
        ("two", json!(["/pci/low/", "/pci/high/"]), &masked),
        ("partly", json!(["/pii/", "/pci/"]), &plain),
        ("sibling", json!(["/pci-old/"]), &None),
        ("above", json!(["/"]), &None),
    ] {
        let token = with(ssn("123-45-6789"), json!({"containers": containers}));
        node.admin.publish(created(id, token)).ok();
        let found = ruled.post("/tokens/search", json!({"query": format!("id:{id}")})).ok();
        assert_eq!(found["data"].get(0).map(|token| &token["data"]), wanted.as_ref(), "{id}");
        let status = ruled.get(&format!("/tokens/{id}")).status;
        assert_eq!(status, if wanted.is_some() { 200 } else { 403 }, "{id}");
        assert_eq!(Some(&both.token(id)["data"]), wanted.as_ref().or(masked.as_ref()), "{id}");
    }
}

#[test]
fn a_hidden_token_changes_no_total_page_statistic_or_cursor() {
    let node = Node::embedded();
    let answers = |name: &str, hidden: usize| {
        let admin = node.admin.tenant(name, json!({}));
        let events = (0..4).flat_map(|n| {
            let hidden = (0..hidden).map(move |m| (format!("hidden{n}x{m}"), "/pci/theirs/"));
            let all = hidden.clone().take(1).chain([(format!("seen{n}"), "/pci/ours/")]);
            all.chain(hidden.skip(1)).map(move |(id, container)| {
                let more = json!({"containers": [container], "expires_at": "2040-01-01"});
                created(&id, with(card(VISA, n + 1, 2039), more))
            })
        });
        admin.publish(events.collect()).ok();
        let app = admin.application(json!({"rules": [rule(1, "/pci/ours/", "mask", &READS)]}));
        let mut answers = Vec::new();
        for query in ["", "last4:1019", "NOT id:seen1", "container:/pci/* OR status:archived"] {
            let mut cursor = Value::Null;
            for page in 1..=2 {
                let body = json!({"query": query, "limit": 2, "cursor": cursor});
                let native = app.post("/vault/v1/search", body).ok();
                cursor = native["next"].clone();
                let length = cursor.as_str().map(str::len);
                answers.push(json!([native["total"], each(&native["tokens"], "id"), length]));
                let body = json!({"query": query, "size": 2, "page": page});
                let offset = app.post("/tokens/search", body).ok();
                answers.push(json!([offset["pagination"], each(&offset["data"], "id")]));
            }
        }
        let gateway = r#"/api/rest/version/100/merchant/app/tokenSearch?limit=4&query={"LE":["sourceOfFunds.provided.card.expiry","1239"]}"#;
        let gateway = app.get(gateway).ok();
        answers.push(json!([each(&gateway["page"]["token"], "token"), gateway["nextPage"]]));
        answers.extend(
            ["/tokens?size=4", "/v2/tokens?size=4"]
                .map(|path| app.get(path).ok()["pagination"].take()),
        );
        let counts = [
            "/vault/v1/stats/expiry?of=card",
            "/vault/v1/stats/expiry?of=token",
            "/api/pvlt/1.0/data/collections/default/count/tokens?reason=Maintenance",
        ];
        answers.extend(counts.map(|path| app.get(path).ok()));
        answers
    };
    let alone = answers("alone", 0);
    assert_eq!(alone[2], json!([4, ["seen1", "seen0"], null]));
    assert_eq!(answers("crowded", 80), alone);
}

#[test]
fn nothing_crosses_tenants_or_reaches_a_test_twin() {
    let node = Node::embedded();
    let all = ["token:create", "token:read", "token:search"];
    let twin = node
        .admin
        .application(json!({"name": "TESTshop", "rules": [rule(1, "/", "reveal", &all)]}));
    let clients = [node.admin.clone(), node.admin.tenant("acme", json!({})), twin];
    let mut fingerprints: Vec<String> = Vec::new();
    for client in &clients {
        let once = client.header("bt-idempotency-key", "same");
        let request = json!({"id": "same", "deduplicate_token": true});
        let made = once.post("/tokens", with(ssn("123-45-6789"), request)).expect(201);
        assert_eq!(made["_extras"]["deduplicated"], false);
        let event = with(created("other", ssn("123-45-6789")), json!({"id": "same"}));
        assert_eq!(client.publish(event).ok()["results"][0]["status"], "applied");
        assert_eq!(client.find("data:6789"), ["other", "same"]);
        for foreign in &fingerprints {
            assert_eq!(client.find(&format!("fingerprint:{foreign}")), [""; 0]);
        }
        fingerprints.push(made["fingerprint"].as_str().unwrap().to_owned());
    }
    let cursor = clients[0].post("/vault/v1/search", json!({"limit": 1})).ok()["next"].take();
    clients[0].post("/vault/v1/search", json!({"cursor": cursor})).ok();
    clients[1].post("/vault/v1/search", json!({"cursor": cursor})).expect(400);
    clients[0].delete("/tokens/same").expect(204);
    assert_eq!(clients.map(|client| client.find("id:same").len()), [0, 1, 1]);
}

#[test]
fn changes_to_keys_and_rights_take_effect_on_a_second_node() {
    let nats = NatsServer::start();
    let (first, second) = (Node::on(&nats), Node::on(&nats));
    let app = first.admin.application(json!({"permissions": ["token:read"]}));
    let path = path_of(&app);
    // No position is passed on: the second node has to learn of each change by itself.
    let becomes = |key: &str, status| {
        let has_it = || (second.admin.key(key).get("/tokens").status == status).then_some(());
        eventually("the second node to follow", has_it);
    };
    becomes(app.api_key(), 200);
    let added = first.admin.post(&format!("{path}/keys"), json!({})).expect(201);
    becomes(added["key"].as_str().unwrap(), 200);

    let key_path = format!("{path}/keys/{}", added["id"].as_str().unwrap());
    let listed = json!({"id": added["id"], "created_at": added["created_at"]});
    assert_eq!(second.admin.get(&key_path).ok(), listed);
    first.admin.delete(&key_path).expect(204);
    becomes(added["key"].as_str().unwrap(), 401);
    second.admin.get(&key_path).expect(404);
    second.admin.key(app.api_key()).get("/tokens").ok();

    let rotated = first.admin.post(&format!("{path}/regenerate"), json!({})).ok();
    let rotated = rotated["key"].as_str().unwrap();
    becomes(app.api_key(), 401);
    becomes(rotated, 200);
    first.admin.put(&path, json!({"name": "app", "permissions": ["token:create"]})).ok();
    becomes(rotated, 403);
    // A write is decided at the log's end, so it does not have even a moment's grace.
    first.admin.delete(&path).expect(204);
    second.admin.key(rotated).post("/tokens", ssn("123-45-6789")).expect(401);
}

#[test]
fn only_an_operator_creates_tenants() {
    let node = Node::embedded();
    let acme = node.admin.tenant("acme", json!({}));
    let operator = json!({"name": "ops", "type": "management", "permissions": ["vault:operate"]});
    acme.post("/applications", operator.clone()).expect(403);
    let raised = json!({"name": "admin", "permissions": ["application:update", "vault:operate"]});
    acme.put(&path_of(&acme), raised).expect(403);
    acme.post("/vault/v1/tenants", json!({"name": "own"})).expect(403);

    let operator = node.admin.application(operator);
    for (name, status) in [("beta", 201), ("acme", 409), ("Testbeta", 400), ("a b", 400)] {
        operator.post("/vault/v1/tenants", json!({"name": name})).expect(status);
    }
    let names = |client: &Http| each(&client.get("/vault/v1/tenants").ok()["tenants"], "name");
    assert_eq!(names(&operator), ["default", "acme", "beta"]);
    assert_eq!(names(&acme), ["acme"]);
}

#[test]
fn a_manager_neither_hands_out_nor_takes_over_more_than_it_manages() {
    let node = Node::embedded();
    let manage = ["create", "read", "update", "delete"].map(|verb| format!("application:{verb}"));
    let managing = |container: &str, transform: &str, permissions: &[&str]| {
        let manages =
            json!({"containers": [container], "transform": transform, "permissions": permissions});
        json!({"type": "management", "permissions": manage, "manages": manages})
    };
    let ruled = |container, transform, permission| json!({"type": "private", "rules": [rule(1, container, transform, &[permission])]});
    let named = |rights: &Value| with(rights.clone(), json!({"name": "app"}));
    let manager = node.admin.application(managing("/pci/", "mask", &READS));

    let within =
        [ruled("/pci/high/", "mask", "token:read"), managing("/pci/eu/", "redact", &READS)];
    let [private, management] = within.map(|rights| path_of(&manager.application(rights)));
    let mut stronger = vec![path_of(&node.admin)];
    for beyond in [
        ruled("/pci/", "reveal", "token:read"),
        ruled("/pci/", "mask", "token:delete"),
        ruled("/pci-old/", "mask", "token:read"),
        ruled("/", "redact", "token:read"),
        json!({"type": "private", "permissions": ["token:read"]}),
        json!({"type": "management", "permissions": ["audit:read"]}),
        managing("/", "mask", &READS),
        managing("/pci/", "reveal", &READS),
        managing("/pci/", "mask", &["token:update"]),
    ] {
        manager.post("/applications", named(&beyond)).expect(403);
        let own = if beyond["type"] == "private" { &private } else { &management };
        manager.put(own, named(&beyond)).expect(403);
        stronger.push(path_of(&node.admin.application(beyond)));
    }
    manager.put(&path_of(&manager), named(&managing("/", "reveal", &READS))).expect(403);

    for path in stronger {
        let before = node.admin.get(&path).ok();
        let key = format!("/keys/{}", before["keys"][0]["id"].as_str().unwrap());
        let weaker = named(&ruled("/pci/", "mask", "token:read")).to_string();
        for (method, rest) in [
            ("POST", "/keys"),
            ("POST", "/regenerate"),
            ("PUT", ""),
            ("DELETE", &key),
            ("DELETE", ""),
        ] {
            manager.send(method, &format!("{path}{rest}"), &*weaker).expect(403);
        }
        assert_eq!(node.admin.get(&path).ok(), before);
    }

    let inherited = manager.application(json!({"type": "management", "permissions": manage}));
    inherited.post("/applications", named(&ruled("/pii/", "mask", "token:read"))).expect(403);

    let once = manager.header("bt-idempotency-key", "again");
    let repeat = || once.post("/applications", named(&ruled("/pci/", "mask", "token:read")));
    assert_eq!(repeat().expect(201), repeat().expect(201));
    node.admin.put(&path_of(&manager), named(&managing("/pii/", "mask", &READS))).ok();
    repeat().expect(403);
}

#[test]
fn an_application_with_rights_that_cannot_be_kept_is_refused() {
    let node = Node::embedded();
    let good = rule(1, "/", "mask", &READS);
    let condition =
        json!({"conditions": [{"attribute": "id", "operator": "equals", "value": "a"}]});
    for (fields, field) in [
        (json!({}), "permissions"),
        (json!({"type": "public", "permissions": READS}), "permissions"),
        (json!({"type": "management", "rules": [good]}), "rules"),
        (json!({"permissions": ["application:read"]}), "permissions"),
        (json!({"rules": [good, good]}), "rules"),
        (json!({"rules": [rule(1, "pci", "mask", &READS)]}), "rules[0].container"),
        (json!({"rules": [with(good.clone(), condition)]}), "rules[0].conditions"),
        (json!({"permissions": READS, "expires_at": "2040-01-01"}), "expires_at"),
    ] {
        let request = with(json!({"name": "app", "type": "private"}), fields);
        let refused = node.admin.post("/applications", request).expect(400);
        assert!(refused["errors"][field].is_array(), "{field}: {refused}");
    }
    assert_eq!(each(&node.admin.get("/applications").ok()["data"], "name"), ["admin"]);
}

#[test]
fn moves_history_and_object_events_keep_to_the_rules() {
    let node = Node::embedded();
    let placed = |container: &str| json!({"containers": [container], "object_id": "ann"});
    node.admin.publish(created("tok", with(ssn("111-11-1111"), placed("/b/")))).ok();
    let change = with(placed("/a/"), json!({"data": "222-22-2222"}));
    node.admin.publish(updated("tok", change)).ok();
    let all = ["token:create", "token:read", "token:update", "token:delete"];
    let app = node.admin.application(json!({"rules": [rule(1, "/a/", "reveal", &all)]}));

    let history = app.get("/vault/v1/tokens/tok/history").ok();
    assert_eq!(history["events"][0]["token"], Value::Null);
    assert_eq!(history["events"][1]["token"]["data"], "222-22-2222");
    for refused in [
        updated("tok", placed("/b/")),
        updated("tok", json!({"containers": ["/a/", "/b/"]})),
        created("new", json!({"data": 1, "containers": ["/a/", "/b/"]})),
        json!({"type": "object.updated", "object_id": "ann", "object": {"expires_at": "2020-01-01"}}),
        json!({"type": "object.deleted", "object_id": "ann"}),
    ] {
        app.publish(refused).expect(403);
    }
    app.publish(updated("tok", placed("/a/inner/"))).ok();
}

#[test]
fn a_test_profile_manages_nothing_in_the_live_tenant() {
    let node = Node::embedded();
    let permissions = ["application:create", "audit:read", "token:search"];
    let profile = node
        .admin
        .application(json!({"name": "TESTSHOP", "type": "admin", "permissions": permissions}));
    profile
        .post(
            "/applications",
            json!({"name": "live", "type": "private", "permissions": ["token:search"]}),
        )
        .expect(403);
    profile.get("/vault/v1/audit").expect(403);
    profile.post("/vault/v1/search", json!({})).ok();
}
