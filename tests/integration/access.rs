//! Every route, called by every kind of caller. A new route needs one line in `ROUTES`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::*;

/// The columns:
///
/// 1. The method, and the path as `/openapi.json` has it, with a query string if one is needed.
/// 2. The permissions of which the route needs one. `role` is a capability that only a role
///    gives, and `-` is nothing but a key.
/// 3. The status for another tenant's admin.
/// 4. The status for an application whose rules cover another container.
/// 5. What the reply shows of the token: see `Row::check_shown`.
/// 6. The body, if any.
///
/// `Scene::fill` replaces the names in braces and in capitals.
const ROUTES: &str = r#"
POST   /vault/v1/events               token:update       404 403 id   {"type":"token.archived","token_id":"TOKEN"}
POST   /vault/v1/search               token:search       200 200 data
GET    /vault/v1/tokens/{id}          token:read         404 403 data
GET    /vault/v1/tokens/{id}/history  token:read         404 403 data
GET    /vault/v1/stats/expiry?of=card token:search       200 200 -
GET    /vault/v1/status               -                  200 200 -
POST   /vault/v1/rebuild              vault:operate      403 403 -
GET    /vault/v1/audit                audit:read         200 403 -
GET    /vault/v1/inbox-key            -                  200 200 -
GET    /vault/v1/rejected             -                  200 200 -
GET    /vault/v1/tenants              application:read   200 403 -
POST   /vault/v1/tenants              vault:operate      403 403 -    {"name":"another"}
PATCH  /vault/v1/tenants/{name}       application:update 404 403 -    {"settings":{"deduplicate_tokens":true}}

POST   /tokens           token:create 201 403 data {"type":"card","data":{"number":"VISA"}}
GET    /tokens/{id}      token:read   404 403 data
PATCH  /tokens/{id}      token:update 404 403 data {"metadata":{"plan":"gold"}}
DELETE /tokens/{id}      token:delete 404 403 -
POST   /tokenize         token:create 200 403 data [{"type":"card","data":{"number":"VISA"}}]
POST   /detokenize       token:read   400 403 data ["{{ TOKEN }}","{{ token: TOKEN }}"]
GET    /tokens           token:read   200 200 data
POST   /tokens/search    token:search 200 200 data
GET    /v2/tokens        token:read   200 200 data
POST   /v2/tokens/search token:search 200 200 data

GET    /applications                    application:read   200 403 -
POST   /applications                    application:create 201 403 - {"name":"new","type":"public","permissions":["token:create"]}
GET    /applications/key                -                  200 200 -
GET    /applications/{id}               application:read   404 403 -
PUT    /applications/{id}               application:update 404 403 - {"name":"new","permissions":["token:create"]}
DELETE /applications/{id}               application:delete 404 403 -
POST   /applications/{id}/regenerate    application:update 404 403 -
GET    /applications/{id}/keys          application:read   404 403 -
POST   /applications/{id}/keys          application:update 404 403 -
GET    /applications/{id}/keys/{key_id} application:read   404 403 -
DELETE /applications/{id}/keys/{key_id} application:update 404 403 -

POST   DATA/query/tokens                  token:search 200 200 id    {"token_ids":["TOKEN"]}
GET    DATA/tokens?token_ids=TOKEN        token:read   200 200 plain
GET    DATA/count/tokens                  token:search 200 200 -
POST   DATA/tokens                        token:create 200 403 -     [{"type":"randomized","object":{"fields":{"name":"Bob"}}}]
PATCH  DATA/tokens?token_ids=TOKEN        token:update 404 404 -     {"tags":["new"]}
DELETE DATA/tokens?token_ids=TOKEN        token:delete 404 404 -
POST   DATA/rotate/tokens?token_ids=TOKEN token:update 404 404 id
GET    DATA/transaction_id/{id}           role 404 403 -
POST   DATA/objects                       role 200 403 - {"name":"Bob"}
POST   DATA/bulk/objects                  role 200 403 - [{"name":"Bob"}]
GET    DATA/objects?props=name            role 200 403 -
POST   DATA/query/objects?props=name      role 200 403 - {"match":{"name":"OWNER"}}
GET    DATA/objects/{id}?props=name       role 404 403 -
PATCH  DATA/objects/{id}                  role 404 403 - {"name":"Bob"}
DELETE DATA/objects/{id}                  role 404 403 -
GET    CONTROL/collections                role 200 403 -
POST   CONTROL/collections                role 200 403 - {"name":"staff","type":"DATA","properties":[{"name":"name","data_type_name":"NAME"}]}
GET    CONTROL/collections/{collection}   role 200 403 -
DELETE CONTROL/collections/{collection}   role 200 403 -
GET    CONTROL/iam/conf                   role 200 403 -
POST   CONTROL/iam/conf                   role 200 403 - [users]
POST   CONTROL/iam/user/regen             role 404 403 - {"name":"managed"}

