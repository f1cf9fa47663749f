//! Publishing and searching over HTTP.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;
use serde_json::json;

use super::error::{ClientError, UNUSABLE_KEY, read_reply};
use super::retry::{identified, with_retries};
use crate::backend::tls;
use crate::domain::limits::{PAGE_TOKENS_MAX, WAIT_SECONDS_MAX};
use crate::protocol::change::ChangePage;
use crate::protocol::event::Event;
use crate::protocol::names::{MIN_POSITION, POSITION};
use crate::protocol::published::Published;
use crate::protocol::view::{NodeStatus, SearchPage, TokenView};

pub(super) const EVENTS_PATH: &str = "/vault/v1/events";
const TIMEOUT: Duration = Duration::from_secs(60);

/// A connection to one vault, as one application. Clones share it.
///
/// It never reads older state than it has already seen, whichever node answers.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    authorization: HeaderValue,
    position: Arc<AtomicU64>,
}

impl Client {
    /// `url` is the server's root, such as `http://127.0.0.1:8420`.
    pub fn new(url: &str, api_key: &str) -> Result<Self, ClientError> {
        Self::build(url, api_key, None)
    }

    /// As [`Client::new`], trusting only the authorities in this PEM text.
    pub fn with_authority(url: &str, api_key: &str, pem: &[u8]) -> Result<Self, ClientError> {
        Self::build(url, api_key, Some(pem))
    }

    /// Stores up to 1,000 events, all or none.
    ///
    /// Events without an id are given one, so that the call can be repeated safely.
    pub async fn publish(&self, events: &[Event]) -> Result<Published, ClientError> {
        self.publish_json(json!(identified(events)).to_string().into(), true).await
    }

    /// One page of up to `limit` tokens. `cursor` is the `next` of the page before.
    pub async fn search(
        &self,
        query: &str,
        limit: usize,
        cursor: Option<&str>,
    ) -> Result<SearchPage, ClientError> {
        let body = json!({"query": query, "limit": limit, "cursor": cursor}).to_string();
        self.send(Method::POST, "/vault/v1/search", body.into(), true).await
    }

    /// Every match, newest first, fetched a page at a time.
    pub fn search_all<'a>(
        &'a self,
        query: &'a str,
    ) -> impl Stream<Item = Result<TokenView, ClientError>> + 'a {
        let pages =
            stream::try_unfold(Some(None), move |cursor: Option<Option<String>>| async move {
                let Some(cursor) = cursor else { return Ok(None) };
                let page = self.search(query, PAGE_TOKENS_MAX, cursor.as_deref()).await?;
                Ok(Some((stream::iter(page.tokens.into_iter().map(Ok)), page.next.map(Some))))
            });
        pages.try_flatten()
    }

    /// Up to 1,000 changes to the tokens that this application may read, in the log's order.
    ///
    /// `cursor` is the `next` of the page before, `"now"` for the log's end, or `None` for its start.
    /// If there is no change yet, the call waits for one: `wait` in whole seconds, and 30 s at most.
    pub async fn changes(
        &self,
        cursor: Option<&str>,
        wait: Duration,
    ) -> Result<ChangePage, ClientError> {
        self.changes_as(cursor, wait).await
    }

    /// How far the node that answers has come.
    pub async fn status(&self) -> Result<NodeStatus, ClientError> {
        self.send(Method::GET, "/vault/v1/status", Bytes::new(), true).await
    }

    /// The public key for [`Producer::enqueue`](super::Producer::enqueue), in base64.
    /// It never changes, so keep it with your settings.
    pub async fn inbox_key(&self) -> Result<String, ClientError> {
        #[derive(serde::Deserialize)]
        struct Reply {
            public_key: String,
        }
        self.send(Method::GET, "/vault/v1/inbox-key", Bytes::new(), true)
            .await
            .map(|reply: Reply| reply.public_key)
    }

    /// Makes later calls wait until their node has reached this position, such as another client's write.
    pub fn observe(&self, position: u64) {
        self.position.fetch_max(position, Ordering::Relaxed);
    }

    pub(crate) async fn changes_as<T: DeserializeOwned>(
        &self,
        cursor: Option<&str>,
        wait: Duration,
    ) -> Result<T, ClientError> {
        let cursor = utf8_percent_encode(cursor.unwrap_or_default(), NON_ALPHANUMERIC);
        let wait = wait.as_secs().min(WAIT_SECONDS_MAX);
        let path = format!("/vault/v1/changes?limit={PAGE_TOKENS_MAX}&wait={wait}&cursor={cursor}");
        self.send(Method::GET, &path, Bytes::new(), true).await
    }

    pub(crate) async fn publish_json(
        &self,
        events: Bytes,
        is_repeatable: bool,
    ) -> Result<Published, ClientError> {
        self.send(Method::POST, EVENTS_PATH, events, is_repeatable).await
    }

    pub(crate) async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        is_repeatable: bool,
    ) -> Result<T, ClientError> {
        let attempt = || self.answer_to(self.request(method.clone(), path).body(body.clone()));
        with_retries(is_repeatable, attempt).await
    }

    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{}{path}", self.url))
            .header(AUTHORIZATION, &self.authorization)
            .header(CONTENT_TYPE, "application/json")
            .header(MIN_POSITION, self.position.load(Ordering::Relaxed))
    }

    pub(super) async fn answer_to<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
    ) -> Result<T, ClientError> {
        let reply = request.send().await.map_err(ClientError::transport)?;
        let position =
            reply.headers().get(POSITION).and_then(|value| value.to_str().ok()?.parse().ok());
        self.observe(position.unwrap_or(0));
        let status = reply.status().as_u16();
        read_reply(status, &reply.bytes().await.map_err(ClientError::transport)?)
    }

    fn build(url: &str, api_key: &str, authority: Option<&[u8]>) -> Result<Self, ClientError> {
        let parsed =
            reqwest::Url::parse(url).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let parsed = parsed
            .ok_or_else(|| ClientError::setup("the URL must look like http://127.0.0.1:8420"))?;
        let mut authorization = HeaderValue::from_str(&format!("Bearer {}", api_key.trim()))
            .map_err(|_| ClientError::setup(UNUSABLE_KEY))?;
        authorization.set_sensitive(true);
        tls::install_provider();
        let mut http =
            reqwest::Client::builder().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none());
        if parsed.scheme() == "http" {
            // A proxy would see secrets in the clear, and plain HTTP needs no system certificates.
            http = http.no_proxy().tls_certs_only([]);
        } else if let Some(pem) = authority {
            http = http.tls_certs_only(
                reqwest::Certificate::from_pem_bundle(pem).map_err(ClientError::setup)?,
            );
        }
        let url = url.trim_end_matches('/').to_owned();
        Ok(Self {
            http: http.build().map_err(ClientError::setup)?,
            url,
            authorization,
            position: Arc::default(),
        })
    }
}
