//! How events are sent: bodies, repeats, refusals and held batches.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use super::{object_deleted, object_expires};
use crate::support::*;

const EVENTS: &str = "/vault/v1/events";

#[test]
fn an_event_id_is_a_duplicate_for_ever() {
    let mut node = Node::embedded();
    let first = json!({"id": "one", "type": "token.created", "token": {"data": "first"}});
    let results = node.admin.publish(json!([first, first])).ok()["results"].take();
    assert_eq!(each(&results, "status"), ["applied", "duplicate"]);
    let id = results[0]["token_id"].as_str().unwrap();
    assert_eq!(results[1], with(results[0].clone(), json!({"status": "duplicate"})));

    let check = |admin: &Http, tokens: &[&str]| {
        let position = admin.vault_status()["log_position"].take();
        let others = [created("bad", ssn("1")), event("token.deleted", id)];
        let others = others.map(|event| with(event, json!({"id": "one"})));
        others.into_iter().for_each(|other| drop(admin.publish(other).expect(409)));
        let reply = admin.publish(json!([first, first, first])).ok();
        assert_eq!(each(&reply["results"], "status"), ["duplicate"; 3]);
        assert_eq!(reply["position"], position);
        assert_eq!(admin.find(""), tokens);
    };
    check(&node.admin, &[id]);
    node.admin.publish(event("token.deleted", id)).ok();
    check(&node.admin, &[]);
    node.restart();
    check(&node.admin, &[]);
    node.stop();
    node.remove_index();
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
        (400, "occurred_at", dated(event("token.archived", "good"), "yesterday")),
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
fn a_held_batch_is_stored_only_once_its_last_byte_arrives() {
    let node = Node::embedded();
    let hold_event = |event: Value| {
        let mut stream = TcpStream::connect(node.admin.address()).unwrap();
        let body = event.to_string();
        let head = format!(
            "POST /vault/v1/events HTTP/1.1\r\nauthorization: Bearer {ADMIN_KEY}\r\n\
             vault-hold: 1\r\nconnection: close\r\ncontent-length: {}",
            body.len() + 1
        );
        write!(stream, "{head}\r\n\r\n{body}").unwrap();
        stream
    };
    let hold = |id: &str| hold_event(created(id, ssn("123-45-6789")));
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

    let update = hold_event(updated("later", json!({"tags": ["held"]})));
    node.admin.publish(created("between", ssn("123-45-6789"))).ok();
    node.admin.publish(created("later", ssn("123-45-6789"))).ok();
    assert!(end(update, "\n").starts_with("HTTP/1.1 200"));
    let token = node.admin.token("later");
    let time = |name: &str| humantime::parse_rfc3339(token[name].as_str().unwrap()).unwrap();
    assert!(time("modified_at") > time("created_at"), "{token}");
}

#[test]
fn a_key_that_may_not_write_hears_of_each_permission_that_would_do() {
    let node = Node::embedded();
    let fields = json!({"name": "reader", "type": "private", "permissions": ["token:read"]});
    let refused = node.admin.application(fields).publish(created("a", ssn("123-45-6789")));
    let cause =
        "this application lacks the permission token:create or token:update or token:delete";
    assert_eq!(refused.expect(403)["detail"], cause);
}
