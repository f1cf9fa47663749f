//! Every way to have a value compared with a secret ends at the guess limit, and ordinary work does not.

use std::io::{Read, Write};
use std::net::TcpStream;

use itertools::Itertools;
use serde_json::{Value, json};

use super::{PIIANO, SSN, cards_between, key_with, piiano_path};
use crate::support::gateway::{FAILS_LUHN, NUMBER, as_merchant, card_body, search_path};
use crate::support::*;

const LIMIT: usize = 5;

type Attempt<'a> = &'a dyn Fn(&Http, &str) -> Reply;

fn limited(admin: &Http, key: Http) -> Http {
    let own = key.get("/applications/key").ok();
    let path = format!("/applications/{}", own["id"].as_str().unwrap());
    admin.put(&path, with(own, json!({"guess_limit": LIMIT}))).ok();
    key
}

/// Wrong cards are answered up to the limit, and then neither they nor the right one is.
#[track_caller]
fn assert_stops(name: &str, key: &Http, attempt: Attempt) {
    let wrong = cards_between(&VISA[..8], &VISA[12..]).into_iter().filter(|number| number != VISA);
    let statuses = wrong.take(LIMIT + 2).map(|number| attempt(key, &number).status);
    let refused: Vec<_> = statuses.map(|status| status == 429).collect();
    assert_eq!(refused, (0..LIMIT + 2).map(|at| at >= LIMIT).collect::<Vec<_>>(), "{name}");
    assert_eq!(attempt(key, VISA).status, 429, "{name}");
}

fn indexed(number: &str) -> Value {
    with(card(number, 1, 2039), json!({"search_indexes": ["{{ data.number }}"]}))
}

#[test]
fn every_comparison_with_a_card_is_counted() {
    let node = Node::embedded();
    let create =
        |key: &Http, number: &str, more: Value| key.post("/tokens", with(indexed(number), more));
    let publish = |key: &Http, number: &str, strategy: &str| {
        let token =
            with(indexed(number), json!({"strategy": strategy, "fingerprint_expression": "x"}));
        key.publish(json!({"type": "token.created", "token": token}))
    };
    let tokenize = |key: &Http, number: &str, kind: &str| {
        let item = json!({"type": kind, "object": {"fields": {"number": number}}});
        key.post(&piiano_path("people", "tokens"), json!([item]))
    };
    let query = |number: &str| json!({"query": format!("data:{number}")});
    let (unique, preserving) =
        (json!({"token_management": "UNIQUE_CARD"}), json!({"token_generation": "PRESERVE_6_4"}));
    let paths: [(&str, &str, Value, Attempt); 17] = [
        ("native search", "search", json!({}), &|key, it| key.search(query(it))),
        ("search", "search", json!({}), &|key, it| key.post("/tokens/search", query(it))),
        ("v2 search", "search", json!({}), &|key, it| key.post("/v2/tokens/search", query(it))),
        ("negation", "search", json!({}), &|key, it| {
            key.search(json!({"query": format!("id:visa -data:{it}")}))
        }),
        ("statistics", "search", json!({}), &|key, it| {
            key.get(&format!("/vault/v1/stats/expiry?of=card&query=data:{it}"))
        }),
        ("gateway search", "search", json!({}), &|key, it| {
            as_merchant(key, "app").get(&search_path("EQ", NUMBER, it))
        }),
        ("fingerprint", "create,update", json!({}), &|key, it| create(key, it, json!({}))),
        ("literal fingerprint", "create,read", json!({}), &|key, it| {
            create(key, MASTERCARD, json!({"fingerprint_expression": it}))
        }),
        ("update", "update", json!({}), &|key, it| {
            key.patch("/tokens/other", json!({"data": {"number": it}}))
        }),
        ("deduplication", "create", json!({}), &|key, it| {
            create(key, it, json!({"deduplicate_token": true}))
        }),
        ("shared id", "create", json!({}), &|key, it| publish(key, it, "pci")),
        ("one-way id", "create", json!({}), &|key, it| publish(key, it, "pci_oneway")),
        ("deterministic id", "create", json!({}), &|key, it| publish(key, it, "deterministic")),
        ("Piiano's shared id", "create", json!({}), &|key, it| tokenize(key, it, "pci")),
        ("Piiano's deterministic id", "create", json!({}), &|key, it| {
            tokenize(key, it, "deterministic")
        }),
        ("unique card", "create", unique, &|key, it| {
            as_merchant(key, "app").post("/token", card_body(it))
        }),
        ("preserved number", "update", preserving, &|key, it| {
            as_merchant(key, "app").put("/token/visa", card_body(it))
        }),
    ];
    for (at, (name, verbs, settings, attempt)) in paths.into_iter().enumerate() {
        let admin = node.admin.tenant(&format!("t{at}"), settings);
        let property = json!({"name": "number", "data_type_name": "CC_NUMBER"});
        admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
        admin
            .publish(json!([created("visa", indexed(VISA)), created("other", indexed(MASTERCARD))]))
            .ok();
        let key = limited(&admin, key_with(&admin, &[&format!("/=mask={verbs}")]));
        assert_stops(name, &key, attempt);
    }
}

