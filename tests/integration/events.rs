//! Publishing events, and the native reads that show their effect.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::support::*;

const EVENTS: &str = "/vault/v1/events";

fn at(day: &str, event: Value) -> Value {
    with(event, json!({"occurred_at": day}))
}

fn object_expires(id: &str, time: Value) -> Value {
    json!({"type": "object.updated", "collection": "people", "object_id": id, "object": {"expires_at": time}})
}

fn object_deleted(id: &str) -> Value {
    json!({"type": "object.deleted", "collection": "people", "object_id": id})
}

/// A null in `wanted` stands for an absent member.
#[track_caller]
fn assert_has(token: &Value, wanted: &Value) {
    for (name, value) in wanted.as_object().unwrap() {
        assert_eq!(&token[name], value, "{name} of {token}");
    }
}

#[test]
fn each_event_has_its_effect_and_its_place_in_the_history() {
    let node = Node::embedded();
    let token = json!({
        "data": {"a": 1, "b": {"c": 2}}, "metadata": {"plan": "gold", "team": "red"},
        "tags": ["x", "y"], "collection": "people", "object_id": "ann", "expires_at": "2999-01-01",
    });
    let patch =
        json!({"data": {"a": null, "b": {"d": 3}}, "metadata": {"plan": null}, "tags": ["z"]});
    let steps = [
        (
            at("2021-01-01T01:00:00+01:00", created("tok", token)),
            json!({
                "type": "token", "strategy": "randomized", "containers": ["/general/high/"],
                "status": "active", "created_at": "2021-01-01T00:00:00Z", "modified_at": null,
            }),
        ),
        (
            at("2021-01-02", updated("tok", patch)),
            json!({
                "data": {"b": {"c": 2, "d": 3}}, "metadata": {"team": "red"}, "tags": ["z"],
                "created_at": "2021-01-01T00:00:00Z", "modified_at": "2021-01-02T00:00:00Z",
            }),
        ),
        (
            at("2021-01-03", event("token.archived", "tok")),
            json!({"status": "archived", "archived_at": "2021-01-03T00:00:00Z", "modified_at": "2021-01-03T00:00:00Z"}),
        ),
        (
            at("2021-01-04", event("token.archived", "tok")),
            json!({"archived_at": "2021-01-03T00:00:00Z"}),
        ),
        (
            at("2021-01-05", updated("tok", json!({"tags": null}))),
            json!({"status": "archived", "tags": []}),
        ),
        (
            at("2021-01-06", event("token.restored", "tok")),
            json!({"status": "active", "archived_at": null, "expires_at": "2999-01-01T00:00:00Z", "modified_at": "2021-01-06T00:00:00Z"}),
        ),
        (
            object_expires("ann", json!("2022-01-01")),
            json!({"status": "archived", "effective_expires_at": "2022-01-01T00:00:00Z", "modified_at": "2021-01-06T00:00:00Z"}),
        ),
        (
            object_expires("ann", Value::Null),
            json!({"status": "active", "effective_expires_at": "2999-01-01T00:00:00Z"}),
        ),
    ];
    let mut past = Vec::new();
    for (event, wanted) in steps {
        let position = node.admin.publish(event.clone()).ok()["position"].take();
        let token = node.admin.token("tok");
        assert_has(&token, &wanted);
        past.push(json!({"type": event["type"], "position": position, "token": token}));
    }
    let history = node.admin.get("/vault/v1/tokens/tok/history").ok()["events"].take();
    assert_eq!(history.as_array().unwrap().len(), past.len());
    past.iter().enumerate().for_each(|(at, wanted)| assert_has(&history[at], wanted));
    assert_eq!(history[1]["occurred_at"], "2021-01-02T00:00:00Z");

    node.admin.publish(event("token.deleted", "tok")).ok();
    for path in ["/vault/v1/tokens/tok", "/vault/v1/tokens/tok/history", "/tokens/tok"] {
        node.admin.get(path).expect(404);
    }
    assert_eq!(node.admin.find("status:active OR status:archived"), [""; 0]);
    node.admin.publish(created("tok", json!({"data": 1, "expires_at": "2001-01-01"}))).ok();
    assert_has(&node.admin.token("tok"), &json!({"status": "archived", "collection": "default"}));
    let history = node.admin.get("/vault/v1/tokens/tok/history").ok();
    assert_eq!(each(&history["events"], "type"), ["token.created"]);
}

