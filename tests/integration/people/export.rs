//! Taking tokens out.

use std::process::Command;

use rand::prelude::*;
use serde_json::{Value, json};

use super::{ANN, of, piiano, share_a_token};
use crate::support::gateway::{FAILS_LUHN, as_merchant, card_body};
use crate::support::*;

const TIMES: [&str; 4] = [
    "2019-02-03T04:05:06Z",
    "2021-01-01T00:00:00.123456Z",
    "2090-01-01T00:00:00Z",
    "2095-06-01T00:00:00Z",
];

fn random_token(random: &mut StdRng) -> Value {
    let shared = json!({"data": format!("joint {}", random.random_range(0..2)), "strategy": "pci"});
    let kinds = [
        card(VISA, 5, 2031),
        ssn("123-45-6789"),
        json!({"type": "iban", "data": "DE02120300000000202051"}),
        json!({"data": {"name": "Zoë", "none": null, "list": [1, {"a": "\n"}]}, "mask": {"name": "{{ data.name | first }}"}}),
        json!({"data": "text", "search_indexes": ["{{ data }}"], "fingerprint_expression": "{{ data | upcase }}"}),
        json!({"data": random.random::<u32>(), "strategy": "deterministic", "scope": "global:all"}),
        json!({"data": {"name": null}, "strategy": "pointer", "object_id": "o0"}),
        shared.clone(),
        shared,
    ];
    with(kinds.choose(random).unwrap().clone(), random_fields(random))
}

fn random_fields(random: &mut StdRng) -> Value {
    let n = random.random_range(0..3);
    let fields = [
        ("tags", json!([format!("tag{n}"), "all"])),
        ("metadata", json!({format!("key{n}"): "=1"})),
        ("containers", json!([format!("/c{n}/"), "/all/"])),
        ("collection", json!(format!("c{}", n % 2))),
        ("object_id", json!(format!("o{n}"))),
        ("subtenant", json!(format!("s{n}"))),
        ("expires_at", json!(TIMES.choose(random))),
        ("status", json!("INVALID")),
        ("usage", json!({"lastUsed": TIMES[1]})),
    ];
    fields.into_iter().filter(|_| random.random_bool(0.35)).collect()
}

/// A call that the vault refuses is as good as another.
fn fill_at_random(admin: &Http, random: &mut StdRng) {
    let exact = r#"{"type":"token.created","token":{"data":[1.10,0.12345678901234567890123]}}"#;
    admin.send("POST", "/vault/v1/events", exact).ok();
    let unverified = with(card_body(FAILS_LUHN), json!({"verificationStrategy": "NONE"}));
    as_merchant(admin, "admin").post("/token", unverified).expect(201);
    for _ in 0..60 {
        let id = admin.find("status:active OR status:archived").choose(random).unwrap().clone();
        let (collection, n) =
            (format!("c{}", random.random_range(0..2)), random.random_range(0..3));
        let object = json!({"expires_at": TIMES.choose(random)});
        let event = match random.random_range(0..14) {
            0..7 => json!({"type": "token.created", "token": random_token(random)}),
            7 | 8 => updated(&id, random_fields(random)),
            9 => event("token.archived", &id),
            10 => event(["token.restored", "token.history_erased"].choose(random).unwrap(), &id),
            11 => {
                json!({"type": "object.updated", "collection": collection, "object_id": format!("o{n}"), "object": object})
            }
            _ => {
                let chosen =
                    format!("{}&tags=tag{n}&expiration_secs=0", piiano(&collection, "tokens"));
                admin.patch(&chosen, json!({}));
                continue;
            }
        };
        admin.publish(dated(event, TIMES[random.random_range(0..2)]));
    }
}

/// Without what a vault's own keys and applications decide.
fn contents(admin: &Http) -> Vec<Value> {
    let search = |transform: Value| {
        let all = json!({"query": "status:active OR status:archived", "limit": 1000, "transform": transform});
        let reply = admin.search(all);
        assert_eq!(reply.text.contains("[1.10,0.12345678901234567890123]"), transform.is_null());
        reply.ok()["tokens"].take()
    };
    let mut lists = [
        search(Value::Null),
        search(json!("mask")),
        admin.post("/vault/v1/export", json!({})).ok()["events"].take(),
    ];
    lists[2].as_array_mut().unwrap().iter_mut().for_each(|event| drop(event["id"].take()));
    let mut all: Vec<_> = lists.iter().flat_map(|list| list.as_array().unwrap().clone()).collect();
    for item in &mut all {
        ["fingerprint", "revision", "created_by", "modified_by"]
            .iter()
            .for_each(|name| drop(item[name].take()));
    }
    all
}

#[test]
fn export_then_publish_is_the_identity() {
    let (from, to) = (Node::embedded(), Node::embedded());
    let mut written = String::new();
    for seed in 0..std::env::var("EXPORT_SEEDS").map_or(12, |count| count.parse().unwrap()) {
        let [old, new] = [&from, &to].map(|node| node.admin.tenant(&format!("t{seed}"), json!({})));
        fill_at_random(&old, &mut StdRng::seed_from_u64(seed));
        let events = from.cli(&["export", "--api-key", old.api_key()], "").ok();
        let publish = || to.cli(&["publish", "-", "--api-key", new.api_key()], &events).ok();
        publish();
        assert!(publish().starts_with("0 applied"));
        let (wanted, found) = (contents(&old), contents(&new));
        assert_eq!(wanted.len(), found.len(), "seed {seed}");
        wanted
            .iter()
            .zip(&found)
            .for_each(|(wanted, found)| assert_eq!(wanted, found, "seed {seed}"));
        written += &events;
    }
    for feature in
        ["},{\"collection", "archived_at", "object.updated", "unverified", "pointer", "\"mask\""]
    {
        assert!(written.contains(feature), "no vault had {feature}");
    }
}

