//! Every route at its worst allowed input, on a server with capped memory.

use std::collections::BTreeSet;
use std::fs;

use itertools::Itertools;
use serde_json::{Value, json};

use super::{PIIANO, capped, in_collection, rows, texts};
use crate::support::gateway::{card_body, search_path};
use crate::support::*;

const MIB: usize = 1 << 20;
const GATEWAY: &str = "/api/rest/version/100/merchant/admin";

/// The worst request takes about 50 MiB beyond four times its input and output. The rest is room for
/// the allocator, whose share varies.
fn allowed_mib(bytes: usize) -> usize {
    4 * bytes / MIB + 70
}

struct Probe {
    node: Node,
    receiver: Receiver,
    routes: Vec<(String, String)>,
    served: BTreeSet<(String, String)>,
    excesses: Vec<String>,
}

impl Probe {
    fn new() -> Self {
        let receiver = Receiver::start();
        let node = capped(&receiver.flags());
        let paths = node.admin.get("/openapi.json").ok()["paths"].take();
        let routes = paths.as_object().unwrap().iter().flat_map(|(path, methods)| {
            methods.as_object().unwrap().keys().map(|method| (method.to_uppercase(), path.clone()))
        });
        Self {
            node,
            receiver,
            routes: routes.collect(),
            served: BTreeSet::new(),
            excesses: Vec::new(),
        }
    }

    fn memory_mib(&self, name: &str) -> usize {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.node.pid().unwrap())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.split_whitespace().next().unwrap().parse::<usize>().unwrap() >> 10
    }

    fn measure(&mut self, method: &str, path: &str, body: &str) -> Reply {
        // Starts the peak again from the present.
        fs::write(format!("/proc/{}/clear_refs", self.node.pid().unwrap()), "5").unwrap();
        let before = self.memory_mib("RssAnon:");
        let typed = self.node.admin.header("content-type", "application/merge-patch+json");
        let reply = typed.header("bt-proxy-url", &self.receiver.url).send(method, path, body);
        let (taken, allowed) = (
            // The peak includes the binary's own pages.
            self.memory_mib("VmHWM:").saturating_sub(before + self.memory_mib("RssFile:")),
            allowed_mib(body.len() + reply.text.len()),
        );
        println!("{taken:4} of {allowed:4} MiB, {} {method} {path:.90}", reply.status);
        if taken > allowed || (reply.status >= 500 && reply.status != 501) {
            self.excesses.push(format!("{method} {path:.90}: {} and {taken} MiB", reply.status));
        }
        reply
    }

    /// A request that must be served.
    #[track_caller]
    fn call(&mut self, method: &str, path: &str, body: Value) -> Value {
        let reply = self.measure(
            method,
            path,
            &if body.is_null() { String::new() } else { body.to_string() },
        );
        assert!(reply.status < 300, "{method} {path:.90}: {} {:.300}", reply.status, reply.text);
        let parts = || path.split('?').next().unwrap().split('/');
        let fits = |pattern: &str| {
            parts().zip_longest(pattern.split('/')).all(|pair| {
                pair.both().is_some_and(|(part, wanted)| part == wanted || wanted.starts_with('{'))
            })
        };
        let fitting = self.routes.iter().filter(|route| route.0 == method && fits(&route.1));
        self.served.extend(fitting.min_by_key(|route| route.1.matches('{').count()).cloned());
        reply.json
    }

    fn get(&mut self, path: &str) -> Value {
        self.call("GET", path, Value::Null)
    }
}

