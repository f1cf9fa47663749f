//! Indexes that are defined over stored tokens.

use std::fs;

use itertools::Itertools;
use serde_json::{Value, json};

use crate::support::*;

const INDEXES: &str = "/vault/v1/indexes";

fn person(id: &str, name: Value) -> Value {
    created(id, json!({"data": {"name": name}}))
}

fn of_names(matching: &str) -> Value {
    json!({"expression": "{{ data.name }}", "match": matching})
}

#[track_caller]
fn assert_refused(reply: Reply, cause: &str) {
    assert!(reply.status == 400 && reply.text.contains(cause), "wanted {cause}: {reply:?}");
}

#[test]
fn every_node_backfills_an_index_and_no_token_changes() {
    on_both_logs(&[], |node, nats| {
        let node = node.started();
        let admin = &node.admin;
        admin
            .publish(json!([
                person("quinn", json!("Quinn O'Neil")),
                person("izmir", json!(["İzmir Çelik", "Ann Quick"])),
                person("none", Value::Null),
                person("object", json!({"first": "Quinn"})),
                person("long", (0..5_000).map(|n| format!("w{n}x")).collect()),
            ]))
            .ok();
        let (before, position) =
            (admin.token("quinn"), admin.vault_status()["log_position"].take());
        assert_has(
            &admin.define("name", of_names("prefix")),
            &json!({"progress": 100, "indexed": 2, "failed": 2}),
        );
        assert_eq!(admin.token("quinn"), before);
        assert_eq!(admin.vault_status()["log_position"], position.as_u64().unwrap() + 1);
        admin.define("whole", of_names("exact"));
        admin.publish(person("later", json!("ann quince"))).ok();

        let second = node.second(nats, &[]).started();
        for client in [admin, &second.admin] {
            assert_eq!(
                ["name", "whole"].map(|name| client.ready_index(name)["failed"].take()),
                [2, 2]
            );
            for (query, ids) in [
                ("data.name:qui*", &["later", "izmir", "quinn"][..]),
                ("data.name:QUINN*", &["quinn"]),
                ("data.name:quin", &[]),
                ("data.name:izmir", &["izmir"]),
                (r#"data.name:"quinc* Ann""#, &["later"]),
                ("data.name:qui* -data.name:celik", &["later", "quinn"]),
                (r#"data.whole:"ANN QUICK""#, &["izmir"]),
                ("data.whole:ann", &[]),
            ] {
                assert_eq!(client.find(query), ids, "{query}");
            }
        }
        let other = admin.tenant("other", json!({}));
        assert_refused(other.search(json!({"query": "data.name:ann"})), "names no index");
        assert_no_file_holds(&node.path("data"), "quinc");

        admin.publish(updated("quinn", json!({"data": {"name": "Bo"}}))).ok();
        assert_eq!(admin.find("data.name:quinn OR data.name:bo"), ["quinn"]);
        assert_eq!(admin.find("data.name:quinn"), [""; 0]);
        admin.delete(&format!("{INDEXES}/name")).expect(204);
        admin.get(&format!("{INDEXES}/name")).expect(404);
        assert_refused(admin.search(json!({"query": "data.name:ann"})), "names no index");
    });
}

#[test]
fn a_backfill_gives_no_part_of_an_answer_and_survives_a_kill() {
    let mut node = Node::new(None, &["--flush-events", "1000"]);
    node.failpoints = "backfill=1*sleep(1000)->return".into();
    node.start();
    for batch in 0..6 {
        let people = (0..1_000).map(|n| person(&format!("p{batch}-{n}"), json!("Quinn Smith")));
        node.admin.publish(people.collect()).ok();
    }
    let path = format!("{INDEXES}/name");
    let made = node
        .admin
        .put(&path, json!({"expression": "{{ data.name }}", "match": "words"}))
        .expect(201);
    let early = node.admin.search(json!({"query": "data.name:smith"}));
    let bare = node.admin.post("/vault/v1/interpret", json!({"text": "Smith"})).ok();
    assert!(bare["warnings"][0].as_str().unwrap().contains("still building"), "{bare}");
    assert_eq!(made["status"], "building");
    assert!(early.status == 503 && early.text.contains("still building, and is at"), "{early:?}");
    wait_until("the crash", || node.has_crashed());
    node.start();
    let total = |node: &Node| {
        patiently(|| node.admin.search(json!({"query": "data.name:smith"}))).ok()["total"].take()
    };
    assert_eq!(total(&node), 6_000);

    // The old index answers until the new one is whole.
    node.admin.post("/vault/v1/rebuild", json!({})).expect(202);
    wait_until("the rebuild", || {
        let is_done = node.admin.vault_status()["rebuilding"] == false;
        assert_eq!(node.admin.search(json!({"query": "data.name:quinn"})).ok()["total"], 6_000);
        is_done
    });

    // A node that has lost its index is not ready for searches until it has this one again.
    node.stop();
    node.remove_index();
    node.start();
    wait_until("readiness", || node.admin.get("/readyz?for=reads").status == 200);
    assert_eq!(node.admin.search(json!({"query": "data.name:quinn"})).ok()["total"], 6_000);
    node.stop();
    node.tool(&["verify"]).ok();
}

#[test]
fn a_dropped_index_leaves_sled() {
    let mut node = Node::embedded();
    let name =
        |n: u32| (0..8).map(|word| format!("{}{}bcdefgh", letters(n), letters(word))).join(" ");
    node.admin.publish((0..1_000).map(|n| person(&format!("p{n}"), name(n).into())).collect()).ok();
    node.admin.define("name", of_names("prefix"));
    let size = |node: &mut Node| {
        node.stop();
        let values = sled::open(node.path("data/index/1")).unwrap().iter().values();
        let bytes: usize = values.map(|value| value.unwrap().len()).sum();
        // sled lets go of its lock a moment after it is dropped.
        wait_until("the lock", || {
            fs::File::open(node.path("data/index/1/db")).unwrap().try_lock().is_ok()
        });
        node.start();
        bytes
    };
    let with_terms = size(&mut node);
    node.admin.delete(&format!("{INDEXES}/name")).expect(204);
    wait_until("the terms to go", || {
        std::thread::sleep(std::time::Duration::from_millis(300));
        size(&mut node) < with_terms / 2
    });
    assert_eq!(node.admin.search(json!({})).ok()["total"], 1_000);
}

fn letters(number: u32) -> String {
    format!("{number:03}").bytes().map(|digit| char::from(digit - b'0' + b'a')).collect()
}

#[test]
fn indexes_draw_on_the_steps_of_the_request() {
    let node = Node::embedded();
    let slow = json!({"expression": "{{ data.name | pad_left: 190000 | upcase | size }}"});
    (0..16).for_each(|n| drop(node.admin.define(&format!("i{n}"), slow.clone())));
    let people = |count| (0..count).map(|n| person(&format!("p{n}"), json!("a"))).collect();
    assert_refused(node.admin.publish(people(100)), "100 million steps");
    node.admin.publish(people(2)).ok();
    assert_eq!(node.admin.find("data.i15:190000"), ["p1", "p0"]);
}

#[test]
fn bad_definitions_and_searches_are_refused_with_their_cause() {
    let node = Node::embedded();
    let admin = &node.admin;
    for (fields, cause) in [
        (json!({"expression": "{{ data.name | alias_preserve_length }}"}), "same result"),
        (json!({"expression": "{{ data.name | nope }}"}), "filter that does not exist"),
        (json!({"expression": "{{ data.name"}), "never closed"),
        (json!({"expression": "{{ name }}"}), "must read data or metadata"),
        (json!({"expression": "{{ data.number }}", "match": "prefix"}), "only an exact index"),
        (json!({"expression": "{{ data }}", "match": "words", "type": "iban"}), "only an exact"),
        (json!({"expression": "{{ data }}", "match": "sound"}), "match"),
        (json!({"expression": "{{ data }}", "container": "a b"}), "container"),
    ] {
        assert_refused(admin.put(&format!("{INDEXES}/bad"), fields), cause);
    }
    assert_refused(admin.put(&format!("{INDEXES}/a.b"), of_names("exact")), "name: must be");
    for matching in ["exact", "words", "prefix"] {
        admin.define(matching, of_names(matching));
    }
    for (query, cause) in [
        ("data.exact:qui*", "takes no wildcard"),
        ("data.words:qui*", "only a prefix index"),
        ("data.prefix:qu*", "needs 3 to 32"),
        ("data.prefix:*", "needs 3 to 32"),
        ("data.prefix:qui*n", "only at the end"),
        ("data.prefix:[a TO b]", "not a range index"),
        ("data.prefix:quin~", "only a fuzzy index"),
        ("data.exact:quin~", "takes no wildcard"),
    ] {
        assert_refused(admin.search(json!({"query": query})), cause);
    }
    for n in 3..16 {
        admin.put(&format!("{INDEXES}/i{n}"), of_names("exact")).expect(201);
    }
    assert_refused(admin.put(&format!("{INDEXES}/more"), of_names("exact")), "16 indexes at most");
    let position = admin.vault_status()["log_position"].take();
    admin.put(&format!("{INDEXES}/words"), of_names("words")).ok();
    assert_eq!(
        admin.vault_status()["log_position"],
        position,
        "the same definition was stored again"
    );
    assert_eq!(admin.put(&format!("{INDEXES}/words"), of_names("exact")).ok()["match"], "exact");
}

#[test]
fn words_never_cover_a_number() {
    let node = Node::embedded();
    let admin = &node.admin;
    let holder = json!({"number": VISA, "cardholder_name": "Ann Lee"});
    let note = "Ann paid with 4508 7500 1574 1019";
    admin
        .publish(json!([
            created("card", json!({"type": "card", "data": holder})),
            created("account", json!({"type": "us_bank_account_number", "data": "45087"})),
            created("note", json!({"data": note})),
        ]))
        .ok();
    admin.define("all", json!({"expression": "{{ data | stringify }}", "match": "prefix"}));
    assert_eq!(admin.find("data.all:ann"), ["note", "card"]);
    assert_eq!(admin.find("data.all:450* OR data.all:1574 OR data.all:45087"), [""; 0]);
    let page = admin.search(json!({"query": format!(r#"data.all:"ann {VISA}""#)})).ok();
    assert_eq!(page["total"], 0);
    assert!(page["warnings"][0].as_str().unwrap().contains("no number of a card"), "{page}");
}

#[test]
fn the_commands_define_search_count_and_drop() {
    let node = Node::embedded();
    let people =
        |from| (from..from + 600).map(|n| person(&format!("p{n}"), json!("Quinn"))).collect();
    node.admin.publish(people(0)).ok();
    node.admin.publish(people(600)).ok();
    node.admin
        .publish(created("visa", with(card(VISA, 1, 2039), json!({"object_id": "ann"}))))
        .ok();
    let cli = |args: &[&str]| node.cli(args, "");
    assert!(
        cli(&["index", "create", "name", "{{ data.name }}", "--match", "prefix"])
            .ok()
            .contains("ready")
    );
    assert_eq!(cli(&["index", "list", "--json"]).json()["indexes"][0]["match"], "prefix");
    let all = cli(&["search", "data.name:qui*", "--all", "--sort", "-created_at", "--json"]).ok();
    assert_eq!(all.lines().count(), 1_200);
    let table = cli(&["search", "--sort", "card_expiry", "--limit", "1"]).ok();
    assert!(["OBJECT_ID", " ann ", "2039-01"].iter().all(|it| table.contains(it)), "{table}");
    let counts = cli(&["count", "--by", "type"]).ok();
    assert_eq!(
        counts.split_whitespace().collect::<Vec<_>>().join(" "),
        "TYPE TOKENS token 1200 card 1 1201 tokens"
    );
    assert!(cli(&["search", "brand:viza"]).stderr.contains("warning: brand: is none of amex"));
    cli(&["index", "drop", "name"]).ok();
    cli(&["index", "drop", "name"]).fails_with("no index has this name");
}