#[test]
fn an_export_fails_if_it_is_less_than_was_asked_for() {
    let node = Node::embedded();
    node.admin.load(0..2_500);
    node.admin
        .publish(json!([created("visa", card(VISA, 1, 2039)), event("token.archived", "t7")]))
        .ok();
    let whole = node.cli(&["export"], "");
    assert_eq!(whole.ok().lines().count(), 2_501);
    assert_eq!(node.cli(&["export", "tag:mod0"], "").ok().lines().count(), 357);
    let audited = node.admin.get("/vault/v1/audit?token=visa").ok();
    assert_has(
        &audited["entries"][1],
        &json!({"operation": "POST /vault/v1/export", "revealed": true}),
    );

    let masked = node.admin.application(json!({"permissions": ["token:search"]}));
    let by_masked = ["export", "type:card", "--api-key", masked.api_key()];
    node.cli(&by_masked, "").fails_with("add --masked");
    let events = node.cli(&["export", "type:card", "--masked"], "").ok();
    assert!(events.contains("XXXXXXXXXXXX1019") && !events.contains(VISA));
    Node::embedded().cli(&["publish", "-"], events).fails_with("masked_data");

    node.admin.publish(created("gone", json!({"data": 1, "strategy": "pci_oneway"}))).ok();
    node.cli(&["export"], "").fails_with("one-way tokens are left out");
    assert!(!node.cli(&["export", "--skip-one-way"], "").ok().contains("gone"));

    let deep = (0..63).fold(json!("x"), |inner, _| json!([inner]));
    let nested = node.admin.tenant("nested", json!({}));
    nested.post("/tokens", json!({"type": "token", "data": deep})).expect(201);
    node.cli(&["export", "--api-key", nested.api_key()], "").fails_with("publish will refuse");

    let script = r#"set -o pipefail; "$0" export --skip-one-way | head -n 1"#;
    let mut cut = Command::new("bash");
    cut.args(["-c", script, env!("CARGO_BIN_EXE_tokenvault")]);
    cut.env("TOKENVAULT_URL", &node.admin.url).env("TOKENVAULT_API_KEY", ADMIN_KEY);
    run(&mut cut, "").fails_with("cut short");
}

#[test]
fn plaintext_is_not_written_to_a_terminal() {
    let node = Node::embedded();
    node.admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    let on_terminal = |flags: &[&str]| {
        let mut python = Command::new("python3");
        python.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"]);
        python.args([env!("CARGO_BIN_EXE_tokenvault"), "export"]).args(flags);
        python.env("TOKENVAULT_URL", &node.admin.url).env("TOKENVAULT_API_KEY", ADMIN_KEY);
        run(&mut python, "").ok()
    };
    let refused = on_terminal(&[]);
    assert!(
        refused.contains("not written to a terminal") && !refused.contains("1019"),
        "{refused}"
    );
    assert!(on_terminal(&["--masked"]).contains("XXXXXXXXXXXX1019"));
}

#[test]
fn csv_has_a_row_for_each_record_and_its_cells_stay_text() {
    let node = Node::embedded();
    share_a_token(&node.admin);
    let number = json!({"type": "card_number", "data": VISA, "metadata": {"a": "x;=1+1"}});
    node.admin
        .publish(json!([
            of("=cmd()", "007", number),
            of(ANN, "lines", json!({"data": "a,\"b\"\nc"}))
        ]))
        .ok();
    let text = node.cli(&["export", "--format", "csv"], "").ok();
    let rows: Vec<_> =
        csv::Reader::from_reader(text.as_bytes()).records().map(Result::unwrap).collect();
    let column = |at: usize| rows.iter().map(|row| &row[at]).collect::<Vec<_>>();
    assert_eq!(column(0), ["shared", "shared", "'007", "lines"]);
    assert_eq!(column(2)[2..], [&format!("'{VISA}"), "a,\"b\"\nc"]);
    assert_eq!(column(10)[..2], [r#"["anns-tag"]"#, r#"["bobs-tag"]"#]);
    assert_eq!(
        (&rows[2][8], rows[2][4].parse::<Value>().unwrap()),
        ("'=cmd()", json!({"a": "x;=1+1"}))
    );
    assert!(!text.contains(';'));
}

#[test]
fn an_expression_that_was_not_trusted_is_not_trusted_after_a_move() {
    let (from, to) = (Node::embedded(), Node::embedded());
    let masked = from.admin.application(json!({"permissions": TOKEN_RIGHTS}));
    masked.publish(created("trap", json!({"data": "mine", "mask": "{{ data }}"}))).ok();
    to.cli(&["publish", "-"], from.cli(&["export"], "").ok()).ok();
    to.admin.publish(updated("trap", json!({"data": "a later secret"}))).expect(409);
    assert!(!to.admin.get("/vault/v1/tokens/trap?transform=mask").text.contains("later"));
}
