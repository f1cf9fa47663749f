//! The forms that requests take, and their errors.

use serde_json::json;

use super::{generic, ruled};
use crate::support::*;

#[test]
fn media_types_slashes_and_trace_ids_are_as_clients_expect() {
    let node = Node::embedded();
    let client = Http::new(&node.admin.url).header("bt-api-key", ADMIN_KEY);
    client.post("/tokens/", generic("a", json!({"id": "zoë 1"}))).expect(201);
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
        let more = json!({
            "id": id, "containers": [container], "metadata": {"plan": plan, "id": id},
            "search_indexes": ["{{ data }}"],
        });
        node.admin.post("/tokens", generic(plan, more)).expect(201);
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
fn bad_input_names_its_field_and_stores_nothing() {
    let node = Node::embedded();
    let before = node.admin.post("/tokens", generic("a", json!({"id": "tok"}))).expect(201);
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
        let nested = json!({"good": "a", "list": [generic("b", bad.clone())]});
        let mut replies = vec![
            (field.to_owned(), node.admin.post("/tokens", generic("b", bad.clone()))),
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
    node.admin.post("/tokenize", json!(["a", generic("b", json!({"id": "tok"}))])).expect(409);
    node.admin.post("/tokenize", json!(vec![1; 1_001])).expect(400);
    let mut stored = node.admin.get("/tokens").ok()["data"].take();
    stored[0]["_extras"] = json!({"deduplicated": false});
    assert_eq!(stored, json!([before]));
}
