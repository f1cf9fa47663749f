//! Looks up the token that each cell names.

use std::collections::HashMap;

use anyhow::Result;
use itertools::Itertools;
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::{Hole, Record, Rewritten, Source, Values};
use crate::client::{Client, ClientError};
use crate::domain::TokenType;
use crate::domain::json::Json;
use crate::protocol::view::TokenStatus;
use crate::transfer::upload::{EventRow, RowPlace, Sink, UploadTally};

const MISSING: &str = "names no token that this key may see in plain";

struct Lookups<'a> {
    client: &'a Client,
    values: &'a Values,
}

#[derive(Deserialize)]
struct Found {
    tokens: Vec<Token>,
}

#[derive(Deserialize)]
struct Token {
    id: String,
    #[serde(rename = "type", deserialize_with = "TokenType::or_unknown")]
    kind: TokenType,
    status: TokenStatus,
    data: Option<Box<RawValue>>,
}

pub async fn detokenize(
    client: &Client,
    source: Source,
    keeps_formulas: bool,
    print: impl FnMut(&str) -> Result<()>,
) -> Result<Rewritten> {
    let values = Values::default();
    let ask = |_: &RowPlace, _: &Record, hole: &Hole| Ok(hole.cell.text.clone());
    source.rewrite(ask, (Lookups { client, values: &values }, &values), keeps_formulas, print).await
}

impl Sink<u64> for Lookups<'_> {
    async fn store(
        &mut self,
        batch: Vec<EventRow<u64>>,
        _: &[&[EventRow<u64>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        let ids = batch.iter().map(|cell| &cell.event).unique().collect_vec();
        let (mut found, mut parts) =
            (HashMap::new(), Vec::from_iter((!ids.is_empty()).then_some(&ids[..])));
        while let Some(part) = parts.pop() {
            let request = json!({"ids": part, "transform": "reveal"}).to_string().into();
            match self
                .client
                .send::<Found>(Method::POST, "/vault/v1/tokens/lookup", request, true)
                .await
            {
                Err(ClientError::Refused { status: 413, .. }) if part.len() > 1 => {
                    parts.extend(part.chunks(part.len() / 2))
                }
                reply => found.extend(
                    reply?
                        .tokens
                        .into_iter()
                        .map(|it| (it.value(), it.id))
                        .map(|(value, id)| (id, value)),
                ),
            }
        }
        for EventRow { place, event: id, note } in batch {
            match found.get(&id).cloned().unwrap_or(Err(MISSING)) {
                Ok(value) => _ = self.values.borrow_mut().insert(note, Ok(value)),
                Err(cause) => tally.refuse(place, cause),
            }
        }
        Ok(())
    }
}

impl Token {
    /// Of a card, that is its number.
    fn value(&self) -> Result<Json, &'static str> {
        if self.status != TokenStatus::Active {
            return Err("names a token that is archived or has expired");
        }
        let data =
            Json::from(self.data.as_deref().ok_or("names a token whose data is not stored")?);
        let is_card = self.kind.is_card() || self.kind == TokenType::GiftCard;
        Ok(data
            .members()
            .filter(|_| is_card)
            .and_then(|mut members| members.remove("number"))
            .unwrap_or(data))
    }
}
