//! What each route needs, and what it may show.

use super::TOKEN;
use crate::support::*;

/// The columns:
///
/// 1. The method, and the path as `/openapi.json` has it, with a query string if one is needed.
/// 2. The permissions of which the route needs one. `role` is a capability that only a role
///    gives, and `-` is nothing but a key. `inbox` needs a refused message, which `producers::inbox` makes.
///    `public` needs a public key.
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
POST   /vault/v1/tokens/lookup        token:read         200 200 data {"ids":["TOKEN"]}
POST   /vault/v1/revert               token:read         200 403 compared {"ids":["TOKEN"],"application_id":"00000000-0000-0000-0000-000000000000","since":"2020-01-01"}
POST   /vault/v1/subjects/hold        subject:hold       404 403 -    {"object_id":"PERSON","reason":"a case"}
POST   /vault/v1/subjects/release     subject:hold       404 403 -    {"object_id":"PERSON"}
POST   /vault/v1/export               token:search       200 200 data
POST   /vault/v1/subjects/report      token:read         404 404 data {"object_id":"PERSON"}
POST   /vault/v1/subjects/erase       token:delete       404 403 -    {"object_id":"PERSON"}
GET    /vault/v1/stats/expiry?of=card token:search       200 200 -
GET    /vault/v1/stats/count?by=type  token:search       200 200 -
GET    /vault/v1/indexes              token:search,index:manage 200 200 -
GET    /vault/v1/indexes/{name}       token:search,index:manage 404 200 -
PUT    /vault/v1/indexes/{name}       index:manage       201 403 -    {"expression":"{{ data.other }}"}
DELETE /vault/v1/indexes/{name}       index:manage       404 403 -
GET    /vault/v1/views                token:search,view:manage 200 200 -
GET    /vault/v1/views/{name}         token:search,view:manage 404 200 -
PUT    /vault/v1/views/{name}         view:manage        201 403 -    {"masks":{"card":"other"}}
DELETE /vault/v1/views/{name}         view:manage        404 403 -
POST   /vault/v1/sessions             token:read         201 403 -    {"rules":RULES}
GET    /vault/v1/changes              token:read         200 200 masked
GET    /vault/v1/subscriptions        subscription:read,subscription:manage 200 403 -
POST   /vault/v1/subscriptions        subscription:manage 201 403 -   {"name":"new","url":"HOOK"}
GET    /vault/v1/subscriptions/{name} subscription:read,subscription:manage 404 403 -
PATCH  /vault/v1/subscriptions/{name} subscription:manage 404 403 -   {"status":"paused"}
DELETE /vault/v1/subscriptions/{name} subscription:manage 404 403 -
GET    /vault/v1/issuers              application:read   200 403 -
GET    /vault/v1/issuers/{name}       application:read   404 403 -
PUT    /vault/v1/issuers/{name}       application:update 409 403 -    ISSUER
DELETE /vault/v1/issuers/{name}       application:update 404 403 -
GET    /vault/v1/caller               -                  200 200 -
POST   /vault/v1/interpret            token:search       200 200 -    {"text":"a name"}
GET    /vault/v1/status               -                  200 200 -
POST   /vault/v1/rebuild              vault:operate      403 403 -
GET    /vault/v1/audit                audit:read         200 403 -
GET    /vault/v1/inbox-key            -                  200 200 -
GET    /vault/v1/rejected             -                  200 200 -
POST   /vault/v1/rejected/{sequence}/retry inbox         404 404 -
DELETE /vault/v1/rejected/{sequence}  inbox              404 404 -
GET    /vault/v1/tenants              application:read   200 403 -
POST   /vault/v1/tenants              vault:operate      403 403 -    {"name":"another"}
PATCH  /vault/v1/tenants/{name}       application:update 404 403 -    {"settings":{"deduplicate_tokens":true}}
DELETE /vault/v1/tenants/{name}       vault:operate      403 403 -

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

POST   /sessions           public     403 403 -
POST   /sessions/authorize token:read 404 403 -    {"nonce":"NONCE","rules":RULES}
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
GET    /tenants/self                    -                  200 200 -
GET    /permissions                     -                  200 200 -
GET    /logs                            audit:read         200 403 -
GET    /logs/entity-types               audit:read         200 403 -

GET    /webhooks             subscription:read,subscription:manage 200 403 -
POST   /webhooks             subscription:manage 201 403 - {"name":"new","url":"HOOK","events":["token.deleted"]}
GET    /webhooks/{id}        subscription:read,subscription:manage 404 403 -
PUT    /webhooks/{id}        subscription:manage 404 403 - {"name":"new","url":"HOOK","events":["token.deleted"]}
DELETE /webhooks/{id}        subscription:manage 404 403 -
GET    /webhooks/event-types -                   200 200 -
GET    /ping                 -                   200 200 -

GET    /proxy         token:use 400 403 sent ["{{ TOKEN }}"]
POST   /proxy         token:use 400 403 sent ["{{ TOKEN }}"]
PUT    /proxy         token:use 400 403 sent ["{{ TOKEN }}"]
PATCH  /proxy         token:use 400 403 sent ["{{ TOKEN }}"]
DELETE /proxy         token:use 400 403 sent ["{{ TOKEN }}"]
GET    /proxy/{path}  token:use 400 403 sent ["{{ TOKEN }}"]
POST   /proxy/{path}  token:use 400 403 sent ["{{ TOKEN }}"]
PUT    /proxy/{path}  token:use 400 403 sent ["{{ TOKEN }}"]
PATCH  /proxy/{path}  token:use 400 403 sent ["{{ TOKEN }}"]
DELETE /proxy/{path}  token:use 400 403 sent ["{{ TOKEN }}"]

