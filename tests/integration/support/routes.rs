//! Calls of the vault's routes that many tests make.

use std::ops::Range;

use itertools::Itertools;
use serde_json::{Value, json};

use super::{Http, Reply, created, each, patiently, wait_until, with};

impl Http {
    pub fn publish(&self, events: Value) -> Reply {
        self.post("/vault/v1/events", events)
    }

    /// Stores tokens `t{n}` with data `value {n}`, 500 to a commit.
    pub fn load(&self, numbers: Range<usize>) {
        let create = |n| {
            let token = json!({"data": format!("value {n}"), "tags": [format!("mod{}", n % 7)]});
            created(&format!("t{n}"), token)
        };
        for batch in &numbers.chunks(500) {
            self.publish(batch.map(create).collect()).ok();
        }
    }

    pub fn search(&self, request: Value) -> Reply {
        self.post("/vault/v1/search", request)
    }

    /// The ids that a native search finds, newest first.
    #[track_caller]
    pub fn find(&self, query: &str) -> Vec<String> {
        each(&self.search(json!({"query": query, "limit": 1000})).ok()["tokens"], "id")
    }

    #[track_caller]
    pub fn token(&self, id: &str) -> Value {
        self.get(&format!("/vault/v1/tokens/{id}")).ok()
    }

    /// Creates an application, and gives a client with its key.
    #[track_caller]
    pub fn application(&self, fields: Value) -> Self {
        let fields = with(json!({"name": "app", "type": "private"}), fields);
        self.key(self.post("/applications", fields).expect(201)["key"].as_str().unwrap())
    }

    /// Starts a session, and gives a client with its key.
    #[track_caller]
    pub fn session(&self, fields: Value) -> Self {
        self.key(
            self.post("/vault/v1/sessions", fields).expect(201)["session_key"].as_str().unwrap(),
        )
    }

    #[track_caller]
    pub fn define_view(&self, name: &str, masks: Value) {
        let reply = self.put(&format!("/vault/v1/views/{name}"), json!({"masks": masks}));
        assert!(reply.status < 300, "{}", reply.text);
    }

    /// Creates a tenant, and gives a client with its admin's key.
    #[track_caller]
    pub fn tenant(&self, name: &str, settings: Value) -> Self {
        let made = self.post("/vault/v1/tenants", json!({"name": name, "settings": settings}));
        self.key(made.expect(201)["admin_key"].as_str().unwrap())
    }

    #[track_caller]
    pub fn vault_status(&self) -> Value {
        self.get("/vault/v1/status").ok()
    }

    /// Defines an index, and gives it once it is ready.
    #[track_caller]
    pub fn define(&self, name: &str, fields: Value) -> Value {
        let reply = self.put(&format!("/vault/v1/indexes/{name}"), fields);
        assert!(reply.status < 300, "{}", reply.text);
        self.ready_index(name)
    }

    pub fn ready_index(&self, name: &str) -> Value {
        let index = || self.get(&format!("/vault/v1/indexes/{name}")).json;
        super::eventually("the index", || Some(index()).filter(|index| index["status"] == "ready"))
    }

    /// The feed from there to the log's end, and the cursor after it.
    #[track_caller]
    pub fn changes_after(&self, cursor: &str) -> (Vec<Value>, String) {
        let (mut changes, mut cursor) = (Vec::new(), cursor.to_owned());
        loop {
            let path = format!("/vault/v1/changes?limit=1000&cursor={cursor}");
            let page = patiently(|| self.get(&path)).ok();
            changes.extend_from_slice(page["changes"].as_array().unwrap());
            cursor = page["next"].as_str().unwrap().to_owned();
            if page["more"] == false {
                return (changes, cursor);
            }
        }
    }

    #[track_caller]
    pub fn subscribe(&self, name: &str, fields: Value) -> Value {
        self.post("/vault/v1/subscriptions", with(json!({"name": name}), fields)).expect(201)
    }

    pub fn wait_for_erasures(&self) {
        wait_until("every erasure", || self.vault_status()["erasures_pending"] == 0);
    }

    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics").text;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    }
}
