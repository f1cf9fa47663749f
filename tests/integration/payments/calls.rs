//! What a call through the proxy sends, and what comes back.

use std::thread;

use serde_json::json;

use super::{NUMBER, assert_own_error, checkout, with_destination};
use crate::support::*;

#[test]
fn the_number_reaches_the_destination_and_nothing_else() {
    let (node, receiver) = with_destination();
    let echo = format!(r#"{{"pan":{VISA},"spaced":"4508 7500 1574 1019","amount":1.10}}"#);
    let head = "402 Declined\ncontent-type: application/json\nx-card: 4508750015741019\nkeep-alive: 5\naccess-control-allow-origin: *";
    receiver.answer(Answer::Reply(head, echo));
    let caller = checkout(&node, &receiver);
    let key = caller.api_key();
    let body = json!({"number": NUMBER, "month": "{{ visa | json: '$.expiration_month' }}", "note": "order-771"});
    let reply = caller
        .header("bt-api-key", key)
        .header("authorization", "Bearer theirs")
        .header("x-copy", key)
        .header("x-card", NUMBER)
        .header("connection", "x-hop")
        .header("x-hop", "1")
        .header("vault-min-position", "1")
        .post("/proxy/charges?a=b%20c", body);

    let sent = receiver.last();
    assert!(sent.head.starts_with("POST /hooks/charges?a=b%20c HTTP/1.1"), "{sent:?}");
    assert_eq!(sent.json(), json!({"number": VISA, "month": "11", "note": "order-771"}));
    let passed = ["authorization", "x-card"].map(|name| sent.header(name));
    assert_eq!(passed, [Some("Bearer theirs"), Some(VISA)]);
    for ours in [key, "bt-", "vault-min", "x-hop"] {
        assert!(!sent.head.contains(ours), "{ours} in {sent:?}");
    }
    let headers =
        ["bt-proxy-destination-status", "x-card", "keep-alive", "access-control-allow-origin"];
    assert_eq!(headers.map(|name| reply.header(name)), ["402", "XXXXXXXXXXXX1019", "", ""]);
    let masked = r#"{"pan":"XXXXXXXXXXXX1019","spaced":"XXXX XXXX XXXX 1019","amount":1.10}"#;
    assert_eq!((reply.status, reply.text.as_str()), (402, masked));

    caller.get("/proxy");
    assert_eq!(receiver.last().header("authorization"), None);
    let trail = node.admin.get("/vault/v1/audit?token=visa").text;
    assert!(
        trail.contains("proxy send") && trail.contains(receiver.url.trim_end_matches("/hooks"))
    );
    for secret in [VISA, "order-771"] {
        assert_no_file_holds(&node.path(""), secret);
        assert!(!trail.contains(secret));
    }
}

#[test]
fn a_value_is_escaped_for_the_place_where_it_lands() {
    let (node, receiver) = with_destination();
    let value = "a\"&b=<c>\r\nx-evil: {{ visa }}";
    node.admin.publish(created("odd", json!({"data": value, "containers": ["/pci/"]}))).ok();
    let caller = checkout(&node, &receiver);
    let send = |kind, body: &str| caller.header("content-type", kind).send("POST", "/proxy", body);
    for (kind, body, wanted) in [
        (
            "application/json",
            r#"["{{ odd }}!",1.10]"#,
            r#"["a\"&b=<c>\r\nx-evil: {{ visa }}!",1.10]"#,
        ),
        (
            "application/x-www-form-urlencoded",
            "k=%7B%7B+odd+%7D%7D&n=%201",
            "k=a%22%26b%3D%3Cc%3E%0D%0Ax-evil%3A+%7B%7B+visa+%7D%7D&n=%201",
        ),
        (
            "text/xml",
            "<k>{{ odd }}</k>",
            "<k>a&#34;&#38;b=&#60;c&#62;&#13;&#10;x-evil: {{ visa }}</k>",
        ),
    ] {
        send(kind, body).expect(204);
        assert_eq!(receiver.last().body, wanted);
    }
    assert_own_error(send("text/plain", "{{ odd }}"), 400, "line break");
    assert_own_error(caller.header("x-note", "{{ odd }}").get("/proxy"), 400, "line break");
    assert_eq!(receiver.tries(), 3);
}

#[test]
fn a_refused_call_sends_nothing() {
    let ((node, receiver), unlisted) = (with_destination(), Receiver::start());
    node.admin.publish(created("ssn", ssn("123-45-6789"))).ok();
    node.admin
        .publish(created("large", json!({"data": "x".repeat(250_000), "containers": ["/pci/"]})))
        .ok();
    let caller = checkout(&node, &receiver);
    for (body, status, cause) in [
        (json!([NUMBER, "{{ ssn }}"]), 403, "token:use"),
        (json!([NUMBER, "{{ absent }}"]), 400, "expression 2 names no token"),
        (json!(["{{ visa | unknown }}"]), 400, "filter"),
        (json!(["{{ visa | json: '$.cvc' }}"]), 400, "expression 1 gives no value"),
        (json!(["{{ config: KEY }}"]), 400, "configuration"),
        (json!(vec![NUMBER; 1_001]), 400, "1000 expressions"),
        (json!(vec!["{{ large }}"; 17]), 413, "4 MiB"),
    ] {
        assert_own_error(caller.post("/proxy", body), status, cause);
    }
    for url in
        [unlisted.url.clone(), format!("{}2", receiver.url), format!("{}/../x", receiver.url)]
    {
        let reply = caller.header("bt-proxy-url", &url).post("/proxy", json!([NUMBER]));
        assert_own_error(reply, 403, "--allow-destination");
    }
    assert_own_error(caller.get("/proxy/..%2fx"), 400, "path");
    assert_own_error(node.admin.get("/proxy"), 400, "BT-PROXY-URL");
    assert_own_error(caller.key("unknown").get("/proxy"), 401, "key");

    node.set_audit_store_full(None, true);
    assert_own_error(caller.post("/proxy", json!([NUMBER])), 503, "audit");
    assert_eq!(receiver.tries() + unlisted.tries(), 0);
}

#[test]
fn a_call_is_sent_once_and_a_bad_reply_is_named() {
    let (node, receiver) = with_destination();
    let caller = checkout(&node, &receiver);
    let call = |answer| {
        let before = receiver.tries();
        receiver.answer(answer);
        let reply = caller.post("/proxy", json!([NUMBER]));
        assert_eq!(receiver.tries(), before + 1);
        reply
    };
    assert_eq!(call(Answer::Redirect(receiver.url.clone())).status, 307);
    assert_eq!(call(Answer::Status(503)).header("bt-proxy-destination-status"), "503");
    assert_own_error(call(Answer::HangUp), 502, "connection");
    assert_own_error(call(Answer::Reply("200 OK", "x".repeat((4 << 20) + 1))), 502, "4 MiB");
    let compressed = Answer::Reply("200 OK\ncontent-encoding: gzip", "x".into());
    assert_own_error(call(compressed), 502, "compressed");
}

#[test]
fn a_destinations_certificate_is_verified() {
    let (node, [trusted, impostor]) = with_tls_destinations();
    checkout(&node, &trusted).get("/proxy").expect(204);
    assert_own_error(checkout(&node, &impostor).get("/proxy"), 502, "certificate");
    assert_eq!([trusted.tries(), impostor.tries()], [1, 0]);
}

#[test]
fn a_silent_destination_holds_up_no_other_call_and_ends_in_a_408() {
    let [silent, sound] = [(); 2].map(|()| Receiver::start());
    silent.answer(Answer::Silence);
    let node = Node::new(None, &[silent.flags(), sound.flags()].concat()).started();
    let (stuck, other) = (checkout(&node, &silent), checkout(&node, &sound));
    thread::scope(|scope| {
        let calls: Vec<_> = (0..256).map(|_| scope.spawn(|| stuck.get("/proxy"))).collect();
        wait_until("every call to arrive", || silent.tries() == 256);
        assert_own_error(stuck.get("/proxy"), 503, "256 calls");
        other.get("/proxy").expect(204);
        node.admin.load(0..1);
        assert!(!calls.iter().any(|call| call.is_finished()));
        calls.into_iter().for_each(|call| assert_own_error(call.join().unwrap(), 408, "25 s"));
    });
}

#[test]
fn a_call_sets_last_used_once_a_day() {
    let (node, receiver) = with_destination();
    node.admin.publish(created("idle", card(MASTERCARD, 11, 2039))).ok();
    let (checkout, began) = (checkout(&node, &receiver), dividing_time());
    let charge = || {
        assert!(checkout.post("/proxy", json!({"number": NUMBER})).status < 300);
        node.admin.token("visa")
    };
    let used = charge();
    assert!(used["modified_at"].is_null() && charge() == used);
    assert_eq!(node.admin.find(&format!(r#"last_used:>="{began}""#)), ["visa"]);
    assert_eq!(node.admin.find(&format!(r#"NOT last_used:>="{began}""#)), ["idle"]);
    assert_eq!(
        each(&node.admin.search(json!({"sort": "last_used"})).ok()["tokens"], "id"),
        ["visa", "idle"]
    );
    node.admin.publish(updated("visa", json!({"usage": {"last_used": "2020-01-01"}}))).ok();
    charge();
    assert_eq!(node.admin.find(&format!(r#"last_used:>="{began}""#)), ["visa"]);
}