#[test]
fn a_value_that_is_stored_first_and_fingerprinted_later_is_counted() {
    let node = Node::embedded();
    for (at, kind) in ["card_number", "token"].into_iter().enumerate() {
        let admin = node.admin.tenant(&format!("t{at}"), json!({}));
        let key = limited(&admin, key_with(&admin, &["/=mask=create,update"]));
        assert_stops(kind, &key, &|key, it| {
            let token = json!({"type": kind, "data": it, "fingerprint_expression": "k"});
            let id = key.post("/tokens", token).expect(201)["id"].take();
            let path = format!("/tokens/{}", id.as_str().unwrap());
            key.patch(&path, json!({"fingerprint_expression": null}))
        });
    }
}

#[test]
fn an_object_is_not_found_by_trying_values_of_a_property_that_cannot_be_read() {
    let node = Node::embedded();
    let property = json!({"name": "number", "data_type_name": "CC_NUMBER", "is_unique": true});
    node.admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
    node.admin.post(&piiano_path("people", "objects"), json!({"number": VISA})).ok();
    let users =
        ["finder", "writer"].map(|name| format!("[users.{name}]\nrole = 'Clerk'\n")).concat();
    let roles = r#"
        [roles.Clerk]
        capabilities = ["CapDataSearcher", "CapDataWriter"]
        policies = "*"
        [policies.Use]
        policy_type = "allow"
        operations = ["search", "write"]
        reasons = "*"
        resources = "*"
        [policies.SeeMasked]
        policy_type = "allow"
        operations = ["read"]
        reasons = "*"
        resources = ["people/properties/number.mask"]"#;
    node.admin.send("POST", &format!("{PIIANO}/ctl/iam/conf"), users + roles).ok();
    let user = |name: &str| {
        let reply = node.admin.post(&format!("{PIIANO}/ctl/iam/user/regen"), json!({"name": name}));
        limited(&node.admin, node.admin.key(reply.ok()["api_key"].as_str().unwrap()))
    };
    let search = piiano_path("people", "query/objects") + "&props=number.mask";
    assert_stops("match", &user("finder"), &|key, it| {
        key.post(&search, json!({"match": {"number": it}}))
    });
    let add = piiano_path("people", "objects");
    assert_stops("unique", &user("writer"), &|key, it| key.post(&add, json!({"number": it})));
}

#[test]
fn a_sweep_gets_a_hundred_answers_and_leaves_a_trace() {
    let node = Node::embedded();
    node.admin
        .publish(json!([created("ssn", ssn(SSN)), created("visa", card(VISA, 1, 2039))]))
        .ok();
    let support = key_with(&node.admin, &["/=mask=read,search"]);
    // Both spellings of a number are one guess.
    let spellings = |n: usize| format!("data:{n}9046 OR data:{}-{:02}-9046", n / 100, n % 100);
    let search = |n| support.search(json!({"query": spellings(n)}));
    assert_eq!((10_000..10_150).filter(|n| search(*n).status == 200).count(), 100);
    let hit = support.search(json!({"query": format!("data:{SSN}")}));
    assert!(hit.status == 429 && hit.text.contains("guess_limit"), "{hit:?}");
    assert!(hit.header("retry-after").parse::<u32>().unwrap() > 80_000);
    assert_eq!(support.find("data:9046"), ["ssn"]);
    assert_eq!(node.admin.metric("tokenvault_guess_refusals_total"), 51.0);
    let trail = node.admin.get("/vault/v1/audit?application=app&limit=1000").ok();
    let operations = each(&trail["entries"], "operation");
    assert_eq!(operations.iter().filter(|name| *name == "guess limit").count(), 51);

    let public = json!({"type": "public", "permissions": ["token:create"]});
    let all = cards_between(&VISA[..8], &VISA[12..]);
    let all: Value = all.iter().map(|number| card(number, 1, 2039)).collect();
    node.admin.application(public).post("/tokenize", all).expect(429);
}

