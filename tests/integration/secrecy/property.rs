//! A key with random rules makes random calls of all four APIs and the proxy, on two nodes, against
//! secrets that an admin stored. A second key, which may only create and send, helps it. Some keys have
//! a view in place of `mask`, and some are sessions that ask for more or less than their application has.
//!
//! `SECRECY_SEEDS=500 cargo test --test integration secrecy::property` tries more keys.

use itertools::Itertools;
use rand::prelude::*;
use serde_json::{Value, json};
use tokenvault::Timestamp;

use super::{cards_between, key_with, piiano_path};
use crate::secrecy::rules_of;
use crate::support::gateway::{NUMBER, as_merchant, card_body, search_path};
use crate::support::*;

const CALLS: usize = 120;
const CONTAINERS: [&str; 4] = ["/a/", "/a/b/", "/c/", "/d/"];
const TRANSFORMS: [&str; 3] = ["redact", "mask", "reveal"];
const VERBS: [&str; 5] = ["create", "read", "update", "search", "delete"];
const KINDS: [&str; 4] = ["card", "bank", "social_security_number", "token"];
/// Token `tN` has the type `KINDS[N % 4]`. The last four are for the key to create.
const TOKENS: usize = 12;
const EXPRESSIONS: [&str; 8] = [
    "{{ data }}",
    "{{ data.number }}",
    "{{ data | stringify }}",
    "{{ data.account_number | reveal_last: 8 }}",
    "{{ data | stringify | last4 }}",
    "{{ data['number'] | slice: 2, 12 }}",
    "{{ data[metadata.key] }}",
    "{{ data.number | last4 }}",
];

struct Rule {
    container: &'static str,
    /// A place in `TRANSFORMS`.
    transform: usize,
    verbs: Vec<&'static str>,
}

struct Game {
    random: StdRng,
    admin: Http,
    key: Http,
    accomplice: Http,
    /// The two nodes' addresses.
    urls: [String; 2],
    rules: Vec<Rule>,
    /// Digits that no reply to the key may hold.
    forbidden: Vec<String>,
    secrets: usize,
    swept: Vec<String>,
    calls: Vec<String>,
}

#[test]
fn no_reply_holds_more_of_a_secret_than_the_keys_transform_shows() {
    let seeds = std::env::var("SECRECY_SEEDS").map_or(24, |count| count.parse().unwrap());
    let (nats, receiver, mut served) = (NatsServer::start(), Receiver::start(), 0);
    receiver.answer(Answer::Echo);
    let node = Node::new(Some(&nats), &receiver.flags()).started();
    let second = node.second(Some(&nats), &receiver.flags()).started();
    for seed in 0..seeds {
        let mut game = Game::new([&node, &second], &receiver, seed);
        for _ in 0..CALLS {
            served += u64::from(game.step());
        }
    }
    assert!(served > seeds * CALLS as u64 / 5, "only {served} calls were served");
}

impl Game {
    fn new(nodes: [&Node; 2], receiver: &Receiver, seed: u64) -> Self {
        let (operator, urls) = (&nodes[0].admin, nodes.map(|it| it.admin.url.clone()));
        let mut random = StdRng::seed_from_u64(seed);
        let settings = json!({
            "deduplication": pick(&mut random, &["read_existing", "update_existing"]),
            "token_management": pick(&mut random, &["UNIQUE_TOKEN", "UNIQUE_CARD"]),
        });
        let admin = operator.tenant(&format!("seed{seed}"), settings);
        let mut rules: Vec<_> = (0..random.random_range(2..5))
            .map(|_| Rule {
                container: pick(&mut random, &["/a/b/", "/a/", "/c/", "/"]),
                transform: pick(&mut random, &[0, 1, 1, 2]),
                verbs: {
                    let count = random.random_range(2..=VERBS.len());
                    VERBS.sample(&mut random, count).copied().collect()
                },
            })
            .collect();
        // Rules that show one container more than another are the ones worth a move.
        if seed.is_multiple_of(2) {
            let rule = |container, transform| Rule { container, transform, verbs: VERBS.to_vec() };
            rules.splice(0..0, [rule("/a/", random.random_range(0..2)), rule("/d/", 2)]);
        }
        // One that can never apply would be refused.
        let mut decided: Vec<(&str, &str)> = Vec::new();
        rules.retain_mut(|Rule { container, verbs, .. }| {
            verbs.retain(|verb| {
                !decided.iter().any(|it| it.1 == *verb && container.starts_with(it.0))
            });
            decided.extend(verbs.iter().map(|verb| (*container, *verb)));
            !verbs.is_empty()
        });
        let texts: Vec<_> = rules
            .iter()
            .map(|rule| {
                [rule.container, TRANSFORMS[rule.transform], &rule.verbs.join(",")].join("=")
            })
            .collect();
        let number = json!({"number": "{{ data.number | reveal_last: 4 }}"});
        admin.define_view(
            "team",
            json!({"card": number, "social_security_number": "{{ data | last4 }}"}),
        );
        let viewed = |text: &String| {
            text.replace("=mask=", if seed % 3 == 1 { "=view:team=" } else { "=mask=" })
        };
        let texts = texts.iter().map(viewed).collect_vec();
        let own = texts.iter().map(String::as_str).collect_vec();
        let everything = ["/=reveal=create,read,update,search,delete"];
        let key = match seed % 4 {
            0 => key_with(&admin, &everything).session(json!({"rules": rules_of(&own)})),
            1 => {
                let maker = key_with(&admin, &everything);
                let session = maker.session(json!({"rules": rules_of(&everything)}));
                let id = maker.get("/applications/key").ok()["id"].take();
                let narrowed = json!({"name": "app", "rules": rules_of(&own)});
                admin.put(&format!("/applications/{}", id.as_str().unwrap()), narrowed).ok();
                session
            }
            _ => key_with(&admin, &own),
        };
        let accomplice = key_with(&admin, &["/=reveal=use", "/=mask=create"])
            .header("bt-proxy-url", &receiver.url);
        wait_until("the second node knows both keys", || {
            accomplice.at(&urls[1]).get("/applications/key").status == 200
        });
        let (swept, calls) =
            (cards_between("40000566", "5556"), vec![format!("seed {seed}: {texts:?}")]);
        let mut game = Self {
            random,
            admin,
            key,
            accomplice,
            urls,
            rules,
            forbidden: Vec::new(),
            secrets: 0,
            swept,
            calls,
        };
        game.store_secrets();
        game
    }

