//! The parts of Basis Theory's API that its SDKs cannot reach.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::*;

fn text(data: &str, more: Value) -> Value {
    with(json!({"type": "token", "data": data}), more)
}

fn ruled(admin: &Http, container: &str, transform: &str, permissions: &[&str]) -> Http {
    let rule = json!({"priority": 1, "container": container, "transform": transform, "permissions": permissions});
    admin.application(json!({"rules": [rule]}))
}

#[test]
fn media_types_slashes_and_trace_ids_are_as_clients_expect() {
    let node = Node::embedded();
    let client = Http::new(&node.admin.url).header("bt-api-key", ADMIN_KEY);
    client.post("/tokens/", text("a", json!({"id": "zoë 1"}))).expect(201);
    client.post("/tokenize/", json!("b")).ok();
    assert_eq!(client.get("/tokens/?size=1").ok()["pagination"]["total_items"], 2);
    for (media_type, status) in
        [("", 415), ("application/json", 415), ("Application/Merge-Patch+JSON; charset=utf-8", 200)]
    {
        let client = client.header("content-type", media_type);
        let reply = client.send("PATCH", "/tokens/zo%C3%AB%201/", r#"{"data":"c"}"#).expect(status);
        assert!(reply["status"] == 415 || reply["data"] == "c", "{reply}");
    }
    for client in [client, Http::new(&node.admin.url)] {
        assert_eq!(client.get("/tokens").header("bt-trace-id").len(), 32);
        assert_eq!(client.header("bt-trace-id", "t-1").get("/tokens").header("bt-trace-id"), "t-1");
    }
}

#[test]
fn lists_take_three_metadata_forms_and_version_2_has_its_own_rules() {
    let node = Node::embedded();
    for (id, container, plan) in
        [("top", "/a/", "Big Gold"), ("low", "/a/b/", "big gold"), ("far", "/ab/", "tin")]
    {
        let more = json!({"id": id, "containers": [container], "metadata": {"plan": plan, "id": id}, "search_indexes": ["{{ data }}"]});
        node.admin.post("/tokens", text(plan, more)).expect(201);
    }
    let ids = |reply: Reply| each(&reply.ok()["data"], "id").join(" ");
    for (parameters, version_1, version_2) in [
        ("metadata.plan=Big+Gold", "low top", "top"),
        ("metadata%5Bplan%5D=big%20gold", "low top", "low"),
        ("metadata=%7B%22plan%22%3A%22Big+Gold%22%7D", "low top", "top"),
        ("metadata.plan=tin&metadata.plan=big+gold", "far", "far"),
        ("type=token", "far low top", "far low top"),
    ] {
        assert_eq!(ids(node.admin.get(&format!("/tokens?{parameters}"))), version_1);
        assert_eq!(ids(node.admin.get(&format!("/v2/tokens?{parameters}"))), version_2);
    }
    assert_eq!(ids(node.admin.get("/tokens?metadata.plan=big+gold&metadata[id]=TOP")), "top");
    assert_eq!(ids(node.admin.get("/tokens?id=top&id=far&type=card&type=token")), "far top");
    assert_eq!(ids(node.admin.get("/v2/tokens?container=/A/")), "low top");

    let search = |client: &Http, query| client.post("/v2/tokens/search", json!({"query": query}));
    assert_eq!(ids(search(&node.admin, r#"container:"/a/" AND data:"big gold""#)), "low");
    for query in [
        "id:top",
        "tag:a",
        "type:token OR type:card",
        "NOT type:card",
        "type:token AND data:tin",
        "container:/a/ AND container:/ab/",
        "created_at:[* TO *]",
    ] {
        assert!(search(&node.admin, query).expect(400)["errors"]["query"].is_array(), "{query}");
    }
    node.admin.get("/v2/tokens?type=token&type=card").expect(400);
    let narrow = ruled(&node.admin, "/a/b/", "mask", &["token:search"]);
    assert_eq!(ids(search(&narrow, "container:/a/b/")), "low");
    search(&narrow, "container:/a/").expect(403);
}

#[test]
fn a_uuid_takes_over_when_aliases_run_out() {
    let node = Node::embedded();
    let request = text("id-7", json!({"id": "{{ data | alias_preserve_format: 3 }}"}));
    let ids = each(&node.admin.post("/tokenize", json!(vec![request; 30])).ok(), "id");
    let (aliases, others): (Vec<_>, Vec<_>) = ids.iter().partition(|id| id.starts_with("id-"));
    assert_eq!((aliases.len(), ids.iter().collect::<BTreeSet<_>>().len()), (10, 30));
    assert!(others.iter().all(|id| id.parse::<uuid::Uuid>().is_ok()), "{others:?}");
    node.admin.post("/tokens", text("id-7", json!({"id": "{{ data }}"}))).expect(409);
}

#[test]
fn an_idempotency_key_replays_the_first_success_on_any_node() {
    let nats = NatsServer::start();
    let nodes = [Node::on(&nats), Node::on(&nats)];
    let [first, second] = nodes.each_ref().map(|node| node.admin.header("bt-idempotency-key", "k"));
    first.post("/tokens", ssn("1")).expect(400);
    let made = first.post("/tokens", text("one", json!({"id": "tok"}))).expect(201);
    let patched = second.patch("/tokens/tok", json!({"data": "two"})).ok();
    assert_eq!(patched["data"], "two");
    assert_eq!(first.patch("/tokens/tok", json!({"data": "three"})).ok(), patched);
    for body in [text("other", json!({})).to_string(), ssn("1").to_string(), "{".to_owned()] {
        assert_eq!(second.send("POST", "/tokens/", body).expect(201), made);
    }
    assert_eq!(second.post("/tokens/search", json!({})).ok()["data"], json!([patched]));

    let other = nodes[0].admin.application(json!({"permissions": ["token:create"]}));
    let own = other.header("bt-idempotency-key", "k").post("/tokens", text("one", json!({})));
    assert_ne!(own.expect(201)["id"], "tok");
    first.delete("/tokens/tok").expect(204);
    second.post("/tokens", text("one", json!({}))).expect(409);
}

#[test]
fn concurrent_creates_on_two_nodes_give_one_token() {
    let nats = NatsServer::start();
    let nodes = [Node::on(&nats), Node::on(&nats)];
    for round in 0..10 {
        // Even rounds rely on deduplication, and odd ones on an idempotency key.
        let deduplicates = round % 2 == 0;
        let key = if deduplicates { String::new() } else { round.to_string() };
        let request = text(&round.to_string(), json!({"deduplicate_token": deduplicates}));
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
        assert_eq!(
            (&hidden["id"], &hidden["_extras"]["deduplicated"]),
            (&json!("first"), &json!(true))
        );
        outsider.post("/tokens", own(ssn("999-99-9999"))).expect(201);
        assert_eq!(outsider.patch("/tokens/own", json!({"data": "123456789"})).ok(), hidden);
        assert_eq!(admin.token("own")["data"], "999-99-9999");
        assert_eq!(admin.token("first")["metadata"]["plan"], "gold");

        assert_eq!(admin.post("/tokens", plan("tin")).expect(201)["metadata"]["plan"], wanted);
        assert_eq!(admin.find(&format!("metadata.plan:{wanted}")), ["first"]);
        admin.publish(event("token.archived", "first")).ok();
        for request in [plan("new"), with(plan("new"), json!({"deduplicate_token": false}))] {
            assert_eq!(
                admin.post("/tokens", request).expect(201)["_extras"]["deduplicated"],
                false
            );
        }
    }
}

#[test]
fn bad_input_names_its_field_and_stores_nothing() {
    let node = Node::embedded();
    let before = node.admin.post("/tokens", text("a", json!({"id": "tok"}))).expect(201);
    for (field, bad) in [
        ("type", json!({"type": "shirt"})),
        ("data", json!({"data": null})),
        ("data", json!({"data": "x".repeat(256 << 10)})),
        ("id", json!({"id": "ab"})),
        ("id", json!({"id": "a#b"})),
        ("id", json!({"id": "search"})),
        ("containers", json!({"containers": ["/a//b/"]})),
        ("metadata.n", json!({"metadata": {"n": 1}})),
        ("mask", json!({"mask": "{% if data %}"})),
        ("search_indexes[0]", json!({"search_indexes": ["{{ data.none }}"]})),
        ("fingerprint_expression", json!({"fingerprint_expression": "{{ data | date }}"})),
        ("expires_at", json!({"expires_at": "2020-01-01"})),
        ("expires_at", json!({"expires_at": "13/13/2999"})),
        ("encrypted", json!({"encrypted": "jwe"})),
    ] {
        let nested = json!({"good": "a", "list": [text("b", bad.clone())]});
        let mut replies = vec![
            (field.to_owned(), node.admin.post("/tokens", text("b", bad.clone()))),
            (format!("list[0].{field}"), node.admin.post("/tokenize", nested)),
        ];
        if field != "id" {
            replies.push((field.to_owned(), node.admin.patch("/tokens/tok", bad)));
        }
        for (field, reply) in replies {
            let refused = reply.expect(400);
            assert_eq!(refused["title"], "One or more validation errors occurred.");
            assert!(refused["errors"][&field][0].is_string(), "{field}: {refused}");
        }
    }
    node.admin.post("/tokenize", json!(["a", text("b", json!({"id": "tok"}))])).expect(409);
    node.admin.post("/tokenize", json!(vec![1; 1_001])).expect(400);
    let mut stored = node.admin.get("/tokens").ok()["data"].take();
    stored[0]["_extras"] = json!({"deduplicated": false});
    assert_eq!(stored, json!([before]));
}

#[test]
fn an_expired_token_is_gone_but_keeps_its_id_until_it_is_deleted() {
    let node = Node::embedded();
    let request = text("a", json!({"id": "tok", "expires_at": "8/26/2999 7:23:57 PM -07:00"}));
    let made = node.admin.post("/tokens", request.clone()).expect(201);
    assert_eq!(made["expires_at"], "2999-08-27T02:23:57+00:00");
    node.admin.publish(updated("tok", json!({"expires_at": "2020-01-01"}))).ok();
    node.admin.get("/tokens/tok").expect(404);
    node.admin.patch("/tokens/tok", json!({"expires_at": null})).expect(404);
    node.admin.post("/detokenize", json!("{{ tok }}")).expect(400);
    node.admin.post("/tokens", request.clone()).expect(409);
    node.admin.delete("/tokens/tok").expect(204);
    node.admin.post("/tokens", request).expect(201);
}

#[test]
fn without_reveal_no_expression_can_be_made_to_tell_more() {
    let node = Node::embedded();
    let rights = ["token:read", "token:search", "token:update"];
    let masked = ruled(&node.admin, "/", "mask", &rights);
    let first_digit = "{{ data.number | slice: 0 }}";
    // It fails only if the first digit is 4, so a 400 would give that digit away.
    let probe = "{{ data.number | slice: 0 | replace: '4', 'x' | to_number }}";
    let whole =
        json!({"number": MASTERCARD, "expiration_month": 2, "expiration_year": 2040, "cvc": "123"});
    let cases = [
        (403, json!({"mask": {"number": "{{ data.number }}"}})),
        (403, json!({"mask": "{{ data }}"})),
        (403, json!({"mask": {"number": "{{ data.number | reveal_last: 5 }}"}})),
        (403, json!({"mask": "{{ data }}", "data": {"expiration_month": 2}})),
        (403, json!({"mask": probe})),
        (403, json!({"search_indexes": [first_digit]})),
        (403, json!({"search_indexes": [probe]})),
        (403, json!({"fingerprint_expression": first_digit})),
        (200, json!({"mask": {"expiration_year": null, "end": "{{data.number|last4}}"}})),
        (200, json!({"mask": null, "search_indexes": null, "fingerprint_expression": null})),
        (200, json!({"search_indexes": ["{{ data.number }}", "{{ data.number | last4 }}"]})),
        (200, json!({"fingerprint_expression": "{{ data.number | strip }}{{ metadata.user }}"})),
        (200, json!({"mask": "{{ data }}", "data": whole})),
    ];
    for (at, (status, patch)) in cases.into_iter().enumerate() {
        let [vendor, native] = ["vendor", "native"].map(|door| format!("{door}{at}"));
        node.admin
            .publish([&vendor, &native].map(|id| created(id, card(VISA, 1, 2039))).into())
            .ok();
        let path = format!("/tokens/{vendor}");
        assert_eq!(masked.patch(&path, patch.clone()).status, status, "{patch}");
        assert_eq!(masked.publish(updated(&native, patch)).status, status);
    }
    assert!(!masked.get("/tokens?size=100").ok().to_string().contains(VISA));
    assert_eq!(masked.find("data:4"), [""; 0]);
    node.admin.patch("/tokens/vendor0", json!({"mask": "{{ data.number }}"})).ok();
    assert_eq!(masked.token("vendor0")["data"], VISA);
}