#[test]
fn no_route_takes_much_more_memory_than_its_input_and_output() {
    let mut probe = Probe::new();
    tokens(&mut probe);
    changes(&mut probe);
    people(&mut probe);
    payments(&mut probe);
    collections(&mut probe);
    accounts(&mut probe);
    applications(&mut probe);
    indexes(&mut probe);
    issuers(&mut probe);
    views_and_sessions(&mut probe);
    node(&mut probe);
    let unserved: Vec<_> =
        probe.routes.iter().filter(|route| !probe.served.contains(route)).collect();
    assert!(unserved.is_empty(), "these routes have no worst case: {unserved:?}");

    // The densest JSON that is parsed at all, and JSON that is denser still.
    let dense = |count: usize| {
        format!(
            r#"{{"x":[{}],"y":"{}"}}"#,
            vec![r#"{"":0}"#; count].join(","),
            "y".repeat(4_000_000 - 7 * count)
        )
    };
    let takes_body = |(method, path): &(String, String)| {
        ["POST", "PUT", "PATCH"].contains(&method.as_str()) && !path.ends_with("/rebuild")
    };
    for body in [dense(54_000), dense(570_000)] {
        for (method, pattern) in probe.routes.clone().into_iter().filter(takes_body) {
            let path = pattern
                .replace("{version}", "100")
                .replace("{merchant}", "admin")
                .replace("{collection}", "default");
            let reason = if path.starts_with(PIIANO) { "?reason=Analytics" } else { "" };
            probe.measure(&method, &(path.replace(['{', '}'], "") + reason), &body);
        }
    }
    assert_eq!(probe.excesses, [""; 0]);
}

fn tokens(probe: &mut Probe) {
    let dense = json!({"type": "token", "data": rows(), "mask": "{{ data[0].a | abs }}"});
    probe.call(
        "POST",
        "/vault/v1/events",
        (0..15).map(|n| created(&format!("t{n}"), dense.clone())).collect(),
    );
    probe.call(
        "POST",
        "/vault/v1/events",
        (0..15).map(|_| updated("t0", json!({"data": rows()}))).collect(),
    );
    probe.call("POST", "/tokenize", json!(vec![with(dense.clone(), json!({"mask": null})); 15]));
    let duplicate = json!({"type": "token", "data": 1, "fingerprint_expression": "same", "deduplicate_token": true});
    probe.call("POST", "/tokens", with(duplicate.clone(), json!({"data": rows()})));
    probe.call("POST", "/tokenize", json!(vec![duplicate; 100]));
    probe.call(
        "PATCH",
        "/tokens/t1",
        json!({"data": rows(), "search_indexes": ["{{ data[0] | json: '$.a' }}"]}),
    );
    // As many objects as a filter takes, beside more that it is not given.
    let mask = "{{ data | json: '$' | reverse | size }}";
    probe.call(
        "POST",
        "/tokens",
        json!({"type": "token", "data": vec![json!({"a": 0}); 32_000], "mask": mask}),
    );

    // Numbers whose spelling is kept, as many and as deep as can be.
    let spelt = format!("{}{}{}", "[".repeat(60), vec!["-0"; 50_000].join(","), "]".repeat(60));
    let spelt = vec![format!(r#"{{"type":"token","data":{spelt}}}"#); 3].join(",");
    assert_eq!(probe.measure("POST", "/tokenize", &format!("[{spelt}]")).status, 200);

    let padded =
        json!({"type": "token", "data": "a", "mask": "{{ data | pad_left: 250000, 'x' }}"});
    assert_eq!(
        probe.measure("POST", "/tokenize", &json!(vec![padded; 130]).to_string()).status,
        413
    );
    let chains = |token: usize| {
        let chain = |n| format!("{{{{data{}}}}}{token}-{n}", "|abs".repeat(90));
        json!({"type": "token", "data": "1", "mask": texts(256, chain)})
    };
    probe.call("POST", "/tokenize", (0..14).map(chains).collect());

    let deep = |n: usize| format!("/{n:02}{}/", "/a".repeat(110));
    let parts =
        json!({"data": 1, "containers": texts(16, deep), "tags": texts(64, |n| n.to_string())});
    probe.call(
        "POST",
        "/vault/v1/events",
        json!(vec![json!({"type": "token.created", "token": parts}); 1_000]),
    );

    let terms = |field: &str| (0..1_023).map(|n| format!("{field}:{n}")).join(" OR ");
    let large = format!("container:/general/high/ OR {}", terms("id"));
    probe.call("POST", "/vault/v1/search", json!({"query": large, "limit": 1_000}));
    probe.call("POST", "/tokens/search", json!({"query": large, "size": 100}));
    probe.call("POST", "/v2/tokens/search", json!({"query": "container:/general/", "size": 100}));
    probe.get("/v2/tokens?container=/general/&size=100");
    probe.get(&format!("/tokens?size=100&{}", (0..1_000).map(|n| format!("id=t{n}")).join("&")));
    probe.get(&format!("/vault/v1/stats/expiry?of=token&query={}", terms("tag").replace(' ', "+")));
    for path in ["/tokens/t0", "/vault/v1/tokens/t0", "/vault/v1/tokens/t0/history"] {
        probe.get(path);
    }
    let few = json!({"id": "few", "type": "token", "data": vec![json!({"a": 0}); 10_000]});
    probe.call("POST", "/tokens", few);
    probe.call(
        "POST",
        "/detokenize",
        json!([texts(60, |_| "{{ t0 }}".into()), "{{ few | reverse }}", vec![rows(); 14]]),
    );
    probe.call("DELETE", "/tokens/t2", Value::Null);
}

fn changes(probe: &mut Probe) {
    let mut page = json!({"next": "start", "more": true});
    while page["more"] == true {
        let cursor = page["next"].as_str().unwrap();
        page = probe.get(&format!("/vault/v1/changes?limit=1000&cursor={cursor}"));
    }
    let url = format!("{}/{}", probe.receiver.url, "x".repeat(2_000));
    let (all, one) = ("/vault/v1/subscriptions", "/vault/v1/subscriptions/large");
    let types = vec!["token.deleted"; 50_000];
    probe.call("POST", all, json!({"name": "large", "url": url, "types": types}));
    probe.call("PATCH", one, json!({"types": types}));
    let webhook = json!({"name": "n".repeat(200), "url": url, "events": types});
    let made = (0..19).map(|_| probe.call("POST", "/webhooks", webhook.clone())).collect();
    let paths = each(&made, "id").into_iter().map(|id| format!("/webhooks/{id}")).collect_vec();
    probe.call("PUT", &paths[0], webhook);
    for path in [all, one, "/webhooks", &paths[0], "/webhooks/event-types", "/ping"] {
        probe.get(path);
    }
    for path in paths.iter().map(String::as_str).chain([one]) {
        probe.call("DELETE", path, Value::Null);
    }
}

fn people(probe: &mut Probe) {
    let record = |n: usize| json!({"collection": "default", "object_id": format!("{n:0256}"), "created_at": "2020-01-01"});
    let (state, id) = (
        json!({"records": (0..1_000).map(record).collect::<Value>()}),
        record(0)["object_id"].take(),
    );
    for n in 0..20 {
        let shared = created(&format!("shared{n}"), json!({"data": rows(), "strategy": "pci"}));
        let own = created(&format!("own{n}"), json!({"data": rows(), "object_id": id}));
        probe.call("POST", "/vault/v1/events", json!([with(shared, json!({"state": state})), own]));
    }
    probe.call(
        "POST",
        "/vault/v1/export",
        json!({"query": format!("object_id:{}", id.as_str().unwrap())}),
    );
    let ids = Vec::from_iter((0..20).map(|n| format!("shared{n}")));
    probe.call("POST", "/vault/v1/tokens/lookup", json!({"ids": ids}));
    let admin = probe.node.admin.token("shared0")["created_by"].take();
    probe.call(
        "POST",
        "/vault/v1/revert",
        json!({"ids": ids, "application_id": admin, "since": "2020-01-01"}),
    );
    probe.call(
        "POST",
        "/vault/v1/subjects/hold",
        json!({"object_id": id, "reason": "x".repeat(4_096)}),
    );
    for route in ["release", "report", "erase"] {
        probe.call("POST", &format!("/vault/v1/subjects/{route}"), json!({"object_id": id}));
    }
    probe.call(
        "POST",
        "/vault/v1/events",
        (0..20).map(|n| event("token.deleted", &format!("shared{n}"))).collect(),
    );
}

fn payments(probe: &mut Probe) {
    probe.receiver.answer(Answer::Echo);
    let digits = json!({"id": "digits", "type": "token", "data": "1".repeat(250_000)});
    probe.call("POST", "/tokens", digits);
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
        probe.call(method, "/proxy", json!([texts(7, |_| "{{ t0 }}".into()), vec![rows(); 7]]));
        probe.call(method, "/proxy/charges", json!(["{{ digits }}", "123456 ".repeat(500_000)]));
    }
    let mask = json!({"type": "mask", "matcher": "regex", "expression": r"(\d{12})\d{4}", "replacement": "*"});
    let fields = json!({
        "name": "n".repeat(200), "destination_url": probe.receiver.url,
        "configuration": {"KEY": "k".repeat(16_000)}, "response_transforms": vec![mask; 10],
    });
    let made: Vec<_> = (0..100).map(|_| probe.call("POST", "/proxies", fields.clone())).collect();
    let keyed = format!("/proxy?bt-proxy-key={}", made[0]["key"].as_str().unwrap());
    probe.call("POST", &keyed, json!(vec![rows(); 3]));
    let path = format!("/proxies/{}", made[0]["id"].as_str().unwrap());
    probe.call("PUT", &path, fields.clone());
    probe.call("PATCH", &path, fields);
    probe.get("/proxies?size=100");
    probe.get(&path);
    probe.call("DELETE", &path, Value::Null);
    probe.receiver.answer(Answer::Status(204));

    let origins = texts(32, |n| format!("https://{}{n}.example", "shop.".repeat(48)));
    let fields =
        json!({"type": "public", "permissions": ["token:create"], "allowed_origins": origins});
    let (page, origin) =
        (probe.node.admin.application(fields.clone()), &fields["allowed_origins"][31]);
    probe.get(&format!("/collect/form?key={}&origin={}", page.api_key(), origin.as_str().unwrap()));
    probe.get("/collect.js");
}

fn collections(probe: &mut Probe) {
    let properties = (0..128)
        .map(|n| json!({"name": format!("p{n}"), "data_type_name": "JSON", "is_nullable": true}));
    let schema =
        json!({"name": "people", "type": "PERSONS", "properties": properties.collect::<Value>()});
    probe.call("POST", &format!("{PIIANO}/ctl/collections"), schema);
    probe.get(&format!("{PIIANO}/ctl/collections"));
    probe.get(&format!("{PIIANO}/ctl/collections/people"));

    let (people, fields) = (|route: &str| in_collection("people", route), json!({"p0": rows()}));
    let id = probe.call("POST", &people("objects"), fields.clone())["id"].take();
    let object = people(&format!("objects/{}", id.as_str().unwrap()));
    let added = probe.call("POST", &people("bulk/objects"), json!(vec![&fields; 15]));
    let changes =
        each(&added["results"], "id").into_iter().map(|id| json!({"id": id, "p0": rows()}));
    probe.call("PATCH", &people("bulk/objects"), changes.collect());
    let many = probe.call("POST", &people("bulk/objects"), json!(vec![json!({}); 1_000]));
    probe.get(&(people("objects") + "&props=id&ids=" + &each(&many["results"], "id").join(",")));
    probe.call("DELETE", &people("bulk/objects"), many["results"].clone());
    probe.call("PATCH", &object, fields.clone());
    probe.get(&format!("{object}&options=unsafe"));
    probe.get(&(people("objects") + "&options=unsafe&page_size=1000"));
    probe.call("POST", &(people("query/objects") + "&props=id"), json!({"match": fields}));

    let item = |object: Value| json!({"type": "randomized", "object": object, "tags": ["all"]});
    let given =
        probe.call("POST", &people("tokens"), json!(vec![item(json!({"fields": fields})); 15]));
    probe.call(
        "POST",
        &(people("tokens") + "&transaction_id=t"),
        json!(vec![item(json!({"id": id})); 15]),
    );
    let text = probe.call("POST", &people("objects"), json!({"p0": "x".repeat(250_000)}));
    let one_way = json!({"type": "pci_oneway", "object": {"id": text["id"]}});
    probe.call("POST", &people("tokens"), json!(vec![one_way; 200]));
    probe.get(&people("transaction_id/t"));
    probe.get(&people("count/tokens"));
    probe.get(&(people("tokens") + "&tags=all"));
    let ids = texts(100_000, |n| format!("{n:030}"));
    probe.call("POST", &people("query/tokens"), json!({"token_ids": ids}));
    probe.call("POST", &people("query/tokens"), json!({"tags": ["all"]}));
    probe.call("PATCH", &(people("tokens") + "&tags=all"), json!({"tags": ["all", "more"]}));
    probe.call(
        "POST",
        &(people("rotate/tokens") + "&token_ids=" + &each(&given, "token_id").join(",")),
        Value::Null,
    );
    probe.call("DELETE", &object, Value::Null);
    probe.call("DELETE", &(people("tokens") + "&tags=more"), Value::Null);
    let properties = format!("{PIIANO}/ctl/collections/people/properties");
    probe.get(&format!("{properties}?options=show_builtins"));
    probe.call("DELETE", &format!("{properties}/p0"), Value::Null);
    let property = json!({"name": "p0", "data_type_name": "JSON", "is_nullable": true});
    let described = with(property, json!({"description": "d".repeat(1_024)}));
    probe.call("POST", &format!("{properties}/p0"), described);
    probe.get(&format!("{properties}/p0"));
    probe.call("DELETE", &format!("{PIIANO}/ctl/collections/people"), Value::Null);

    let users = (0..12_000).map(|n| format!("u{n}={{role='R'}}")).join("\n");
    let (path, document) =
        (format!("{PIIANO}/ctl/iam/conf"), format!("[roles.R]\n[users]\n{users}"));
    assert_eq!(probe.measure("POST", &path, &document).status, 200);
    probe.get(&path);
    probe.call("POST", &format!("{PIIANO}/ctl/iam/user/regen"), json!({"name": "u0"}));
    for (tables, status) in [(400, 400), (2_000, 413)] {
        let deep = (0..tables).map(|n| format!("{n}{}=1", ".a".repeat(60))).join("\n");
        assert_eq!(probe.measure("POST", &path, &deep).status, status);
    }
    probe.call("POST", &path, Value::Null);
}

fn accounts(probe: &mut Probe) {
    let metadata: Value = (0..64).map(|n| (n.to_string(), "m".repeat(4_096))).collect();
    let token = with(card(VISA, 1, 2039), json!({"metadata": metadata}));
    probe.call(
        "POST",
        "/vault/v1/events",
        (0..15).map(|n| created(&format!("c{n}"), token.clone())).collect(),
    );
    probe.get(&format!(
        "{GATEWAY}{}&limit=1000",
        search_path("GT", "usage.lastUpdated", "2000-01-01")
    ));
    probe.get(&format!("{GATEWAY}/token/c0"));
    probe.call("PUT", &format!("{GATEWAY}/token/c0"), card_body(MASTERCARD));
    probe.call("POST", &format!("{GATEWAY}/token"), json!({"sourceOfFunds": {"token": "c1"}}));
    probe.call("DELETE", &format!("{GATEWAY}/token/c0"), Value::Null);
    let session = probe.call("POST", &format!("{GATEWAY}/session"), json!({"order": rows()}));
    let path = format!("{GATEWAY}/session/{}", session["session"]["id"].as_str().unwrap());
    probe.call("PUT", &path, with(card_body(VISA), json!({"order": rows()})));
    probe.get(&path);
}

fn applications(probe: &mut Probe) {
    let permissions = vec!["token:read"; 64];
    let rule = |n: u32| {
        with(
            rule(n, &format!("/{n:0254}/"), "mask", &permissions),
            json!({"description": "d".repeat(1_024)}),
        )
    };
    let fields = json!({"name": "large", "type": "private", "rules": (1..=256).map(rule).collect::<Value>()});
    let made = probe.call("POST", "/applications", fields.clone());
    let path = format!("/applications/{}", made["id"].as_str().unwrap());
    probe.call("PUT", &path, fields);
    probe.call("POST", &format!("{path}/regenerate"), Value::Null);
    let key = probe.call("POST", &format!("{path}/keys"), Value::Null);
    let key = format!("{path}/keys/{}", key["id"].as_str().unwrap());
    for path in
        ["/applications?size=100", "/applications/key", &path, &format!("{path}/keys"), &key]
    {
        probe.get(path);
    }
    probe.call("DELETE", &key, Value::Null);
    probe.call("DELETE", &path, Value::Null);
    probe.call("POST", "/vault/v1/tenants", json!({"name": "other"}));
    probe.call("PATCH", "/vault/v1/tenants/other", json!({"settings": {"verification": "NONE"}}));
    probe.call("DELETE", "/vault/v1/tenants/other", Value::Null);
}

fn views_and_sessions(probe: &mut Probe) {
    let mask = Value::from_iter(
        (0..256).map(|n| (n.to_string(), format!("{{{{ data | size }}}}{}", "x".repeat(100)))),
    );
    let path = |n: usize| format!("/vault/v1/views/v{n}");
    (0..64).for_each(|n| drop(probe.call("PUT", &path(n), json!({"masks": {"token": mask}}))));
    probe.get("/vault/v1/views");
    probe.call("POST", "/vault/v1/interpret", json!({"text": "word ".repeat(3_000)}));
    probe.get(&path(0));
    let rules = Value::from_iter((1..=256).map(|priority| {
        let condition = json!({"attribute": "id", "operator": "equals", "value": format!("{priority:400}")});
        json!({
            "priority": priority, "description": "x".repeat(1_024), "conditions": vec![condition; 8],
            "transform": "mask", "view": "v0", "permissions": ["token:search"],
        })
    }));
    let over = probe.measure("POST", "/vault/v1/sessions", &json!({"rules": rules}).to_string());
    assert_eq!(over.status, 400);
    let rules = (1..=256).map(|at| view_rule(at, &format!("/{at}/"), "v0", &["token:search"]));
    let rules =
        Value::from_iter(rules.take(255).chain([view_rule(256, "/", "v0", &["token:search"])]));
    let made = probe.call("POST", "/vault/v1/sessions", json!({"rules": rules}));
    let page =
        probe.node.admin.application(json!({"type": "public", "permissions": ["token:create"]}));
    let admin = std::mem::replace(&mut probe.node.admin, page);
    let nonce = probe.call("POST", "/sessions", Value::Null)["nonce"].take();
    probe.node.admin = admin.key(made["session_key"].as_str().unwrap());
    probe.call("POST", "/vault/v1/search", json!({"query": "NOT last4:0000", "limit": 10}));
    probe.node.admin = admin;
    probe.call("POST", "/sessions/authorize", json!({"nonce": nonce, "rules": rules}));
    (0..64).for_each(|n| drop(probe.call("DELETE", &path(n), Value::Null)));
}

fn indexes(probe: &mut Probe) {
    // Just under the terms that one token may have in one index.
    let words = (0..16).map(|n| format!("{}{}", char::from(b'a' + n), "x".repeat(32))).join(" ");
    let path = |n: usize| format!("/vault/v1/indexes/i{n}");
    let fields = json!({"expression": "{{ data }}", "match": "prefix", "container": "/words/"});
    (0..16).for_each(|n| drop(probe.call("PUT", &path(n), fields.clone())));
    let token =
        json!({"type": "token.created", "token": {"data": words, "containers": ["/words/"]}});
    probe.call("POST", "/vault/v1/events", json!(vec![&token; 56]));
    let over = probe.measure("POST", "/vault/v1/events", &json!(vec![&token; 1_000]).to_string());
    assert_eq!(over.status, 413);
    probe.node.admin.ready_index("i0");
    let starts = (0..1_024).map(|n| format!("axx{n}*")).join(" ");
    probe.call("POST", "/vault/v1/search", json!({"query": format!(r#"data.i0:"{starts}""#)}));
    probe.call("POST", "/vault/v1/search", json!({"sort": "-modified_at", "limit": 1_000}));
    for path in ["/vault/v1/stats/count?by=container", "/vault/v1/indexes", &path(0)] {
        probe.get(path);
    }
    (0..16).for_each(|n| drop(probe.call("DELETE", &path(n), Value::Null)));
}

fn issuers(probe: &mut Probe) {
    let path = |n: usize| format!("/vault/v1/issuers/i{n}");
    for n in 0..16 {
        let provider = Provider::new(&format!("{n:😀<255}"));
        let applications = (0..256).map(|n| (format!("{n:😀<255}"), json!("admin")));
        let keys = vec![provider.keys()["keys"][0].take(); 600];
        let most = json!({"applications": serde_json::Map::from_iter(applications), "keys": {"keys": keys}});
        probe.call("PUT", &path(n), with(provider.fields("admin"), most));
    }
    probe.get("/vault/v1/issuers");
    probe.get(&path(0));
    (0..16).for_each(|n| drop(probe.call("DELETE", &path(n), Value::Null)));
}

/// These take no input that makes them grow.
fn node(probe: &mut Probe) {
    // The embedded log has no inbox. A retry does the work of a publish.
    for (method, path) in [
        ("POST", "/vault/v1/rejected/{sequence}/retry"),
        ("DELETE", "/vault/v1/rejected/{sequence}"),
    ] {
        probe.measure(method, &path.replace("{sequence}", &"9".repeat(1_000)), "").expect(404);
        probe.served.insert((method.into(), path.into()));
    }
    for route in ["tenants", "status", "caller", "inbox-key", "rejected", "audit?limit=1000"] {
        probe.get(&format!("/vault/v1/{route}"));
    }
    for path in ["/logs?size=5000", "/logs?entity_id=none", "/logs/entity-types"] {
        probe.get(path);
    }
    for path in ["/tenants/self", "/permissions", &format!("{PIIANO}/system/info/version")] {
        probe.get(path);
    }
    for path in ["/healthz", "/readyz", "/metrics", "/openapi.json", "/vault/v1/openapi.json"] {
        probe.get(path);
    }
    for part in ["ctl", "data"] {
        probe.get(&format!("{PIIANO}/{part}/info/health"));
    }
    probe.call("POST", "/vault/v1/rebuild", Value::Null);
    wait_until("the rebuild", || probe.node.admin.vault_status()["rebuilding"] == false);
}
