//! A blocking client that shows replies as they are.

use std::sync::LazyLock;

use reqwest::blocking::{Client, ClientBuilder};
use reqwest::header::HeaderMap;
use serde_json::Value;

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
        Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(0)
    }

    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut next = self.clone();
        next.headers.retain(|(known, _)| known != name);
        next.headers.push((name.to_owned(), value.to_owned()));
        next
    }

    /// The same client, with another base for its paths.
    pub fn at(&self, url: &str) -> Self {
        Self { url: url.to_owned(), ..self.clone() }
    }

    pub fn address(&self) -> &str {
        self.url.split('/').nth(2).unwrap()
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
        let mut request =
            self.client.request(method.parse().unwrap(), format!("{}{path}", self.url));
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let reply = request.body(body.into()).send()?;
        let (status, headers) = (reply.status().as_u16(), reply.headers().clone());
        let text = reply.text()?;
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
        let typed = self.header("content-type", "application/merge-patch+json");
        typed.send("PATCH", path, body.to_string())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "")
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
