//! Who may define an index, and what a search of one gives away.

use serde_json::{Value, json};

use crate::support::*;

fn person(id: &str, container: &str) -> Value {
    let data = json!({"name": "Quinn Smith", "passport": "X12AB34C"});
    created(id, json!({"data": data, "containers": [container]}))
}

fn with_people() -> Node {
    let node = Node::embedded();
    node.admin.publish(json!([person("a", "/a/"), person("b", "/b/")])).ok();
    node.admin.define("name", json!({"expression": "{{ data.name }}", "match": "prefix"}));
    node.admin.define("passport", json!({"expression": "{{ data.passport }}"}));
    node
}

#[test]
fn defining_takes_reveal_on_all_that_the_index_covers() {
    let node = with_people();
    let manager = |rules: Value| {
        node.admin.application(json!({"permissions": ["index:manage"], "rules": rules}))
    };
    let (search, path) = (["token:search"], "/vault/v1/indexes/own");
    let within = |container| json!({"expression": "{{ data.name }}", "container": container});
    let own = manager(json!([rule(1, "/a/", "reveal", &search), rule(2, "/", "mask", &search)]));
    own.put(path, within("/")).expect(403);
    own.put(path, within("/a/x/")).expect(201);
    own.put("/vault/v1/indexes/name", within("/a/")).expect(403);
    own.delete("/vault/v1/indexes/name").expect(403);
    assert_has(
        &own.ready_index("name"),
        &json!({"expression": null, "indexed": null, "failed": null}),
    );
    // A token of /a/ can also lie in /b/, whose rule would come first.
    let shadowed =
        manager(json!([rule(1, "/b/", "mask", &search), rule(2, "/a/", "reveal", &search)]));
    shadowed.put(path, within("/a/")).expect(403);
    own.delete(path).expect(204);
}

#[test]
fn a_prefix_matches_only_where_the_key_may_learn_the_text() {
    let node = with_people();
    let key = |rules: Value| node.admin.application(json!({"rules": rules}));
    let masked = rule(9, "/", "mask", &["token:search", "token:update"]);
    let plain = key(json!([masked]));
    assert_eq!(plain.find("data.name:smith"), ["b", "a"]);
    plain.search(json!({"query": "data.name:smi*"})).expect(403);
    plain.get("/vault/v1/stats/count?by=type&query=data.name:smi*").expect(403);
    plain.post("/tokens/search", json!({"query": "data.name:smi*"})).expect(403);

    let permitted = key(json!([rule(1, "/a/", "mask", &["token:search_prefix"]), masked]));
    for partly in [&permitted, &key(json!([rule(1, "/a/", "reveal", &["token:search"]), masked]))] {
        assert_eq!(partly.find("data.name:smi*"), ["a"]);
        assert_eq!(
            [partly.find("-data.name:smi*"), partly.find("id:b -data.name:zzz*")],
            [["b"]; 2]
        );
    }
    permitted.publish(updated("b", json!({"containers": ["/a/"]}))).expect(403);

    let redacted = key(json!([rule(1, "/", "redact", &["token:search", "token:search_prefix"])]));
    assert_eq!(
        redacted.find("data.name:smi* OR data.name:smith OR data.passport:x12ab34c"),
        [""; 0]
    );
}

#[test]
fn a_masked_key_can_neither_move_a_token_into_an_index_nor_steer_one() {
    let node = with_people();
    let admin = &node.admin;
    admin.define("own", json!({"expression": "{{ data.passport }}", "container": "/c/"}));
    admin.define(
        "cut",
        json!({"expression": "{{ data.passport | slice: metadata.n }}", "container": "/a/"}),
    );
    let searcher = admin.application(json!({"permissions": ["token:search", "token:update"]}));
    let writer = admin.application(json!({"permissions": ["token:update"]}));
    for patch in [json!({"containers": ["/a/", "/c/"]}), json!({"metadata": {"n": "1"}})] {
        searcher.publish(updated("a", patch.clone())).expect(403);
        writer.publish(updated("a", patch)).ok();
    }
    let ordinary =
        json!({"containers": ["/a/", "/d/"], "metadata": {"plan": "gold"}, "data": {"name": "Bo"}});
    searcher.publish(updated("a", ordinary)).ok();
}

#[test]
fn a_sweep_of_each_new_field_is_stopped() {
    let node = with_people();
    let sweeps: [fn(u32) -> String; 7] = [
        |n| format!("data.passport:X{n:03}B34C"),
        |n| format!("data.name:{}mith", char::from(b'a' + n as u8)),
        |n| format!("number:{n:03}{}31.9046", ["", "-", ".", "+"][n as usize % 4]),
        |n| format!("number:00440207{n:03}0000"),
        |n| format!(r#"data:"{}1 (415) {n:03}-0100""#, ["+", "00", "tel:+", ""][n as usize % 4]),
        |n| format!("data:ab{}@example.com", char::from(b'a' + n as u8)),
        |n| {
            let account = format!("3704004405{n:04}3000");
            let rest = format!("{account}131400").parse::<u128>().unwrap() % 97;
            format!("data:de{:02}{account}", 98 - rest)
        },
    ];
    for query in sweeps {
        let key =
            node.admin.application(json!({"permissions": ["token:search"], "guess_limit": 5}));
        let statuses = (0..8).map(|n| key.search(json!({"query": query(n)})).status);
        assert_eq!(statuses.collect::<Vec<_>>()[5..], [429; 3], "{}", query(0));
    }
}