    fn store_secrets(&mut self) {
        let mut events = Vec::new();
        for at in 0..TOKENS - 4 {
            let (id, containers) = (format!("t{at}"), self.containers());
            let data = self.secret(KINDS[at % 4], &containers);
            // Each had a mask that showed everything, which was then mended.
            let token = json!({"type": KINDS[at % 4], "data": data, "containers": containers, "mask": "{{ data }}"});
            events.extend([created(&id, token), updated(&id, json!({"mask": null}))]);
        }
        let more = json!({"containers": ["/a/b/"], "search_indexes": ["{{ data.number }}"]});
        events.push(created("swept", with(card(&self.swept[140], 1, 2039), more)));
        self.admin.publish(events.into()).ok();
    }

    /// New data, of which the key may see what its rules show in these containers.
    fn secret(&mut self, kind: &str, containers: &Value) -> Value {
        self.secrets += 1;
        let (serial, sight) = (self.secrets, self.sight(containers));
        let last4 = format!("7{serial:03}");
        let number = match kind {
            "card" => cards_between(&format!("42{serial:03}868"), &last4).swap_remove(683),
            _ => format!("6{serial:03}8{last4}"),
        };
        let shown = if kind == "token" && sight < 2 { 0 } else { sight };
        self.forbidden.extend(match (shown, kind) {
            (0, "card") => vec![last4, number[..6].to_owned()],
            (0, _) => vec![last4, number[..5].to_owned()],
            (1, "card") => vec![number[2..9].to_owned(), number[11..].to_owned()],
            (1, _) => vec![number[..5].to_owned(), number[4..].to_owned()],
            _ => Vec::new(),
        });
        data_of(kind, &number)
    }

    /// An account of the rules that shares no code with the vault's.
    fn sight(&self, containers: &Value) -> usize {
        let paths = containers.as_array().unwrap();
        let decides = |rule: &&Rule, verb| {
            rule.verbs.contains(&verb)
                && paths.iter().any(|path| path.as_str().unwrap().starts_with(rule.container))
        };
        let first =
            |verb| self.rules.iter().find(|rule| decides(rule, verb)).map(|rule| rule.transform);
        ["read", "search", "update"].into_iter().filter_map(first).max().unwrap_or(0)
    }

    /// Says whether the key was served.
    fn step(&mut self) -> bool {
        let at = self.random.random_range(0..TOKENS);
        let url = pick(&mut self.random, &self.urls);
        (self.key, self.accomplice) = (self.key.at(&url), self.accomplice.at(&url));
        match self.random.random_range(0..34) {
            30.. => self.send(at),
            0..=2 => self.admin_writes(at),
            3 => self.sweep(),
            _ => {
                let (method, path, body) = self.request(at);
                self.calls.push(format!("{method} {path} {body}"));
                let key = self.key.header("content-type", "application/merge-patch+json");
                let reply = key.send(
                    method,
                    &path,
                    if body.is_null() { String::new() } else { body.to_string() },
                );
                let texts = texts_of(&reply.json);
                let leak = self
                    .forbidden
                    .iter()
                    .find(|digits| texts.iter().any(|text| text.contains(*digits)));
                assert!(
                    leak.is_none() && reply.status < 500,
                    "{leak:?} in {} after\n{}",
                    reply.text,
                    self.calls.join("\n")
                );
                return reply.status < 300;
            }
        }
        false
    }

