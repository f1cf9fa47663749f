//! The audit trail.

use serde_json::{Value, json};

use crate::support::gateway::{NUMBER, as_merchant, search_path};
use crate::support::*;

fn entries(node: &Node, filters: &[&str]) -> Vec<Value> {
    let listed = node.cli(&[&["audit", "--json"], filters].concat(), "").ok();
    listed.lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn every_request_has_one_entry_with_ids_and_no_values() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        let rule = rule(1, "/pci/", "mask", &["token:read", "token:search"]);
        let support = node.admin.application(json!({"name": "support", "rules": [rule]}));
        let other = node.admin.tenant("other", json!({}));
        let start = dividing_time();

        let visa = with(card(VISA, 1, 2031), json!({"tags": ["vip"]}));
        node.admin.publish(json!([created("visa", visa), created("ssn", ssn("123-45-6789"))])).ok();
        node.admin.token("visa");
        support.get("/tokens/visa").ok();
        support.get("/tokens/ssn").expect(403);
        as_merchant(&support, "support").get(&search_path("EQ", NUMBER, VISA)).ok();
        let piiano = "/api/pvlt/1.0/data/collections/default/tokens?tags=vip";
        node.admin
            .get(&format!("{piiano}&reason=Other&adhoc_reason=dispute&custom_audit=case+12"))
            .ok();
        node.admin.key("wrong key").get(&format!("/tokens/{VISA}")).expect(401);
        node.admin.get(&format!("/nowhere/{VISA}")).expect(404);
        node.admin.delete("/tokens/ssn").expect(204);

        let all = entries(&node, &["--since", &start]);
        let brief = |entry: &Value| {
            json!([entry["application"], entry["status"], entry["token_ids"], entry["revealed"]])
        };
        assert_eq!(
            all.iter().map(brief).collect::<Value>(),
            json!([
                ["admin", 200, ["ssn", "visa"], false],
                ["admin", 200, ["visa"], true],
                ["support", 200, ["visa"], false],
                ["support", 403, ["ssn"], false],
                ["support", 200, ["visa"], false],
                ["admin", 200, ["visa"], true],
                [null, 401, [], false],
                [null, 404, [], false],
                ["admin", 204, ["ssn"], false],
            ])
        );
        let read =
            json!({"operation": "GET /tokens/{id}", "source": "127.0.0.1", "tenant": "default"});
        assert_has(&all[2], &read);
        let reasons =
            json!({"reason": "Other", "adhoc_reason": "dispute", "custom_audit": "case 12"});
        assert_has(&all[5], &reasons);
        let text = json!(entries(&node, &[])).to_string();
        assert!(text.contains("node start"), "{text}");
        for secret in [VISA, "123-45-6789", "vip", "wrong key", ADMIN_KEY] {
            assert!(!text.contains(secret), "{secret} is in {text}");
        }

        assert_eq!(entries(&node, &["--token", "ssn"]).len(), 3);
        assert_eq!(entries(&node, &["--application", "support", "--token", "visa"]).len(), 2);
        assert_eq!(entries(&node, &["--token", "visa", "--until", &start]), Vec::<Value>::new());
        assert_eq!(other.get("/vault/v1/audit").ok()["entries"], json!([]));
    });
}

#[test]
fn the_entry_of_a_reveal_survives_a_kill_right_after_the_reply() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        node.admin.load(0..1);
        for reveals in 1..=3 {
            node.admin.token("t0");
            node.kill();
            node.start();
            let trail = entries(&node, &["--token", "t0"]);
            assert_eq!(trail.iter().filter(|entry| entry["revealed"] == true).count(), reveals);
        }
    });
}