GET    GATEWAY/tokenSearch?query={"EQ":["token","TOKEN"]} token:search 200 200 6.4
POST   GATEWAY/token        token:create              201 403 6.4 {"sourceOfFunds":FUNDS}
PUT    GATEWAY/token/{id}   token:update              400 403 6.4 {"sourceOfFunds":FUNDS}
GET    GATEWAY/token/{id}   token:read                400 403 6.4
DELETE GATEWAY/token/{id}   token:delete              400 403 -
POST   GATEWAY/session      token:create,token:update 201 201 -
PUT    GATEWAY/session/{id} token:create,token:update 400 200 -   {"sourceOfFunds":FUNDS}
"#;

const BASES: [(&str, &str); 3] = [
    ("DATA", "/api/pvlt/1.0/data/collections/{collection}"),
    ("CONTROL", "/api/pvlt/1.0/ctl"),
    ("GATEWAY", "/api/rest/version/{version}/merchant/{merchant}"),
];
const FUNDS: &str =
    r#"{"type":"CARD","provided":{"card":{"number":"VISA","expiry":{"month":"05","year":"39"}}}}"#;
const TOKEN: &str = "ourToken";
const OBJECT: &str = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
const OWNER: &str = "Ann Owner";
const PEOPLE: &str = "/api/pvlt/1.0/data/collections/people";

#[test]
fn every_route_checks_key_tenant_permission_container_and_transform() {
    let node = Node::embedded();
    let rows: Vec<_> = ROUTES.lines().filter(|line| !line.is_empty()).map(Row::parse).collect();
    let (served, listed) = (served(&node), rows.iter().map(Row::route).collect::<BTreeSet<_>>());
    let unmatched: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(unmatched.is_empty(), "each route needs a row, and each row a route: {unmatched:?}");

    let mut scene = Scene::new(&node.admin);
    for row in &rows {
        scene.check_refusals(row);
        for transform in ["redact", "mask", "reveal"] {
            scene.renew_if_changed();
            scene.give(&[], "/", transform, &scene.token_permissions);
            row.check_shown(transform, &scene.call(&scene.subject, row));
        }
        // Else a row that no one can call would pass.
        if !row.is_for_tokens() {
            let admin = if row.needs == "vault:operate" { &node.admin } else { &scene.admin };
            let reply = scene.call(admin, row);
            assert!(reply.status < 300, "{} as admin: {reply:?}", row.route());
        }
        scene.renew_if_changed();
    }
}

fn served(node: &Node) -> BTreeSet<String> {
    let document = node.admin.get("/openapi.json").ok();
    let paths = document["paths"].as_object().unwrap().iter();
    let routes = paths.flat_map(|(path, methods)| {
        let methods = methods.as_object().unwrap().iter();
        let keyed = methods.filter(|(_, operation)| operation["security"] != json!([]));
        keyed.map(move |(method, _)| format!("{} {path}", method.to_uppercase()))
    });
    routes.collect()
}

struct Row {
    method: &'static str,
    target: String,
    needs: &'static str,
    other_tenant: u16,
    other_container: u16,
    shows: &'static str,
    body: String,
}