#[test]
fn a_key_cannot_make_its_misses_look_like_hits() {
    let node = Node::embedded();
    node.admin.publish(created("visa", indexed(VISA))).ok();
    let key = limited(&node.admin, key_with(&node.admin, &["/=mask=create,search"]));
    assert_stops("planted index", &key, &|key, number| {
        key.post("/tokens", json!({"type": "token", "data": "x", "search_indexes": [number]}))
            .expect(201);
        key.search(json!({"query": format!("data:{number}")}))
    });
}

#[test]
fn reveal_in_one_container_frees_no_guesses_at_another() {
    let node = Node::embedded();
    node.admin.publish(created("ssn", ssn(SSN))).ok();
    let more = json!({"containers": ["/scratch/"], "deduplicate_token": true});
    let sweep = (0..1_000).map(|n| with(ssn(&format!("58{n:03}9046")), more.clone()));
    let scratch = key_with(&node.admin, &["/scratch/=reveal=create,read"]);
    scratch.post("/tokenize", sweep.collect()).expect(429);
}

#[test]
fn padding_a_record_does_not_hide_a_sweep_of_its_member() {
    let node = Node::embedded();
    for padding in [0, 3_000] {
        let record =
            |n| json!({"passport": format!("X{n:03}4560"), "pad": format!("{n} {:padding$}", "")});
        let sweep = (0..200).map(|n| json!({"type": "token", "data": record(n)}));
        key_with(&node.admin, &["/=mask=create,read"])
            .post("/tokenize", sweep.collect())
            .expect(429);
    }
}

#[test]
fn ordinary_work_is_not_counted() {
    let node = Node::embedded();
    let alike = cards_between(&VISA[..8], &VISA[12..]);
    let load = |key: &Http, tokens: Vec<Value>| key.post("/tokenize", tokens.into()).ok();
    let cards = |numbers: &[String]| numbers.iter().map(|number| indexed(number)).collect();
    let any_of =
        |values: Vec<String>| values.iter().map(|value| format!("data:{value}")).join(" OR ");
    load(&node.admin, cards(&alike[..300]));

    let revealing = key_with(&node.admin, &["/pci/=reveal=create,read", "/pci/=mask=search"]);
    load(&revealing, cards(&alike[300..500]));
    assert_eq!(revealing.find(&any_of(alike[500..].to_vec())), [""; 0]);

    let masked = key_with(&node.admin, &["/=mask=create,read,search"]);
    assert_eq!(masked.find(&any_of(alike[..300].to_vec())).len(), 300);
    for values in [
        (0..300).map(|n| (100_000_000 + n * 7_919).to_string()).collect(),
        (0..300).map(|n| format!("{n:04}")).collect(),
        (0..300).map(|n| format!("user{n}@example.com")).collect(),
        vec![SSN.to_owned(); 300],
    ] {
        masked.find(&any_of(values));
    }
    let bank =
        |n| json!({"routing_number": "021000021", "account_number": format!("{}", 1_000_000 + n)});
    load(&masked, (0..300).map(|n| json!({"type": "bank", "data": bank(n)})).collect());
    let person = |n| json!({"name": format!("Ann {n}"), "plan": "gold", "born": 1_700 + n});
    load(&masked, (0..300).map(|n| json!({"type": "token", "data": person(n)})).collect());
    load(&masked, (0..300).map(|n| json!(format!("{n} Main Street"))).collect());
    load(&masked, (0..300).map(|n| json!(format!("https://{n}.example.com"))).collect());
}

