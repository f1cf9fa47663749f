//! The callers, and the things that they call the routes on.

use itertools::Itertools;
use serde_json::{Value, json};

use super::TOKEN;
use super::routes::{Row, VIEWED};
use crate::support::*;

const FUNDS: &str =
    r#"{"type":"CARD","provided":{"card":{"number":"VISA","expiry":{"month":"05","year":"39"}}}}"#;

const OBJECT: &str = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
const PERSON: &str = "our-person";
const OWNER: &str = "Ann Owner";
const PEOPLE: &str = "/api/pvlt/1.0/data/collections/people";

/// A tenant with one of everything that a route can name, and a second tenant beside it.
pub struct Scene {
    operator: Http,
    /// The URL of its subscription and of its proxy.
    hook: String,
    subscription: String,
    proxy: String,
    tenant: String,
    pub admin: Http,
    stranger: Http,
    pub page: Http,
    /// The application whose rights change from call to call.
    pub subject: Http,
    subject_path: String,
    revoked: Http,
    /// The identity providers of the two tenants.
    providers: [Provider; 2],
    managed: Value,
    session: String,
    pub token_permissions: Vec<String>,
    other_permissions: Vec<String>,
    contents: Vec<Value>,
}

impl Scene {
    pub fn new(operator: &Http, hook: &str) -> Self {
        let tenant = format!("t{}", operator.get("/healthz").header("vault-position"));
        let [admin, stranger] = [tenant.clone(), format!("{tenant}x")].map(|name| {
            let admin = operator.tenant(&name, json!({}));
            let people = people_with(json!({"name": "name", "data_type_name": "NAME"}));
            admin.post("/api/pvlt/1.0/ctl/collections", people).ok();
            admin
        });
        let object = json!({"fields": {"id": OBJECT, "name": OWNER}});
        let item = json!({"type": "randomized", "object": object, "store_object": true});
        let path = format!("{PEOPLE}/tokens?reason=Maintenance&transaction_id=batch");
        admin.post(&path, json!([item])).ok();
        let visa = with(card(VISA, 1, 2039), json!({"collection": "people", "object_id": PERSON}));
        admin.publish(created(TOKEN, visa)).ok();

        admin.define(&tenant, json!({"expression": "{{ data.name }}"}));
        admin.define_view(&tenant, json!({"card": VIEWED}));
        let subscription = admin.subscribe(&tenant, json!({"url": hook}));
        let proxy = admin.post("/proxies", json!({"name": "ours", "destination_url": hook}));

        let own = admin.get("/applications/key").ok();
        let all = Value::from_iter(
            ["name", "type", "permissions", "rules"].map(|it| (it, own[it].clone())),
        );
        let create = |fields| admin.post("/applications", fields).expect(201);
        let subject = create(with(all.clone(), json!({"name": "subject"})));
        let subject_path = format!("/applications/{}", text(&subject["id"]));
        let rotated = admin.post(&format!("{subject_path}/regenerate"), json!({})).ok();
        let providers =
            ["ours", "theirs"].map(|it| Provider::new(&format!("https://{it}.example/{tenant}")));
        admin
            .put(&format!("/vault/v1/issuers/{tenant}"), providers[0].fields("subject"))
            .expect(201);
        stranger.put("/vault/v1/issuers/theirs", providers[1].fields("admin")).expect(201);
        let names = |list: &Value| serde_json::from_value(list.clone()).unwrap();
        let mut scene = Self {
            operator: operator.clone(),
            hook: hook.to_owned(),
            subscription: text(&subscription["id"]).to_owned(),
            proxy: text(&proxy.expect(201)["id"]).to_owned(),
            subject: admin.key(text(&rotated["key"])),
            revoked: admin.key(text(&subject["key"])),
            managed: create(
                json!({"name": "managed", "type": "private", "permissions": ["token:read"]}),
            ),
            token_permissions: names(&all["rules"][0]["permissions"]),
            other_permissions: names(&all["permissions"]),
            session: String::new(),
            page: admin.application(json!({"type": "public", "permissions": ["token:create"]})),
            contents: Vec::new(),
            providers,
            tenant,
            admin,
            stranger,
            subject_path,
        };
        let session =
            scene.subject.send("POST", "/api/rest/version/100/merchant/subject/session", "");
        scene.session = text(&session.expect(201)["session"]["id"]).to_owned();
        let path = scene.fill("/api/rest/version/100/merchant/subject/session/{id}", "");
        scene.subject.send("PUT", &path, scene.fill(r#"{"sourceOfFunds":FUNDS}"#, "")).ok();
        // The day of a key's last use is among the contents.
        scene.page.post("/sessions", json!({})).expect(201);
        scene.contents = scene.read_contents();
        scene
    }

    /// Has the rights of `subject`.
    pub fn person(&self) -> Http {
        self.admin.key(&self.providers[0].jwt(json!({})))
    }

    pub fn viewer(&self) -> Http {
        let rules = [view_rule(1, "/", &self.tenant, &self.token_permissions)];
        self.admin.put(&self.subject_path, json!({"name": "subject", "rules": rules})).ok();
        self.subject.clone()
    }

    pub fn owners_session(&self) -> Http {
        self.give(&[], "/", "reveal", &self.token_permissions);
        let rules = [rule(1, "/", "mask", &self.token_permissions)];
        self.subject.session(json!({"rules": rules, "object_id": PERSON}))
    }

    pub fn renew_if_changed(&mut self) {
        if self.read_contents() != self.contents {
            *self = Self::new(&self.operator, &self.hook);
        }
    }

    fn read_contents(&self) -> Vec<Value> {
        let get = |path: &str| self.admin.get(path).json;
        let mut applications = get("/applications")["data"].take();
        // A deleted tenant has none.
        applications
            .as_array_mut()
            .into_iter()
            .for_each(|it| it.retain(|listed| listed["name"] != "subject"));
        vec![
            applications,
            get("/webhooks"),
            get("/proxies"),
            self.admin.search(json!({})).json,
            get("/vault/v1/tenants"),
            get("/vault/v1/indexes"),
            get("/vault/v1/views"),
            get("/vault/v1/issuers"),
            get("/api/pvlt/1.0/ctl/collections"),
            get(&format!("{PEOPLE}/objects?reason=Maintenance&options=unsafe")),
        ]
    }

    pub fn check_refusals(&self, row: &Row) {
        let check_hidden = |case: &str, caller: &Http| {
            let reply = self.call(caller, row);
            let (status, context) =
                (reply.status, format!("{} with {case}: {reply:?}", row.route()));
            let sent = self.fill(&format!("{} {}", row.target, row.body), "");
            let ours = [
                TOKEN,
                OBJECT,
                OWNER,
                VISA,
                "2039-01",
                text(&self.managed["id"]),
                &self.subscription,
                &self.proxy,
            ];
            // An error or a list of what is missing may repeat an id, and a create its own data.
            let may_echo = status >= 400 || reply.json["missing"] == json!([TOKEN]);
            let is_echo = |value: &str| sent.contains(value) && (may_echo || value == VISA);
            let leaked = ours.into_iter().find(|ours| reply.text.contains(ours) && !is_echo(ours));
            assert_eq!(leaked, None, "{context}");
            (status, context)
        };
        let check = |case: &str, caller: &Http, wanted: u16| {
            let (status, context) = check_hidden(case, caller);
            assert_eq!(status, wanted, "{context}");
        };
        // The admin has a role too, which must open nothing to its session.
        let reaching =
            self.token_permissions.iter().filter(|it| *it != "token:create").collect_vec();
        let terms = json!({"rules": [rule(1, "/", "reveal", &reaching)], "object_id": "another"});
        let (status, context) =
            check_hidden("another person's session", &self.admin.session(terms));
        assert!(row.is_for_tokens() || row.needs == "inbox" || status == 403, "{context}");
        check("no key", &Http::new(&self.admin.url), 401);
        check("a revoked key", &self.revoked, 401);
        check("another tenant", &self.stranger, row.other_tenant);
        let [ours, theirs] = &self.providers;
        for (case, jwt) in [
            ("a JWT for another audience", ours.jwt(json!({"aud": "other"}))),
            ("an expired JWT", ours.jwt(json!({"exp": seconds_from_now(-1)}))),
            ("a JWT that maps to nothing", ours.jwt(json!({"groups": ["guests"]}))),
            ("a JWT that another tenant's issuer forged", theirs.jwt(json!({"iss": ours.issuer}))),
            ("a JWT with alg none", ours.unsigned("none", json!({})) + "."),
            ("a JWT with HS256", ours.hs256()),
        ] {
            check(case, &self.admin.key(&jwt), 401);
        }
        // A second write of the same thing can be answered differently.
        if row.method == "GET" || row.other_tenant >= 400 {
            check(
                "another tenant's JWT",
                &self.admin.key(&theirs.jwt(json!({}))),
                row.other_tenant,
            );
        }

        let [plain, ruled] = [&self.other_permissions, &self.token_permissions].map(|held| {
            let is_needed = |name: &str| row.needs.split(',').any(|needed| needed == name);
            held.iter().filter(|name| !is_needed(name)).cloned().collect::<Vec<_>>()
        });
        self.give(&plain, "/", "reveal", &ruled);
        let needs_none = ["-", "inbox"].contains(&row.needs);
        check(
            "every other permission",
            &self.subject,
            if needs_none { row.other_tenant } else { 403 },
        );
        self.give(&[], "/elsewhere/", "reveal", &self.token_permissions);
        check("another container", &self.subject, row.other_container);
        assert_eq!(self.read_contents(), self.contents, "{} let an outsider write", row.route());
    }

    pub fn give(&self, plain: &[String], container: &str, transform: &str, ruled: &[String]) {
        let rule = rule(1, container, transform, ruled);
        let rights = json!({"name": "subject", "permissions": plain, "rules": [rule]});
        self.admin.put(&self.subject_path, rights).ok();
    }

    pub fn call(&self, caller: &Http, row: &Row) -> Reply {
        let own = caller.get("/applications/key").json;
        let merchant = own["name"].as_str().unwrap_or("subject");
        let mut target = self.fill(&row.target, merchant);
        // Only a property that the collection lacks can be added.
        target = target.replace("{property}", if row.method == "POST" { "age" } else { "name" });
        if target.starts_with(PEOPLE) {
            target += if target.contains('?') { "&" } else { "?" };
            target += "reason=Maintenance";
        }
        let caller = caller.header("content-type", "application/merge-patch+json");
        let caller = caller.header("bt-proxy-url", &self.hook);
        caller.send(row.method, &target, self.fill(&row.body, merchant))
    }

    fn fill(&self, template: &str, merchant: &str) -> String {
        let application = format!("applications/{}", text(&self.managed["id"]));
        let object = format!("objects/{OBJECT}");
        let session = format!("session/{}", self.session);
        let webhook = format!("webhooks/{}", self.subscription);
        let proxy = format!("proxies/{}", self.proxy);
        let audience = json!({"audience": rand::random::<u64>().to_string()});
        let issuer = with(self.providers[0].fields("admin"), audience).to_string();
        let offer = template.contains("NONCE").then(|| self.page.post("/sessions", json!({})).json);
        let rules = json!([rule(1, "/pci/", "redact", &["token:read"])]).to_string();
        let values = [
            ("proxies/{id}", proxy.as_str()),
            ("{path}", "charges"),
            ("{sequence}", "1"),
            ("webhooks/{id}", webhook.as_str()),
            ("HOOK", &self.hook),
            ("applications/{id}", application.as_str()),
            ("objects/{id}", &object),
            ("session/{id}", &session),
            ("transaction_id/{id}", "transaction_id/batch"),
            ("{id}", TOKEN),
            ("{key_id}", text(&self.managed["keys"][0]["id"])),
            ("{name}", &self.tenant),
            ("{collection}", "people"),
            ("{version}", "100"),
            ("{merchant}", merchant),
            ("FUNDS", FUNDS),
            ("TOKEN", TOKEN),
            ("OBJECT", OBJECT),
            ("OWNER", OWNER),
            ("PERSON", PERSON),
            ("VISA", VISA),
            ("ISSUER", &issuer),
            ("RULES", &rules),
            ("NONCE", offer.as_ref().map_or("", |it| text(&it["nonce"]))),
        ];
        values.iter().fold(template.to_owned(), |text, (name, value)| text.replace(name, value))
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