GET    /proxies      proxy:read   200 403 -
POST   /proxies      proxy:create 201 403 - {"name":"new","destination_url":"HOOK"}
GET    /proxies/{id} proxy:read   404 403 -
PUT    /proxies/{id} proxy:update 404 403 - {"name":"new","destination_url":"HOOK"}
PATCH  /proxies/{id} proxy:update 404 403 - {"name":"new"}
DELETE /proxies/{id} proxy:delete 404 403 -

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
PATCH  DATA/bulk/objects                  role 404 403 - [{"id":"OBJECT","name":"Bob"}]
DELETE DATA/bulk/objects                  role 404 403 - [{"id":"OBJECT"}]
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

GET    CONTROL/collections/{collection}/properties            role 200 403 -
GET    CONTROL/collections/{collection}/properties/{property} role 200 403 -
POST   CONTROL/collections/{collection}/properties/{property} role 200 403 - {"name":"age","data_type_name":"INTEGER","is_nullable":true}
DELETE CONTROL/collections/{collection}/properties/{property} role 200 403 -
GET    /api/pvlt/1.0/system/info/version                      -    200 200 -

GET    GATEWAY/tokenSearch?query={"EQ":["token","TOKEN"]} token:search 200 200 6.4
POST   GATEWAY/token        token:create              201 403 6.4 {"sourceOfFunds":FUNDS}
PUT    GATEWAY/token/{id}   token:update              400 403 6.4 {"sourceOfFunds":FUNDS}
GET    GATEWAY/token/{id}   token:read                400 403 6.4
DELETE GATEWAY/token/{id}   token:delete              400 403 -
POST   GATEWAY/session      token:create,token:update 201 201 -
GET    GATEWAY/session/{id} token:create,token:update 400 200 6.4
PUT    GATEWAY/session/{id} token:create,token:update 400 200 6.4 {"sourceOfFunds":FUNDS}
"#;

pub const VIEWED: &str = "what the view shows";

const BASES: [(&str, &str); 3] = [
    ("DATA", "/api/pvlt/1.0/data/collections/{collection}"),
    ("CONTROL", "/api/pvlt/1.0/ctl"),
    ("GATEWAY", "/api/rest/version/{version}/merchant/{merchant}"),
];

pub struct Row {
    pub method: &'static str,
    pub target: String,
    pub needs: &'static str,
    pub other_tenant: u16,
    pub other_container: u16,
    shows: &'static str,
    pub body: String,
}

impl Row {
    pub fn all() -> Vec<Self> {
        ROUTES.lines().filter(|line| !line.is_empty()).map(Self::parse).collect()
    }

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

    pub fn route(&self) -> String {
        format!("{} {}", self.method, self.target.split('?').next().unwrap())
    }

    pub fn is_for_tokens(&self) -> bool {
        self.needs == "-" || self.needs.starts_with("token:")
    }

    /// Under a view whose mask is `VIEWED`.
    pub fn check_viewed(&self, reply: &Reply) {
        if !["data", "masked", "sent"].contains(&self.shows) {
            return self.check_shown("mask", reply);
        }
        let has = |text| reply.text.contains(text);
        assert!(has(VIEWED) && !has(VISA) && !has("XXXX1019"), "{}: {reply:?}", self.route());
    }

    /// For a session of the token's owner, under `mask`.
    pub fn check_in_session(&self, reply: &Reply) {
        let route = self.route();
        let whole_applications =
            ["/changes", "/session", "/subjects/", "/applications/key", "/caller"];
        if whole_applications.iter().any(|part| route.contains(part)) {
            return assert_eq!(reply.status, 403, "{route} in a session: {reply:?}");
        }
        self.check_shown("mask", reply);
    }

    /// `data` follows the transform, `masked` does so up to `mask`, `6.4` is the gateway's masking,
    /// `plain` takes `reveal`, `sent` is the proxy's masked echo, `id` names the token and `-` need not.
    pub fn check_shown(&self, transform: &str, reply: &Reply) {
        let context = format!("{} under {transform}: {reply:?}", self.route());
        // A key may ask about its own messages, and these have none.
        if self.needs == "inbox" {
            return assert_eq!(reply.status, 404, "{context}");
        }
        if !self.is_for_tokens()
            || (["plain", "compared"].contains(&self.shows) && transform != "reveal")
        {
            return assert_eq!(reply.status, 403, "{context}");
        }
        let forms = [VISA, "XXXXXXXXXXXX1019", "450875xxxxxx1019", "\"1019\""];
        let wanted = match (self.shows, transform) {
            ("data" | "plain", "reveal") => Some(forms[0]),
            ("data", "mask") | ("masked" | "sent", "mask" | "reveal") => Some(forms[1]),
            ("6.4", "mask" | "reveal") => Some(forms[2]),
            _ => None,
        };
        assert!(reply.status < 300, "{context}");
        assert_eq!(forms.into_iter().find(|form| reply.text.contains(form)), wanted, "{context}");
        assert!(self.shows != "id" || reply.text.contains(TOKEN), "{context}");
    }
}