#[test]
fn only_a_manager_that_could_give_reveal_raises_the_limit() {
    let mut node = Node::embedded();
    let manager = |transform: &str| {
        let manages =
            json!({"containers": ["/pci/"], "transform": transform, "permissions": TOKEN_RIGHTS});
        let permissions = ["application:create", "application:update"];
        node.admin.application(
            json!({"type": "management", "permissions": permissions, "manages": manages}),
        )
    };
    let fields = |limit: Value| {
        let rules = [rule(1, "/pci/", "mask", &["token:search"])];
        json!({"name": "desk", "type": "private", "rules": rules, "guess_limit": limit})
    };
    let (weak, strong) = (manager("mask"), manager("reveal"));
    for (limit, status) in
        [(json!(10), 201), (json!(101), 403), (json!("off"), 403), (json!(0), 400)]
    {
        weak.post("/applications", fields(limit)).expect(status);
    }
    // A create can be deduplicated against any container.
    let creates = json!({"rules": [rule(1, "/pci/", "reveal", &["token:create"])]});
    strong.post("/applications", with(fields(json!(101)), creates)).expect(403);
    let made = strong.post("/applications", fields(json!(101))).expect(201);
    let id = made["id"].as_str().unwrap();
    weak.post(&format!("/applications/{id}/keys"), json!({})).expect(403);

    assert!(node.cli(&["app", "update", id, "--guess-limit", "off"], "").ok().contains(" off "));
    node.kill();
    node.remove_index();
    node.start();
    let sweep = (10_000..10_500).map(|n| format!("data:{n}9046")).join(" OR ");
    assert_eq!(node.admin.key(made["key"].as_str().unwrap()).find(&sweep), [""; 0]);
}

#[test]
fn requests_that_are_under_way_together_share_the_rate_limit() {
    let node = Node::new(None, &["--rate-limit", "10"]).started();
    let key = key_with(&node.admin, &["/=mask=search"]);
    let start = |at: usize| {
        let values = (0..1_000).map(|n| format!("data:{}", 100_000 + at * 1_000 + n)).join(" OR ");
        let body = json!({"query": values}).to_string();
        let mut stream = TcpStream::connect(key.address()).unwrap();
        let (key, length) = (key.api_key(), body.len());
        let head = format!("bt-api-key: {key}\r\ncontent-length: {length}\r\nexpect: 100-continue");
        write!(stream, "POST /vault/v1/search HTTP/1.1\r\nconnection: close\r\n{head}\r\n\r\n")
            .unwrap();
        // The node asks for a body once it has admitted the request.
        let mut admitted = [0; 25];
        stream.read_exact(&mut admitted).unwrap();
        assert!(admitted.starts_with(b"HTTP/1.1 100"));
        (stream, body)
    };
    let under_way: Vec<_> = (0..10).map(start).collect();
    let served = under_way.into_iter().filter(|(stream, body)| {
        let (mut stream, mut reply) = (stream, String::new());
        stream.write_all(body.as_bytes()).and_then(|()| stream.read_to_string(&mut reply)).unwrap();
        reply.starts_with("HTTP/1.1 200")
    });
    assert_eq!(served.count(), 1);
}

#[test]
fn ids_that_keep_a_numbers_ends_cannot_rule_out_all_others() {
    let node = Node::embedded();
    let admin = node.admin.tenant("ends", json!({"token_generation": "PRESERVE_6_4"}));
    let gift = json!({"type": "gift_card", "data": {"number": "60357182936470"}});
    admin.publish(created("gift", gift)).ok();
    let key = limited(&admin, key_with(&admin, &["/=mask=create,read,update"]));
    let copy = |key: &Http, name| {
        as_merchant(key, name).post("/token", json!({"sourceOfFunds": {"token": "gift"}})).status
    };
    // A write that is decided twice draws two ids, so the limit can come sooner.
    assert_eq!((0..=LIMIT).map(|_| copy(&key, "app")).dedup().collect_vec(), [201, 429]);
    assert!((0..200).all(|_| copy(&admin, "admin") == 201));

    let mut id = FAILS_LUHN.to_owned();
    admin.publish(created(&id, card(MASTERCARD, 1, 2039))).ok();
    let rotate = |_| {
        let path = format!("{}&token_ids={id}", piiano_path("default", "rotate/tokens"));
        let reply = key.send("POST", &path, "");
        id = reply.json[&id].as_str().unwrap_or(&id).to_owned();
        reply.status
    };
    assert_eq!((0..=LIMIT).map(rotate).dedup().collect_vec(), [200, 429]);
}

#[test]
fn a_rotated_id_is_never_a_number_in_its_token() {
    let node = Node::embedded();
    // One in nine of the ids with these ends.
    let numbers =
        (0..11).flat_map(|bin| cards_between(&format!("450875{bin:02}"), "1019")).collect_vec();
    let mut id = cards_between("45087599", "1019").remove(0);
    node.admin.publish(created(&id, json!({"data": numbers}))).ok();
    for _ in 0..100 {
        let path = format!("{}&token_ids={id}", piiano_path("default", "rotate/tokens"));
        id = node.admin.send("POST", &path, "").ok()[&id].as_str().unwrap().to_owned();
        assert!(id.starts_with("450875") && !numbers.contains(&id));
    }
}
