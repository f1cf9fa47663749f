//! Every limit at its edge and just past it, on a server with capped memory.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use super::{capped, texts};
use crate::support::*;

/// `request` must pass with `edge`, and be refused with one more, in words that hold `name`.
#[track_caller]
fn assert_edge(edge: usize, name: &str, request: impl Fn(usize) -> Reply) {
    let (fits, over) = (request(edge), request(edge + 1));
    assert!(fits.status < 300, "at {name}: {} {:.300}", fits.status, fits.text);
    let is_named = [400, 413].contains(&over.status) && over.text.contains(name);
    assert!(is_named, "past {name}: {} {:.300}", over.status, over.text);
}

fn create(node: &Node, token: Value) -> Reply {
    node.admin.publish(json!({"type": "token.created", "token": with(json!({"data": "x"}), token)}))
}

#[test]
fn requests_and_tokens() {
    let node = capped(&[]);
    let event = json!({"type": "token.created", "token": {"data": 1}});
    assert_edge(4 << 20, "4 MiB", |bytes| {
        let mut body = event.to_string().into_bytes();
        body.resize(bytes, b' ');
        node.admin.send("POST", "/vault/v1/events", body)
    });
    // The quotes count.
    assert_edge(256 << 10, "256 KiB", |bytes| {
        create(&node, json!({"data": "x".repeat(bytes - 2)}))
    });
    // The event and its token are two levels.
    assert_edge(64, "64", |depth| {
        create(&node, json!({"data": (2..depth).fold(json!(1), |inner, _| json!([inner]))}))
    });
    assert_edge(1_000, "000", |count| node.admin.publish(json!(vec![&event; count])));
    let list = |field: &str, items: Value| create(&node, json!({field: items}));
    assert_edge(16, "16", |count| list("containers", texts(count, |n| format!("/c{n}/"))));
    assert_edge(64, "64", |count| list("tags", texts(count, |n| format!("t{n}"))));
    assert_edge(64, "64", |count| {
        list("metadata", (0..count).map(|n| (format!("k{n}"), "v")).collect())
    });
    assert_edge(16, "16", |count| {
        list("search_indexes", texts(count, |n| format!("{{{{ data }}}}{n}")))
    });
}

#[test]
fn queries() {
    let node = capped(&[]);
    let search = |query: String| node.admin.search(json!({"query": query}));
    assert_edge(16 << 10, "16 KiB", |bytes| search(format!("tag:{}", "a".repeat(bytes - 4))));
    assert_edge(1_024, "1,024 terms", |count| search(vec!["tag:a"; count].join(" OR ")));
    assert_edge(32, "32 levels", |depth| {
        search(format!("{}tag:a{}", "(".repeat(depth), ")".repeat(depth)))
    });
    assert_edge(1_000, "000", |limit| node.admin.search(json!({"limit": limit})));
}

#[test]
fn expressions() {
    let node = capped(&[]);
    let index = |data: &str, source: String| {
        create(&node, json!({"data": data, "search_indexes": [source]}))
    };
    assert_edge(400, "400 characters", |length| index("x", format!("{:x<length$}", "{{ data }}")));
    let half = "x".repeat(128 << 10);
    assert_edge(0, "256 KiB", |more| {
        index(&half, format!("{{{{ data }}}}{{{{ data }}}}{}", "x".repeat(more)))
    });
    let explosive = format!("{{{{ data{} }}}}", " | replace: 'x', data".repeat(10));
    for (source, cause) in
        [(&*explosive, "256 KiB"), ("{% for n in (1..9999999999) %}{% endfor %}", "tag")]
    {
        let reply = index(&half, source.to_owned());
        assert!(reply.status == 400 && reply.text.contains(cause), "{reply:?}");
    }
}

#[test]
fn the_expressions_of_a_request_share_one_budget() {
    let node = capped(&[]);
    let slow = json!({"data": "x", "mask": vec![super::slow_expression(); 4]});
    node.admin.publish(created("own", json!({"data": "x"}))).ok();
    let spread = json!({"type": "token", "data": "x", "mask": super::slow_expression()});
    for reply in [
        node.admin.patch("/tokens/own", slow),
        node.admin.post("/tokenize", json!(vec![spread; 4])),
    ] {
        assert!(reply.status == 400 && reply.text.contains("100 million steps"), "{reply:?}");
    }
    let indexes = texts(16, |n| format!("{{{{ data.name | strip | downcase | append: '{n}' }}}}"));
    let token = json!({"type": "token", "data": {"name": "Ann Lee"}, "search_indexes": indexes});
    node.admin.post("/tokenize", json!(vec![token; 1_000])).ok();
}