#[test]
fn equal_pci_values_share_an_id_until_the_last_object_goes() {
    let node = Node::embedded();
    for id in ["pci", "pci_oneway"] {
        let record = |object: &str, more: Value| {
            let token = json!({"data": "same", "strategy": id, "collection": "people", "object_id": object});
            created(id, with(token, more))
        };
        node.admin.publish(json!([record("ann", json!({})), record("bob", json!({}))])).ok();
        for conflict in [
            record("bob", json!({})),
            record("eve", json!({"data": "other"})),
            record("eve", json!({"scope": "other"})),
            record("eve", json!({"strategy": "randomized"})),
        ] {
            node.admin.publish(conflict).expect(409);
        }
        node.admin.publish(object_expires("ann", json!("2020-01-01"))).ok();
        let data = (id == "pci").then_some("same");
        assert_has(&node.admin.token(id), &json!({"status": "active", "data": data}));

        node.admin.publish(at("2021-01-01", event("token.archived", id))).ok();
        let records = node.admin.token(id)["records"].take();
        assert_eq!(each(&records, "object_id"), ["ann", "bob"]);
        assert_eq!(each(&records, "archived_at"), ["2021-01-01T00:00:00Z"; 2]);

        node.admin.publish(object_deleted("ann")).ok();
        assert_has(&node.admin.token(id), &json!({"object_id": "bob", "records": null}));
        node.admin.publish(object_deleted("bob")).ok();
        node.admin.get(&format!("/vault/v1/tokens/{id}")).expect(404);
        node.admin.publish(object_deleted("bob")).expect(404);
    }
}

#[test]
fn new_data_gets_new_indexes_mask_and_fingerprint() {
    let node = Node::embedded();
    let gift = json!({
        "type": "gift_card", "data": {"number": "123456789", "pin": "4321"},
        "search_indexes": ["{{ data.number }}"],
    });
    node.admin.publish(created("gift", gift)).ok();
    let masked = node.admin.application(json!({"permissions": ["token:read"]}));
    let before = masked.token("gift");
    assert_has(&before, &json!({"data": {"number": "XXXXX6789"}, "containers": ["/pci/high/"]}));

    node.admin.publish(updated("gift", json!({"data": {"number": "987654320"}}))).ok();
    let after = masked.token("gift");
    assert_eq!(after["data"], json!({"number": "XXXXX4320"}));
    assert_ne!(after["fingerprint"], before["fingerprint"]);
    assert_eq!(node.admin.find("data:987654320 AND last4:4320"), ["gift"]);
    let old = format!("data:123456789 OR last4:6789 OR fingerprint:{}", before["fingerprint"]);
    assert_eq!(node.admin.find(&old), [""; 0]);
    let history = masked.get("/vault/v1/tokens/gift/history").ok();
    assert_eq!(history["events"][0]["token"], before);
}

#[test]
fn an_event_id_is_a_duplicate_for_ever() {
    let mut node = Node::embedded();
    let first = json!({"id": "one", "type": "token.created", "token": {"data": "first"}});
    let results = node.admin.publish(json!([first, first])).ok()["results"].take();
    assert_eq!(each(&results, "status"), ["applied", "duplicate"]);
    let id = results[0]["token_id"].as_str().unwrap();
    assert_eq!(results[1], json!({"id": "one", "token_id": id, "status": "duplicate"}));

    let check = |admin: &Http, tokens: &[&str]| {
        let position = admin.get("/vault/v1/status").ok()["log_position"].take();
        let others = [created("bad", ssn("1")), event("token.deleted", id)];
        let others = others.map(|event| with(event, json!({"id": "one"})));
        let reply = admin.publish(json!([first, others[0], others[1]])).ok();
        assert_eq!(each(&reply["results"], "status"), ["duplicate"; 3]);
        assert_eq!(reply["position"], position);
        assert_eq!(admin.find(""), tokens);
    };
    check(&node.admin, &[id]);
    node.admin.publish(event("token.deleted", id)).ok();
    check(&node.admin, &[]);
    node.stop();
    node.start();
    check(&node.admin, &[]);
    node.stop();
    std::fs::remove_dir_all(node.path("data/index")).unwrap();
    node.start();
    check(&node.admin, &[]);
}