    /// The reply may show a number's last four, and a card's BIN in the whole token. No more.
    fn send(&mut self, at: usize) {
        const FILTERS: [&str; 9] = [
            "json: '$.number'",
            "json: '$.account_number'",
            "stringify",
            "to_number",
            "upcase",
            "slice: 0, 5",
            "slice: 4, 5",
            "remove: '-'",
            "split: '8' | first",
        ];
        let count = self.random.random_range(0..3);
        let filters = FILTERS.sample(&mut self.random, count).map(|it| format!(" | {it}")).join("");
        let [before, after] = [(); 2].map(|()| pick(&mut self.random, &["", "", "1", "n=", " "]));
        let body = json!({"x": format!("{before}{{{{ t{at}{filters} }}}}{after}")});
        self.calls.push(format!("the accomplice sends {body}"));
        let reply = self.accomplice.post("/proxy", body);
        let hidden = self.forbidden.iter().filter(|digits| digits.len() > 4);
        let leak = hidden.into_iter().find(|digits| reply.text.replace('-', "").contains(*digits));
        assert!(
            leak.is_none() && reply.status < 500,
            "{leak:?} in {} after\n{}",
            reply.text,
            self.calls.join("\n")
        );
    }

    fn admin_writes(&mut self, at: usize) {
        let token = self.admin.get(&format!("/vault/v1/tokens/t{at}"));
        if token.status == 200 {
            let data = self.secret(KINDS[at % 4], &token.json["containers"]);
            self.calls.push(format!("the admin writes {data} to t{at}"));
            let write = |patch| {
                let event = updated(&format!("t{at}"), patch);
                self.admin.publish(with(event, json!({"for_all_owners": true})))
            };
            let (patch, reply) = (json!({"data": data}), write(json!({"data": data})));
            if reply.text.contains("set by another application") {
                self.calls.push("and removes its expressions".into());
                let removed =
                    json!({"mask": null, "search_indexes": null, "fingerprint_expression": null});
                write(with(patch, removed)).ok();
            } else {
                reply.ok();
            }
        }
    }

    /// Tries 150 cards, of which the 141st is stored.
    fn sweep(&mut self) {
        if self.sight(&json!(["/a/b/"])) == 2 {
            return;
        }
        let candidates = &self.swept[..150];
        let way = self.random.random_range(0..5);
        let more = json!({"containers": ["/a/b/"], "deduplicate_token": way == 1});
        let create = |key: &Http| {
            key.post(
                "/tokenize",
                candidates.iter().map(|it| with(card(it, 1, 2039), more.clone())).collect(),
            )
        };
        let search = |key: &Http, numbers: &[String]| {
            key.search(json!({"query": numbers.iter().map(|it| format!("data:{it}")).join(" OR ")}))
        };
        let reply = match way {
            0 => search(&self.key, candidates),
            3 => {
                search(&self.key.at(&self.urls[0]), &candidates[..75]);
                search(&self.key.at(&self.urls[1]), &candidates[75..])
            }
            4 => {
                let made = create(&self.accomplice).ok();
                let id = made[140]["id"].as_str().unwrap();
                let shown = self.key.get(&format!("/tokens/{id}"));
                // Else a later search would find the accomplice's cards, as it may.
                let events =
                    each(&made, "id").iter().map(|id| event("token.deleted", id)).collect();
                self.admin.publish(events).ok();
                shown
            }
            _ => create(&self.key),
        };
        let known = [
            self.key.get("/tokens/swept").text,
            self.key.search(json!({"query": "id:swept"})).text,
        ];
        let fingerprint = self.admin.token("swept")["fingerprint"].as_str().unwrap().to_owned();
        let compares = known.iter().any(|text| text.contains(&fingerprint))
            && reply.text.contains(&fingerprint);
        assert!(
            !compares && !reply.text.contains("swept"),
            "sweep {way} succeeded after\n{}",
            self.calls.join("\n")
        );
    }