#[test]
fn a_container_is_found_at_any_depth() {
    let node = capped(&[]);
    let path = "/a".repeat(100) + "/";
    node.admin.publish(created("deep", json!({"data": 1, "containers": [path]}))).ok();
    for length in 1..20 {
        assert_eq!(node.admin.find(&format!("container:\"{}*\"", &path[..length])), ["deep"]);
        assert_eq!(node.admin.find(&format!("container:\"{}b*\"", &path[..length])), [""; 0]);
    }
}

#[test]
fn tokenize_and_detokenize() {
    let node = capped(&[]);
    assert_edge(1_000, "1000", |count| {
        node.admin.post("/tokenize", texts(count, |n| format!("v{n}")))
    });
    node.admin.publish(created("one", json!({"data": 1}))).ok();
    assert_edge(1_000, "1000", |count| {
        node.admin.post("/detokenize", json!({"all": texts(count, |_| "{{ token: one }}".into())}))
    });
}

#[test]
fn ids_in_one_piiano_reply() {
    let node = capped(&[]);
    let event = json!({"type": "token.created", "token": {"data": 1, "tags": ["all"]}});
    let thousand = json!(vec![&event; 1_000]).to_string();
    (0..100).for_each(|_| _ = node.admin.send("POST", "/vault/v1/events", thousand.clone()).ok());
    assert_edge(100_000, "100000", |count| {
        if count > 100_000 {
            node.admin.publish(event.clone()).ok();
        }
        let path = "/api/pvlt/1.0/data/collections/default/query/tokens?reason=Analytics";
        node.admin.post(path, json!({"tags": ["all"]}))
    });
}

#[test]
fn the_rate_limit_counts_guesses_and_spares_other_applications() {
    let node = capped(&["--rate-limit", "5"]);
    let [hasty, guesser] = ["hasty", "guesser"]
        .map(|name| node.admin.application(json!({"name": name, "permissions": ["token:search"]})));
    let search = |client: &Http, query: &str| client.search(json!({"query": query}));
    let served = (0..2_000).take_while(|_| search(&hasty, "").status == 200).count();
    assert!((10..2_000).contains(&served), "{served}");
    wait_until("the limit to lift", || search(&hasty, "").status == 200);

    let guesses: Vec<_> = (0..1_000).map(|n| format!("data:{n:04}")).collect();
    search(&guesser, &guesses.join(" OR ")).ok();
    let refused = search(&guesser, "data:1000");
    assert!(refused.status == 429 && refused.text.contains("limit of 5"), "{refused:?}");
    search(&node.admin, "").ok();
}

#[test]
fn failed_logins_hide_whether_a_new_key_is_right_and_spare_known_keys() {
    let node = capped(&["--failed-logins", "2"]);
    let unused = node.admin.application(json!({"permissions": ["token:search"]}));
    let status = |client: &Http| client.search(json!({})).status;
    assert_eq!(["a", "b", "c"].map(|key| status(&node.admin.key(key))), [401, 401, 429]);
    assert_eq!((status(&unused), status(&node.admin)), (429, 200));
}

#[test]
fn a_client_that_stalls_is_dropped() {
    let node = capped(&["--client-timeout", "1s"]);
    let connect = || {
        let stream = TcpStream::connect(node.admin.address()).unwrap();
        // Shorter than the defaults, so that only the flag can end the wait.
        let limit = Some(Duration::from_secs(25));
        stream.set_read_timeout(limit).and(stream.set_write_timeout(limit)).unwrap();
        stream
    };
    let last_words = |request: &str| {
        let (mut stream, mut reply) = (connect(), String::new());
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut reply).map(|_| reply).unwrap()
    };
    let head = format!("POST /vault/v1/events HTTP/1.1\r\nauthorization: Bearer {ADMIN_KEY}\r\n");
    assert!(!last_words(&head).contains("200 OK"));
    assert!(
        last_words(&format!("{head}content-length: 9\r\n\r\n[")).contains("did not arrive whole")
    );
    let held = last_words(&format!("{head}vault-hold: 1\r\ncontent-length: 3\r\n\r\n[]"));
    assert!(held.contains("needs the body's last byte within"), "{held}");

    let (mut deaf, requests) = (connect(), "GET /openapi.json HTTP/1.1\r\n\r\n".repeat(1_000));
    let error = (0..10_000).find_map(|_| deaf.write_all(requests.as_bytes()).err()).unwrap();
    assert!([ErrorKind::ConnectionReset, ErrorKind::BrokenPipe].contains(&error.kind()), "{error}");
    node.admin.get("/readyz").ok();
}
