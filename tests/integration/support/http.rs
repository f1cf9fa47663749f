//! A blocking client that shows replies as they are.

use std::sync::LazyLock;

use reqwest::blocking::{Client, ClientBuilder};
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

static PLAIN: LazyLock<Client> =
    LazyLock::new(|| Http::builder().tls_certs_only([]).build().unwrap());

#[derive(Clone)]
pub struct Http {
    pub url: String,
    pub client: Client,
    headers: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub json: Value,
}

impl Http {
    pub fn new(url: &str) -> Self {
        Self { url: url.to_owned(), client: PLAIN.clone(), headers: Vec::new() }
    }

    pub fn builder() -> ClientBuilder {
        #[allow(deprecated, reason = "the provider that the product uses")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Client::builder().no_proxy().pool_max_idle_per_host(0)
    }

    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut next = self.clone();
        next.headers.retain(|(known, _)| known != name);
        next.headers.push((name.to_owned(), value.to_owned()));
        next
    }

    pub fn key(&self, key: &str) -> Self {
        self.header("authorization", &format!("Bearer {key}"))
    }

    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        body: impl Into<Vec<u8>>,
    ) -> reqwest::Result<Reply> {
        let request = self.client.request(method.parse().unwrap(), format!("{}{path}", self.url));
        let reply = self
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(name, value))
            .body(body.into())
            .send()?;
        let (status, headers, text) =
            (reply.status().as_u16(), reply.headers().clone(), reply.text()?);
        Ok(Reply { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text })
    }

    pub fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.try_send(method, path, body).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string())
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string())
    }

    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.header("content-type", "application/merge-patch+json").send(
            "PATCH",
            path,
            body.to_string(),
        )
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "")
    }

    pub fn publish(&self, events: Value) -> Reply {
        self.post("/vault/v1/events", events)
    }

    /// The ids that a native search finds, newest first.
    #[track_caller]
    pub fn find(&self, query: &str) -> Vec<String> {
        super::each(
            &self.post("/vault/v1/search", json!({"query": query, "limit": 1000})).ok()["tokens"],
            "id",
        )
    }

    #[track_caller]
    pub fn token(&self, id: &str) -> Value {
        self.get(&format!("/vault/v1/tokens/{id}")).ok()
    }

    /// Creates an application, and gives a client with its key.
    #[track_caller]
    pub fn application(&self, fields: Value) -> Self {
        let fields = super::with(json!({"name": "app", "type": "private"}), fields);
        self.key(self.post("/applications", fields).expect(201)["key"].as_str().unwrap())
    }

    /// Creates a tenant, and gives a client with its admin's key.
    #[track_caller]
    pub fn tenant(&self, name: &str, settings: Value) -> Self {
        self.key(
            self.post("/vault/v1/tenants", json!({"name": name, "settings": settings})).expect(201)
                ["admin_key"]
                .as_str()
                .unwrap(),
        )
    }

    pub fn api_key(&self) -> &str {
        let (_, value) = self.headers.iter().find(|(name, _)| name == "authorization").unwrap();
        value.trim_start_matches("Bearer ")
    }
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        self.expect(200)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}