impl Row {
    fn parse(line: &'static str) -> Self {
        let columns: Vec<_> = line.split_whitespace().collect();
        let expand = |target: String, (name, base)| target.replace(name, base);
        Self {
            method: columns[0],
            target: BASES.into_iter().fold(columns[1].to_owned(), expand),
            needs: columns[2],
            other_tenant: columns[3].parse().unwrap(),
            other_container: columns[4].parse().unwrap(),
            shows: columns[5],
            body: columns[6..].join(" "),
        }
    }

    fn route(&self) -> String {
        format!("{} {}", self.method, self.target.split('?').next().unwrap())
    }

    fn is_for_tokens(&self) -> bool {
        self.needs == "-" || self.needs.starts_with("token:")
    }

    /// `data` follows the transform, `6.4` is the gateway's masking, `plain` takes `reveal`,
    /// `id` names the token and `-` need not.
    fn check_shown(&self, transform: &str, reply: &Reply) {
        let context = format!("{} under {transform}: {reply:?}", self.route());
        if !self.is_for_tokens() || (self.shows == "plain" && transform != "reveal") {
            return assert_eq!(reply.status, 403, "{context}");
        }
        let forms = [VISA, "XXXXXXXXXXXX1019", "450875xxxxxx1019", "\"1019\""];
        let wanted = match (self.shows, transform) {
            ("data" | "plain", "reveal") => Some(forms[0]),
            ("data", "mask") => Some(forms[1]),
            ("6.4", "mask" | "reveal") => Some(forms[2]),
            _ => None,
        };
        assert!(reply.status < 300, "{context}");
        assert_eq!(forms.into_iter().find(|form| reply.text.contains(form)), wanted, "{context}");
        assert!(self.shows != "id" || reply.text.contains(TOKEN), "{context}");
    }
}

/// A tenant with one of everything that a route can name, and a second tenant beside it.
struct Scene {
    operator: Http,
    tenant: String,
    admin: Http,
    stranger: Http,
    /// The application whose rights change from call to call.
    subject: Http,
    subject_path: String,
    revoked: Http,
    managed: Value,
    session: String,
    token_permissions: Vec<String>,
    other_permissions: Vec<String>,
    contents: Vec<Value>,
}

impl Scene {
    fn new(operator: &Http) -> Self {
        let tenant = format!("t{}", operator.get("/healthz").header("vault-position"));
        let [admin, stranger] = [tenant.clone(), format!("{tenant}x")].map(|name| {
            let admin = operator.tenant(&name, json!({}));
            let properties = json!([{"name": "name", "data_type_name": "NAME"}]);
            let people = json!({"name": "people", "type": "PERSONS", "properties": properties});
            admin.post("/api/pvlt/1.0/ctl/collections", people).ok();
            admin
        });
        let object = json!({"fields": {"id": OBJECT, "name": OWNER}});
        let item = json!({"type": "randomized", "object": object, "store_object": true});
        let path = format!("{PEOPLE}/tokens?reason=Maintenance&transaction_id=batch");
        admin.post(&path, json!([item])).ok();
        let visa = with(card(VISA, 1, 2039), json!({"collection": "people"}));
        admin.publish(created(TOKEN, visa)).ok();

        let all = admin.get("/applications/key").ok();
        let create = |fields| admin.post("/applications", fields).expect(201);
        let subject = create(with(all.clone(), json!({"name": "subject"})));
        let subject_path = format!("/applications/{}", text(&subject["id"]));
        let rotated = admin.post(&format!("{subject_path}/regenerate"), json!({})).ok();
        let names = |list: &Value| serde_json::from_value(list.clone()).unwrap();
        let mut scene = Self {
            operator: operator.clone(),
            subject: admin.key(text(&rotated["key"])),
            revoked: admin.key(text(&subject["key"])),
            managed: create(
                json!({"name": "managed", "type": "private", "permissions": ["token:read"]}),
            ),
            token_permissions: names(&all["rules"][0]["permissions"]),
            other_permissions: names(&all["permissions"]),
            session: String::new(),
            contents: Vec::new(),
            tenant,
            admin,
            stranger,
            subject_path,
        };
        let session =
            scene.subject.send("POST", "/api/rest/version/100/merchant/subject/session", "");
        scene.session = text(&session.expect(201)["session"]["id"]).to_owned();
        scene.contents = scene.read_contents();
        scene
    }