#[test]
fn without_its_store_no_plaintext_is_revealed_and_a_full_buffer_refuses_requests() {
    on_both_logs(&["--audit-buffer", "20"], |mut node, nats| {
        node.start();
        let masked =
            node.admin.application(json!({"name": "masked", "permissions": ["token:search"]}));
        node.admin.publish(created("ssn", ssn("123-45-6789"))).ok();
        node.admin.token("ssn");
        node.set_audit_store_full(nats, true);
        let refused = node.admin.get("/vault/v1/tokens/ssn");
        assert!(refused.status == 503 && !refused.text.contains("6789"), "{refused:?}");
        let served = (0..100).take_while(|_| masked.search(json!({})).status == 200).count();
        assert!((15..=20).contains(&served), "{served}");
        let refused = node.admin.publish(created("later", ssn("123-45-6789")));
        assert!(refused.text.contains("its buffer is full"), "{refused:?}");

        node.set_audit_store_full(nats, false);
        wait_until("the store to recover", || node.admin.get("/vault/v1/tokens/ssn").status == 200);
        assert_eq!(entries(&node, &["--application", "masked"]).len(), served);
        node.admin.get("/vault/v1/tokens/later").expect(404);
    });
}

#[test]
fn entries_are_dropped_after_their_retention() {
    on_both_logs(&["--audit-retention", "3s"], |mut node, _| {
        node.start();
        node.admin.load(0..1);
        let listed =
            || node.admin.get("/vault/v1/audit?token=t0").ok()["entries"].as_array().unwrap().len();
        assert_eq!(listed(), 1);
        wait_until("the entry to go", || listed() == 0);
    });
}

#[test]
fn a_write_that_is_decided_twice_is_audited_with_its_final_ids() {
    // Without the file of hints, each node learns of the other's commit only when its own append fails.
    let node = Node::embedded();
    std::fs::remove_file(node.path("data/turn")).unwrap();
    let second = node.second(None, &[]).started();
    let mut made: Vec<_> = [&node, &second, &node, &second]
        .map(|node| node.admin.post("/tokens", ssn("123-45-6789")).expect(201)["id"].clone())
        .into();
    assert!(second.admin.metric("tokenvault_commit_conflicts_total") > 0.0);
    // A node stores its buffered entries before it lists any.
    entries(&second, &[]);
    let creates =
        entries(&node, &[]).into_iter().filter(|entry| entry["operation"] == "POST /tokens");
    let mut audited: Vec<_> =
        creates.flat_map(|entry| entry["token_ids"].as_array().unwrap().clone()).collect();
    made.sort_by_key(Value::to_string);
    audited.sort_by_key(Value::to_string);
    assert_eq!(audited, made);
}

#[test]
fn reading_the_trail_leaves_no_consumer_behind() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.load(0..1);
    (0..20).for_each(|_| drop(node.admin.token("t0")));
    let start = dividing_time();
    for _ in 0..50 {
        node.admin.get("/vault/v1/audit?limit=1").ok();
    }
    // The last few may still be on their way out.
    assert!(bus.info("tokenvault_audit").state.consumer_count < 10);
    assert_eq!(entries(&node, &["--since", &start]).len(), 50);
}

#[test]
fn a_batch_that_does_not_open_fails_a_read_and_a_backup_until_it_is_accepted() {
    let nats = NatsServer::start();
    let mut node = Node::on(&nats);
    Bus::connect(&nats.url).store("tokenvault.audit", "junk");
    let backup = node.path_text("backup");
    assert_eq!(node.admin.get("/vault/v1/audit").status, 500);
    node.tool(&["backup", &backup]).fails_with("of the audit trail is damaged");
    node.stop();
    node.tool(&["accept-loss", "--yes"]).ok();
    node.start();
    assert!(!entries(&node, &[]).is_empty());
    node.tool(&["backup", &backup]).ok();
}