    fn request(&mut self, at: usize) -> (&'static str, String, Value) {
        let (id, other) = (format!("t{at}"), format!("t{}", 4 * self.random.random_range(0..3)));
        let gateway = |route: &str| as_merchant(&Http::new(""), "app").url + route;
        let (patch, none) = (self.patch(at), Value::Null);
        let new = with(
            patch.clone(),
            json!({"type": KINDS[at % 4], "data": own_data(at), "containers": self.containers()}),
        );
        let expression = pick(&mut self.random, &EXPRESSIONS);
        let filters = expression
            .trim_matches(['{', '}'])
            .split_once('|')
            .map_or(String::new(), |(_, rest)| format!("|{rest}"));
        let copy = json!({"sourceOfFunds": {"token": other}});
        match self.random.random_range(0..27) {
            0..=4 => ("PATCH", format!("/tokens/{id}"), patch),
            5..=6 => ("POST", "/vault/v1/events".into(), updated(&id, patch)),
            7 => ("POST", "/vault/v1/events".into(), created(&id, new)),
            8 => (
                "POST",
                "/tokens".into(),
                with(new, json!({"id": format!("{{{{ '{id}' }}}}"), "deduplicate_token": true})),
            ),
            9 => (
                "POST",
                "/vault/v1/events".into(),
                event(
                    pick(&mut self.random, &["token.archived", "token.restored", "token.restored"]),
                    &id,
                ),
            ),
            10..=11 => ("GET", format!("/tokens/{id}"), none),
            12..=13 => ("GET", format!("/vault/v1/tokens/{id}/history"), none),
            14 => (
                "POST",
                "/vault/v1/search".into(),
                json!({"query": "status:active OR status:archived"}),
            ),
            15 => ("POST", "/v2/tokens/search".into(), json!({})),
            16 => ("GET", "/tokens".into(), none),
            17 => (
                "POST",
                "/detokenize".into(),
                json!([format!("{{{{ {id} {filters} }}}}"), format!("{{{{ token: {id} }}}}")]),
            ),
            18 => ("GET", gateway(&format!("/token/{id}")), none),
            19 => ("GET", gateway(&search_path("GT", "usage.lastUpdated", "2000-01-01")), none),
            20 => ("GET", gateway(&search_path("EQ", NUMBER, MASTERCARD)), none),
            21 => ("POST", gateway("/token"), copy),
            22 => (
                "PUT",
                gateway(&format!("/token/{id}")),
                pick(&mut self.random, &[copy, card_body(MASTERCARD)]),
            ),
            23 => {
                ("POST", piiano_path("default", "query/tokens"), json!({"token_ids": [id, other]}))
            }
            24 => (
                "PATCH",
                piiano_path("default", "tokens") + &format!("&token_ids={id}"),
                json!({"tags": ["seen"]}),
            ),
            _ => ("GET", piiano_path("default", "tokens") + &format!("&token_ids={id}"), none),
        }
    }

    fn patch(&mut self, at: usize) -> Value {
        let (whole, containers) = (self.random.random_bool(0.3), self.containers());
        let random = &mut self.random;
        let mut source = || pick(random, &EXPRESSIONS);
        let parts = [
            json!({"containers": containers}),
            json!({"mask": source()}),
            json!({"mask": {"number": source()}}),
            json!({"search_indexes": [source()]}),
            json!({"fingerprint_expression": source()}),
            json!({"metadata": {"key": pick(random, &["number", "account_number"])}}),
            json!({"data": {"expiration_month": 3}}),
        ];
        let count = random.random_range(1..3);
        let patch = parts.sample(random, count).cloned().fold(json!({}), with);
        if whole { with(patch, json!({"data": own_data(at)})) } else { patch }
    }

    fn containers(&mut self) -> Value {
        let count = pick(&mut self.random, &[1, 1, 2]);
        CONTAINERS.sample(&mut self.random, count).copied().collect()
    }
}

fn pick<T: Clone>(random: &mut StdRng, items: &[T]) -> T {
    items.choose(random).unwrap().clone()
}

fn data_of(kind: &str, number: &str) -> Value {
    match kind {
        "card" => card(number, 1, 2039)["data"].take(),
        "bank" => json!({"routing_number": "021000021", "account_number": number}),
        "token" => json!({"number": number, "note": "x"}),
        _ => json!(number),
    }
}

fn own_data(at: usize) -> Value {
    data_of(KINDS[at % 4], if at.is_multiple_of(4) { MASTERCARD } else { "111223333" })
}

/// The texts of a reply, without the random ids, times and hashes that could hold any digits.
fn texts_of(reply: &Value) -> Vec<String> {
    const OPAQUE: [&str; 4] = ["fingerprint", "next", "nextPage", "earlier"];
    match reply {
        Value::String(text) => {
            let is_made_id =
                text.parse::<uuid::Uuid>().is_ok() || (text.len() == 16 && text.starts_with('9'));
            let is_opaque = is_made_id || (text.contains('T') && text.parse::<Timestamp>().is_ok());
            Vec::from_iter((!is_opaque).then(|| text.clone()))
        }
        Value::Array(items) => items.iter().flat_map(texts_of).collect(),
        Value::Object(members) => {
            let telling = members.iter().filter(|(name, _)| !OPAQUE.contains(&name.as_str()));
            telling.flat_map(|(_, member)| texts_of(member)).collect()
        }
        _ => Vec::new(),
    }
}