    fn renew_if_changed(&mut self) {
        if self.read_contents() != self.contents {
            *self = Self::new(&self.operator);
        }
    }

    fn read_contents(&self) -> Vec<Value> {
        let get = |path: &str| self.admin.get(path).json;
        let mut applications = get("/applications")["data"].take();
        applications.as_array_mut().unwrap().retain(|listed| listed["name"] != "subject");
        vec![
            applications,
            self.admin.post("/vault/v1/search", json!({})).ok(),
            get("/vault/v1/tenants"),
            get("/api/pvlt/1.0/ctl/collections"),
            get(&format!("{PEOPLE}/objects?reason=Maintenance&options=unsafe")),
        ]
    }

    fn check_refusals(&self, row: &Row) {
        let check = |case: &str, caller: &Http, status: u16| {
            let reply = self.call(caller, row);
            let context = format!("{} with {case}: {reply:?}", row.route());
            assert_eq!(reply.status, status, "{context}");
            let sent = self.fill(&format!("{} {}", row.target, row.body), "");
            let ours = [TOKEN, OBJECT, OWNER, VISA, "2039-01", text(&self.managed["id"])];
            // An error may repeat an id, and a create its own data.
            let is_echo = |value: &str| sent.contains(value) && (status >= 400 || value == VISA);
            let leaked = ours.into_iter().find(|ours| reply.text.contains(ours) && !is_echo(ours));
            assert_eq!(leaked, None, "{context}");
        };
        check("no key", &Http::new(&self.admin.url), 401);
        check("a revoked key", &self.revoked, 401);
        check("another tenant", &self.stranger, row.other_tenant);

        let [plain, ruled] = [&self.other_permissions, &self.token_permissions].map(|held| {
            let is_needed = |name: &str| row.needs.split(',').any(|needed| needed == name);
            held.iter().filter(|name| !is_needed(name)).cloned().collect::<Vec<_>>()
        });
        self.give(&plain, "/", "reveal", &ruled);
        check("every other permission", &self.subject, if row.needs == "-" { 200 } else { 403 });
        self.give(&[], "/elsewhere/", "reveal", &self.token_permissions);
        check("another container", &self.subject, row.other_container);
        assert_eq!(self.read_contents(), self.contents, "{} let an outsider write", row.route());
    }

    fn give(&self, plain: &[String], container: &str, transform: &str, ruled: &[String]) {
        let rule = json!({"priority": 1, "container": container, "transform": transform, "permissions": ruled});
        let rights = json!({"name": "subject", "permissions": plain, "rules": [rule]});
        self.admin.put(&self.subject_path, rights).ok();
    }

    fn call(&self, caller: &Http, row: &Row) -> Reply {
        let own = caller.get("/applications/key").json;
        let merchant = own["name"].as_str().unwrap_or("subject");
        let mut target = self.fill(&row.target, merchant);
        if target.starts_with(PEOPLE) {
            target += if target.contains('?') { "&" } else { "?" };
            target += "reason=Maintenance";
        }
        let caller = caller.header("content-type", "application/merge-patch+json");
        caller.send(row.method, &target, self.fill(&row.body, merchant))
    }

    fn fill(&self, template: &str, merchant: &str) -> String {
        let values = [
            ("applications/{id}", &*format!("applications/{}", text(&self.managed["id"]))),
            ("objects/{id}", &format!("objects/{OBJECT}")),
            ("session/{id}", &format!("session/{}", self.session)),
            ("transaction_id/{id}", "transaction_id/batch"),
            ("{id}", TOKEN),
            ("{key_id}", text(&self.managed["keys"][0]["id"])),
            ("{name}", &self.tenant),
            ("{collection}", "people"),
            ("{version}", "100"),
            ("{merchant}", merchant),
            ("FUNDS", FUNDS),
            ("TOKEN", TOKEN),
            ("OWNER", OWNER),
            ("VISA", VISA),
        ]
        .map(|(name, value)| (name, value.to_owned()));
        values.iter().fold(template.to_owned(), |text, (name, value)| text.replace(name, value))
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