#[test]
fn a_crash_loses_no_acknowledged_write_and_marks_the_gap() {
    on_both_logs(&[], |node, _| {
        let mut node = node.started();
        for id in ["a", "b", "c"] {
            node.admin.publish(created(id, card(VISA, 1, 2039))).ok();
            node.admin.delete(&format!("/tokens/{id}")).expect(204);
            node.kill();
            node.start();
            let trail = node.admin.get(&format!("/vault/v1/audit?token={id}")).ok();
            let deletes = each(&trail["entries"], "operation")
                .into_iter()
                .filter(|it| it.starts_with("DELETE"));
            assert_eq!(deletes.count(), 1, "{trail}");
        }
        let all = each(&node.admin.get("/vault/v1/audit").ok()["entries"], "operation");
        let count = |operation: &str| all.iter().filter(|it| *it == operation).count();
        assert_eq!([count("POST /vault/v1/events"), count("gap")], [3, 3]);
    });
}

#[test]
fn an_entry_says_which_of_its_tokens_were_in_plain() {
    let node = Node::embedded();
    node.admin
        .publish(json!([created("card", card(VISA, 1, 2039)), created("note", json!({"data": 1}))]))
        .ok();
    let rules =
        [rule(1, "/pci/", "mask", &["token:read"]), rule(2, "/", "reveal", &["token:read"])];
    node.admin.application(json!({"rules": rules})).get("/tokens").ok();
    let trail = node.admin.get("/vault/v1/audit?application=app").ok();
    assert_eq!(trail["entries"][0]["token_ids"].as_array().unwrap().len(), 2);
    assert_eq!(trail["entries"][0]["revealed_ids"], json!(["note"]));
}

fn trail_bytes(node: &Node) -> usize {
    node.admin.get("/vault/v1/audit?limit=1").ok();
    let name = format!("backup-{}", rand::random::<u64>());
    node.tool(&["backup", &node.path_text(&name)]).ok();
    node.records(&name, "audit").iter().map(Vec::len).sum()
}

#[test]
fn requests_without_a_key_are_counted_and_a_search_takes_little() {
    on_both_logs(&[], |node, _| {
        let mut node = node.started();
        let owned = |_| json!({"type": "token.created", "token": {"data": "x", "object_id": uuid::Uuid::new_v4()}});
        let ids = node.admin.publish((0..20).map(owned).collect()).ok()["results"].clone();
        let before = trail_bytes(&node);
        for n in 0..500 {
            let path = format!("/vault/v1/status?custom_audit={}{n}", "x".repeat(900));
            node.admin.key("wrong").get(&path);
        }
        let after_strangers = trail_bytes(&node);
        assert!(after_strangers - before < 2_000, "{before} {after_strangers}");
        for _ in 0..100 {
            node.admin.search(json!({"query": "type:token", "transform": "mask"})).ok();
        }
        let each = (trail_bytes(&node) - after_strangers) / 100;
        assert!((640..=783).contains(&each), "{each}");
        assert_eq!(entries(&node, &["--token", ids[7]["token_id"].as_str().unwrap()]).len(), 101);

        node.restart();
        let mut strangers = entries(&node, &[]);
        strangers.retain(|entry| {
            entry["operation"] == "GET /vault/v1/status" && entry["application"].is_null()
        });
        assert!(strangers.len() <= 8 && strangers.iter().all(|it| it["custom_audit"].is_null()));
        assert!(strangers.iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>() >= 500);
    });
}