#[test]
fn a_batch_is_all_or_nothing_with_an_error_for_every_bad_event() {
    let node = Node::embedded();
    let good = with(created("good", ssn("123-45-6789")), json!({"id": "one"}));
    let bad = [
        (409, "token_id", created("good", json!({"data": 1}))),
        (404, "token_id", updated("nobody", json!({}))),
        (404, "token_id", event("token.archived", "nobody")),
        (404, "token_id", event("token.restored", "nobody")),
        (404, "token_id", event("token.deleted", "nobody")),
        (404, "object_id", object_expires("nobody", Value::Null)),
        (404, "object_id", object_deleted("nobody")),
        (400, "type", event("token.burnt", "good")),
        (400, "colour", with(event("token.archived", "good"), json!({"colour": "red"}))),
        (400, "token.colour", created("new", json!({"data": 1, "colour": "red"}))),
        (400, "token", event("token.updated", "good")),
        (400, "token_id", json!({"type": "token.deleted"})),
        (400, "token_id", created("a/b", json!({"data": 1}))),
        (400, "token_id", created("..", json!({"data": 1}))),
        (400, "occurred_at", at("yesterday", event("token.archived", "good"))),
        (400, "token.data", updated("good", json!({"data": "12"}))),
        (400, "token.type", updated("good", json!({"type": "card"}))),
        (400, "token.data.number", created("new", card("4508750015741018", 1, 2031))),
        (400, "", json!(7)),
    ];
    for first in 0..bad.len() {
        let events = [&good].into_iter().chain(bad[first..].iter().map(|(.., event)| event));
        let reply = node.admin.publish(events.cloned().collect());
        assert_eq!(reply.header("content-type"), "application/problem+json");
        let errors = reply.expect(bad[first].0)["errors"].take();
        let fields: Vec<_> = bad[first..].iter().map(|(_, field, _)| *field).collect();
        assert_eq!(each(&errors, "field"), fields);
        assert!((0..fields.len()).all(|at| errors[at]["index"] == at + 1), "{errors}");
        assert!(each(&errors, "message").iter().all(|message| !message.is_empty()));
    }
    assert_eq!(node.admin.find(""), [""; 0]);

    // Each event sees those before it, and a refused batch has used up no event id.
    let again = created("good", json!({"data": 1}));
    let events =
        json!([good, event("token.deleted", "good"), again, updated("good", json!({"data": 2}))]);
    assert_eq!(each(&node.admin.publish(events).ok()["results"], "status"), ["applied"; 4]);
    assert_eq!(node.admin.token("good")["data"], 2);
}

