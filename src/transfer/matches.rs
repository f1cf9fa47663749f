//! Makes an event for each token that a search finds, on condition of the revision that it found.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::upload::{self, EventRow, Row, RowPlace};
use crate::client::Client;
use crate::domain::json::{Json, Members, merge_patch};
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::protocol::event::EventType;

/// A patch of only these changes no owner's part in a shared token for another's.
const OWNERLESS: [&str; 2] = ["add_tags", "remove_tags"];

pub struct BulkChange {
    pub kind: EventType,
    /// Empty unless it is an update.
    pub patch: Members,
    pub for_all_owners: bool,
}

/// A search, from its first page on.
pub struct Matches {
    client: Client,
    request: Value,
    page: Option<Page>,
    pub total: u64,
    pub warnings: Value,
}

#[derive(Deserialize)]
struct Page {
    total: u64,
    tokens: Vec<Box<RawValue>>,
    next: Option<String>,
    #[serde(default)]
    warnings: Value,
}

impl Matches {
    pub async fn of(client: &Client, query: &str) -> Result<Self> {
        ensure!(
            !query.trim().is_empty(),
            "the query is empty; to mean every active token, give status:active"
        );
        let request = json!({"query": query, "limit": PAGE_TOKENS_MAX, "transform": "redact"});
        let mut page = search(client, &request).await?;
        Ok(Self {
            client: client.clone(),
            request,
            total: page.total,
            warnings: page.warnings.take(),
            page: Some(page),
        })
    }

    /// Pages go from the newest token to the oldest, so no change moves a token to a later one.
    pub fn rows(mut self, change: BulkChange) -> impl Iterator<Item = Result<Row<()>>> + Send {
        upload::paged(async move || {
            let page = match self.page.take() {
                Some(first) => first,
                None if self.request["cursor"].is_null() => return Ok(None),
                None => search(&self.client, &self.request).await?,
            };
            self.request["cursor"] = page.next.into();
            page.tokens.iter().map(|token| change.row(token)).collect::<Result<_>>().map(Some)
        })
    }
}

async fn search(client: &Client, request: &Value) -> Result<Page> {
    Ok(client.send(Method::POST, "/vault/v1/search", request.to_string().into(), true).await?)
}

impl BulkChange {
    fn row(&self, token: &RawValue) -> Result<Row<()>> {
        let token: BTreeMap<&str, &RawValue> = serde_json::from_str(token.get())?;
        let member = |name: &str| token.get(name).map_or("null", |json| json.get());
        let (place, is_shared) = (
            RowPlace::token(&serde_json::from_str::<String>(member("id"))?),
            token.contains_key("records"),
        );
        if !is_shared && self.is_done(&member) {
            return Ok(Row::Skipped);
        }
        let is_ownerless =
            !self.patch.is_empty() && self.patch.keys().all(|it| OWNERLESS.contains(&it.as_str()));
        if is_shared && !is_ownerless && !self.for_all_owners {
            return Ok(Row::Bad(
                place,
                "several objects share it; add --for-all-owners to change it for them all".into(),
            ));
        }
        let rest = match self.kind {
            EventType::TokenUpdated => format!(
                r#","for_all_owners":{},"token":{}"#,
                self.for_all_owners,
                Json::object(&self.patch).text()
            ),
            _ => String::new(),
        };
        let (kind, id, revision) = (json!(self.kind), member("id"), member("revision"));
        let event = format!(r#"{{"type":{kind},"token_id":{id},"if_revision":{revision}{rest}}}"#);
        Ok(Row::Event(EventRow { place, event, note: () }))
    }

    /// Whether the token shows that it needs no event, as after an earlier run.
    fn is_done<'a>(&self, member: &impl Fn(&str) -> &'a str) -> bool {
        let value = |name: &str| member(name).parse::<Value>().unwrap_or_default();
        let holds = |(name, change): (&String, &Json)| {
            let (change, tags) =
                (change.value(), || value("tags").as_array().cloned().unwrap_or_default());
            let mut named = change.as_array().into_iter().flatten();
            match name.as_str() {
                "add_tags" => named.all(|tag| tags().contains(tag)),
                "remove_tags" => !named.any(|tag| tags().contains(tag)),
                "metadata" => {
                    let mut merged = value(name);
                    merge_patch(&mut merged, change);
                    merged == value(name)
                }
                "containers" | "tags" | "collection" | "object_id" | "subtenant" | "expires_at" => {
                    value(name) == change
                }
                _ => false,
            }
        };
        match self.kind {
            EventType::TokenUpdated => self.patch.iter().all(holds),
            EventType::TokenArchived => member("archived_at") != "null",
            EventType::TokenRestored => member("status") == r#""active""#,
            _ => false,
        }
    }
}