#[test]
fn a_follower_gets_each_entry_once_from_any_node() {
    on_both_logs(&[], |node, nats| {
        let first = node.started();
        first.admin.load(0..200);
        let second = first.second(nats, &[]).started();
        let (nodes, file) = ([&first, &second], first.path_text("cursor"));
        let mut seen = Vec::new();
        let mut follow = |node: &Node| {
            let lines =
                node.cli(&["audit", "--follow", "--no-wait", "--cursor-file", &file], "").ok();
            let entries = lines.lines().map(|line| line.parse::<Value>().unwrap());
            let reads = entries.filter(|entry| entry["operation"] == "GET /vault/v1/tokens/{id}");
            seen.extend(reads.map(|entry| entry["token_ids"][0].to_string()));
        };
        for n in 0..200 {
            nodes[n % 2].admin.get(&format!("/vault/v1/tokens/t{n}?transform=mask")).ok();
            if n % 13 == 0 {
                follow(nodes[n / 13 % 2]);
            }
        }
        nodes.into_iter().for_each(&mut follow);
        assert_eq!(
            (seen.len(), seen.iter().collect::<std::collections::HashSet<_>>().len()),
            (200, 200)
        );

        (1..=3).for_each(|n| _ = first.admin.token(&format!("t{n}")));
        let newest = "/vault/v1/audit?order=newest&revealed=true&limit=2";
        let page = first.admin.get(newest).ok();
        let rest =
            second.admin.get(&format!("{newest}&cursor={}", page["next"].as_str().unwrap())).ok();
        let shown = |page: &Value| {
            Value::from_iter(
                page["entries"].as_array().unwrap().iter().map(|it| it["revealed_ids"][0].clone()),
            )
        };
        assert_eq!(
            (shown(&page), shown(&rest), &rest["next"]),
            (json!(["t3", "t2"]), json!(["t1"]), &Value::Null)
        );
        for wrong in ["follow=yes", "order=up", "revealed=1", "follow=true&order=newest"] {
            first.admin.get(&format!("/vault/v1/audit?{wrong}")).expect(400);
        }
    });
}

#[test]
fn verify_finds_a_batch_that_was_altered_removed_or_repeated() {
    for (tampering, cause) in [
        ("UPDATE messages SET bytes = substr(bytes, 2) WHERE sequence = 3", "is damaged"),
        ("UPDATE messages SET bytes = x'' WHERE sequence = 3", "is damaged"),
        ("DELETE FROM messages WHERE sequence = 3", "has lost"),
        ("DELETE FROM messages WHERE sequence = 1", "were removed"),
        (
            "DELETE FROM messages WHERE sequence = 3; INSERT INTO accepted_loss VALUES (4)",
            "were removed",
        ),
        (
            "DELETE FROM messages WHERE sequence = 3; UPDATE messages SET sequence = sequence - 1 WHERE sequence > 3; UPDATE sqlite_sequence SET seq = seq - 1",
            "were removed",
        ),
        (
            "UPDATE messages SET bytes = (SELECT bytes FROM messages WHERE sequence = 2) WHERE sequence = 3",
            "repeated",
        ),
        (
            "DELETE FROM messages WHERE sequence > 4; UPDATE sqlite_sequence SET seq = 4",
            "no longer holds",
        ),
    ] {
        let mut node = Node::embedded();
        node.admin.load(0..6);
        (0..6).for_each(|n| _ = node.admin.token(&format!("t{n}")));
        node.stop();
        assert!(node.tool(&["verify"]).ok().contains("The audit trail is whole, from"));
        rusqlite::Connection::open(node.store_dir(None).join("audit.sqlite"))
            .unwrap()
            .execute_batch(tampering)
            .unwrap();
        node.tool(&["verify"]).fails_with(cause);
        node.tool(&["accept-loss", "--yes"]).ok();
        node.tool(&["verify"]).ok();
    }
}

#[test]
fn a_full_trail_shows_in_status_and_readiness_and_fails_a_stop() {
    on_both_logs(&["--audit-buffer", "5"], |node, nats| {
        let mut node = node.started();
        node.admin.load(0..1);
        let size = |name: &str| node.admin.get("/vault/v1/status").ok()["stores"][name].clone();
        let audit = eventually("the stores are measured", || {
            std::thread::sleep(std::time::Duration::from_millis(250));
            Some(size("audit")).filter(|it| it["bytes"].as_u64() > Some(0))
        });
        let limit = audit["limit_bytes"].as_u64().unwrap();
        // The shipped server has 20 GiB.
        assert!(nats.is_none() || (3 << 30..=5 << 30).contains(&limit), "{limit}");
        assert!(node.admin.metric("tokenvault_store_bytes{store=\"log\"}") > 0.0);

        node.set_audit_store_full(nats, true);
        wait_until("reads are refused", || {
            node.admin.get("/vault/v1/tokens/t0?transform=mask").status == 503
        });
        node.admin.get("/readyz?for=reads").expect(503);
        assert!(!node.try_stop());
        assert!(node.log().contains("audit entries that could not be stored: 6"), "{}", node.log());
    });
}