#[test]
fn a_body_is_one_event_an_array_or_ndjson() {
    let node = Node::embedded();
    let new = json!({"type": "token.created", "token": {"data": "a\n{"}});
    for (body, count) in [
        (format!("{new}"), 1),
        (format!("\u{feff}{new:#}\n"), 1),
        (format!(" [{new},\n{new}]"), 2),
        (format!("{new}\r\n\r\n{new}\n{new}\n"), 3),
        ("[]".to_owned(), 0),
    ] {
        let results = node.admin.send("POST", EVENTS, body).ok()["results"].take();
        assert_eq!(each(&results, "status"), vec!["applied"; count]);
    }
    let (cut, unknown) = (r#"{"type":"token.created","token":"#, event("token.deleted", "nobody"));
    for (body, status, indexes) in [
        (format!("{new}\n{cut}\n{new}\n{unknown}\n{cut}"), 400, vec![1, 3, 4]),
        (format!("{unknown}\n{cut}"), 404, vec![0, 1]),
        (format!("{new:#}").replace(',', ""), 400, vec![0]),
        (format!("{new} x"), 400, vec![1]),
    ] {
        let errors = node.admin.send("POST", EVENTS, body).expect(status)["errors"].take();
        let found = errors.as_array().unwrap().iter().map(|error| error["index"].as_u64().unwrap());
        assert_eq!(found.collect::<Vec<_>>(), indexes, "{errors}");
    }
    for body in [String::new(), format!("[{new}")] {
        node.admin.send("POST", EVENTS, body).expect(400);
    }
    assert_eq!(node.admin.find("").len(), 7);
}

#[test]
fn a_thousand_ordinary_tokens_fit_one_nats_message() {
    let nats = NatsServer::start();
    let node = Node::on(&nats);
    let ordinary = |n: u32| {
        let more = json!({
            "metadata": {"plan": "gold", "customer": format!("customer-{n}")}, "tags": ["payroll"],
            "collection": "people", "object_id": uuid::Uuid::new_v4(), "expires_at": "2999-01-01",
        });
        let token = if n < 500 { ssn(&format!("123-45-{n:04}")) } else { card(VISA, 1, 2031) };
        json!({"id": format!("crm-{n}"), "type": "token.created", "token": with(token, more)})
    };
    let refused = node.admin.publish((0..1_001).map(ordinary).collect()).expect(413);
    assert!(refused["detail"].as_str().unwrap().contains("1000 events"), "{refused}");

    let reply = node.admin.publish((0..1_000).map(ordinary).collect());
    assert_eq!(reply.header("vault-position"), "2");
    let mut ids = each(&reply.ok()["results"], "token_id");
    ids.reverse();
    assert_eq!((ids.len(), node.admin.find("tag:payroll")), (1_000, ids));
}

#[test]
fn expiry_statistics_count_what_the_search_would_find() {
    let node = Node::embedded();
    let until = |time: &str| json!({"expires_at": time, "tags": ["ends"]});
    let owned = json!({"data": 1, "collection": "people", "object_id": "ann"});
    let events = json!([
        created("a", card(VISA, 12, 2031)),
        created("b", with(card(VISA, 1, 2027), until("2900-02-01T00:30:00+01:00"))),
        created("c", with(card(MASTERCARD, 1, 2027), until("2900-01-01"))),
        created("d", json!({"type": "card", "data": {"number": VISA}})),
        created("over", with(card(VISA, 6, 2020), until("2020-06-30"))),
        created("owned", with(owned, until("2999-01-01"))),
        object_expires("ann", json!("2800-05-05")),
    ]);
    node.admin.publish(events).ok();
    for (parameters, months, never) in [
        ("of=card", &[("2027-01", 2), ("2031-12", 1)][..], 1),
        ("of=card&query=brand:mastercard", &[("2027-01", 1)], 0),
        ("of=card&query=status:archived", &[("2020-06", 1)], 0),
        ("of=token", &[("2800-05", 1), ("2900-01", 2)], 2),
        ("of=token&query=NOT+tag:ends", &[], 2),
    ] {
        let months = months.iter().map(|(month, count)| json!({"month": month, "count": count}));
        let wanted = json!({"months": months.collect::<Value>(), "never": never});
        assert_eq!(node.admin.get(&format!("/vault/v1/stats/expiry?{parameters}")).ok(), wanted);
    }
    for (parameters, field) in [("", "of"), ("of=bank", "of"), ("of=card&query=(", "query")] {
        let refused = node.admin.get(&format!("/vault/v1/stats/expiry?{parameters}")).expect(400);
        assert_eq!(each(&refused["errors"], "field"), [field]);
    }
}

#[test]
fn status_follows_the_log_and_probes_need_no_key() {
    let node = Node::embedded();
    node.admin.publish(created("tok", json!({"data": 1}))).ok();
    let position = node.admin.publish(event("token.deleted", "tok")).ok()["position"].take();
    let status = eventually("the erasure", || {
        Some(node.admin.get("/vault/v1/status").ok()).filter(|now| now["erasures_pending"] == 0)
    });
    let wanted = json!({"log_position": position, "index_position": position, "rebuilding": false});
    assert_has(&status, &wanted);
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/tokens", 401), ("/none", 404)] {
        let reply = Http::new(&node.admin.url).get(path);
        assert_eq!(
            (reply.status, reply.header("vault-position")),
            (status, &*position.to_string())
        );
    }
}

#[test]
fn a_held_batch_is_stored_only_once_its_last_byte_arrives() {
    let node = Node::embedded();
    let hold = |id: &str| {
        let mut stream = TcpStream::connect(node.admin.url.trim_start_matches("http://")).unwrap();
        let body = created(id, ssn("123-45-6789")).to_string();
        let head = format!(
            "POST /vault/v1/events HTTP/1.1\r\nauthorization: Bearer {ADMIN_KEY}\r\n\
             vault-hold: 1\r\nconnection: close\r\ncontent-length: {}",
            body.len() + 1
        );
        write!(stream, "{head}\r\n\r\n{body}").unwrap();
        stream
    };
    let end = |mut stream: TcpStream, last_byte: &str| {
        stream.write_all(last_byte.as_bytes()).unwrap();
        std::io::read_to_string(stream).unwrap()
    };
    let (released, dropped, spoilt) = (hold("released"), hold("dropped"), hold("spoilt"));
    node.admin.publish(created("first", ssn("123-45-6789"))).ok();
    drop(dropped);
    assert!(end(spoilt, "}").starts_with("HTTP/1.1 400"));
    assert_eq!(node.admin.find(""), ["first"]);
    assert!(end(released, "\n").starts_with("HTTP/1.1 200"));
    assert_eq!(node.admin.find(""), ["released", "first"]);
}