#[test]
fn one_tokens_entries_are_read_from_only_the_batches_that_name_it() {
    let node = Node::embedded();
    let owned = |id| created(id, json!({"data": id, "object_id": format!("owner-{id}")}));
    node.admin.publish(json!([owned("a"), owned("b")])).ok();
    for id in ["a", "b", "a", "b", "b", "a"] {
        node.admin.token(id);
    }
    let trail = rusqlite::Connection::open(node.path("data/audit.sqlite")).unwrap();
    let read_of_b: i64 =
        trail.query_row("SELECT max(sequence) - 1 FROM messages", [], |row| row.get(0)).unwrap();
    let select = "SELECT bytes FROM messages WHERE sequence = ?";
    let sound: Vec<u8> = trail.query_row(select, [read_of_b], |row| row.get(0)).unwrap();
    let store = |bytes: &[u8]| {
        trail
            .execute("UPDATE messages SET bytes = ? WHERE sequence = ?", (bytes, read_of_b))
            .unwrap()
    };
    let followed = eventually("the index to pass that batch", || {
        store(&sound[1..]);
        let reply = node.admin.get("/vault/v1/audit?token=a&follow=true");
        (reply.status == 200).then(|| reply.ok()).or_else(|| {
            store(&sound);
            std::thread::sleep(std::time::Duration::from_secs(1));
            None
        })
    });
    let count = |page: Value, list: &str| page[list].as_array().unwrap().len();
    assert_eq!(count(followed.clone(), "entries"), 4);
    assert_eq!(count(node.admin.get("/vault/v1/audit?token=a&order=newest").ok(), "entries"), 4);
    assert_eq!(count(node.admin.get("/logs?entity_type=token&entity_id=a").ok(), "data"), 4);
    let report = node.admin.post("/vault/v1/subjects/report", json!({"object_id": "owner-a"}));
    assert_eq!(count(report.ok(), "accesses"), 4);
    for damaged in ["?token=b", "?token=b&order=newest", "?token=owner-b", ""] {
        assert_eq!(node.admin.get(&format!("/vault/v1/audit{damaged}")).status, 500, "{damaged}");
    }

    let cursor = followed["next"].as_str().unwrap();
    let rest = node.admin.get(&format!("/vault/v1/audit?token=a&follow=true&cursor={cursor}")).ok();
    assert_eq!(each(&rest["entries"], "operation"), ["POST /vault/v1/subjects/report"]);
}

#[test]
fn an_id_finds_its_entries_in_either_spelling_and_an_object_those_that_made_or_left_it() {
    let node = Node::embedded();
    let owned = json!({"data": 1, "object_id": "zoe\u{308}"});
    node.admin.publish(created("cafe\u{301}", owned)).ok();
    node.admin.publish(updated("caf\u{e9}", json!({"object_id": "bob"}))).ok();
    let count =
        |path: String, list: &str| node.admin.get(&path).ok()[list].as_array().unwrap().len();
    // Before the index has the entries, and after.
    for pause in [0, 3] {
        std::thread::sleep(std::time::Duration::from_secs(pause));
        for id in ["caf%C3%A9", "cafe%CC%81", "zo%C3%AB", "zoe%CC%88"] {
            assert_eq!(count(format!("/vault/v1/audit?token={id}"), "entries"), 2, "{id}");
            assert_eq!(count(format!("/logs?entity_id={id}"), "data"), 2, "{id}");
        }
    }
    node.cli(&["audit", "--token", ""], "").fails_with("a value is required");
}
