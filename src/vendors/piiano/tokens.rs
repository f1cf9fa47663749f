//! The routes that write tokens.

use axum::http::StatusCode;
use axum::response::Response;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::objects::packed;
use super::request::{ARCHIVED, DataRequest};
use super::store;
use super::store::{Expiry, RecordChange, Source, TokenizeItem, TokenizeOptions, UniqueTags};
use crate::access::Capability;
use crate::api::http::call::Call;
use crate::api::http::reply::{empty, json};
use crate::domain::json::or_default;
use crate::domain::text::is_slug;
use crate::domain::token::Strategy;
use crate::domain::{Error, Result};

const WRITER: &[Capability] = &[Capability::TokensWriter];

#[derive(Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "TokenizeItem"))]
#[serde(default, deny_unknown_fields)]
pub struct Item {
    #[serde(rename = "type")]
    strategy: Option<Strategy>,
    object: Option<InputObject>,
    #[serde(deserialize_with = "or_default")]
    props: Vec<String>,
    #[serde(deserialize_with = "or_default")]
    tags: Vec<String>,
    #[serde(deserialize_with = "or_default")]
    ensure_unique_tenant_tags: Vec<String>,
    scope: Option<String>,
    token_id: Option<String>,
    #[serde(deserialize_with = "or_default")]
    store_object: bool,
    fptemplate: Option<String>,
    #[serde(deserialize_with = "or_default")]
    fpprops: Vec<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct InputObject {
    id: Option<String>,
    #[cfg_attr(test, schemars(with = "Option<crate::domain::object::Fields>"))]
    fields: Option<Box<RawValue>>,
    request_index: Option<usize>,
    encrypted: Option<Value>,
}

#[derive(Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "TokenUpdate"))]
#[serde(default, deny_unknown_fields)]
pub struct Update {
    tags: Option<Vec<String>>,
    #[serde(deserialize_with = "or_default")]
    ensure_unique_tenant_tags: Vec<String>,
    object: Option<InputObject>,
    #[serde(deserialize_with = "or_default")]
    props: Vec<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Tokenized {
    token_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    object_id: Option<String>,
}

pub async fn tokenize(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[])?;
    let items = call.json_items(|item: Item| Ok((item.store_object, item.into_checked()?)))?;
    let (stores, items): (Vec<_>, Vec<_>) = items.into_iter().unzip();
    let options = TokenizeOptions {
        expiry: request.expiry()?,
        default_expiry: call.service.piiano.default_token_life.map_or(Expiry::Never, Expiry::After),
        transaction_id: request.params.get("transaction_id").map(str::to_owned),
        transaction_expiry: call
            .service
            .piiano
            .transaction_retention
            .map_or(Expiry::Never, Expiry::After),
    };
    let made = store::tokenize(call.vault(), &request.caller, request.area, items, options).await?;
    let replies = made.into_iter().zip(stores).map(|((token_id, object_id), stored)| Tokenized {
        token_id,
        object_id: object_id.filter(|_| stored),
    });
    json(&replies.collect::<Vec<_>>())
}

pub async fn update(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let Update { tags, ensure_unique_tenant_tags: unique_tags, object, props } = call.json()?;
    let unique_tags = UniqueTags::among(unique_tags, tags.as_deref().unwrap_or_default())?;
    let value =
        object.map(|object| object.into_source(false)).transpose()?.map(|source| (source, props));
    let change = RecordChange { tags, unique_tags, expiry: request.expiry()?, value };
    store::update_records(
        call.vault(),
        &request.caller,
        request.area.clone(),
        request.selector(),
        change,
    )
    .await?;
    empty(StatusCode::OK)
}

pub async fn delete(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let subtenant = request.params.get("tenant_id").map(str::to_owned);
    store::delete_records(
        call.vault(),
        &request.caller,
        request.area.clone(),
        request.selector(),
        subtenant,
    )
    .await?;
    empty(StatusCode::OK)
}

pub async fn rotate(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[])?;
    let ids = Some(request.list("token_ids"))
        .filter(|ids| !ids.is_empty())
        .ok_or_else(|| Error::required("token_ids"))?;
    json(&store::rotate(call.vault(), &request.caller, request.area, ids).await?)
}

impl Item {
    fn into_checked(mut self) -> Result<TokenizeItem> {
        let strategy = self.strategy.ok_or_else(|| Error::required("type"))?;
        let source = self
            .object
            .take()
            .ok_or_else(|| Error::required("object"))?
            .into_source(self.store_object)?;
        let unique_tags = UniqueTags::among(self.ensure_unique_tenant_tags.clone(), &self.tags)?;
        if self.token_id.as_ref().is_some_and(|id| !is_slug(id, 1..=128)) {
            return Err(Error::invalid("token_id", "must be 1 to 128 letters, digits, - or _"));
        }
        let card_property = self.card_property()?;
        Ok(TokenizeItem {
            strategy,
            source,
            props: self.props.into_iter().unique().collect(),
            tags: self.tags,
            unique_tags,
            scope: self.scope.filter(|scope| !scope.is_empty()),
            token_id: self.token_id,
            card_property,
        })
    }

    fn card_property(&self) -> Result<Option<String>> {
        match (self.fptemplate.as_deref().unwrap_or_default(), &self.fpprops[..]) {
            ("", []) => Ok(None),
            _ if self.token_id.is_some() => {
                Err(Error::invalid("token_id", "cannot be given with fptemplate or fpprops"))
            }
            ("primary_account_number", [name]) => Ok(Some(name.clone())),
            _ => Err(Error::invalid(
                "fptemplate",
                "must be primary_account_number, with one property in fpprops",
            )),
        }
    }
}

impl InputObject {
    fn into_source(self, store: bool) -> Result<Source> {
        match (self.id, self.fields, self.request_index, self.encrypted) {
            (None, Some(fields), None, None) => {
                let fields = packed(fields.get().as_bytes());
                Ok(Source::Given {
                    fields: fields.map_err(|error| error.under("object.fields"))?,
                    store,
                })
            }
            (.., Some(_)) => {
                Err(Error::invalid("object.encrypted", "is not supported; send fields"))
            }
            _ if store => Err(Error::invalid("store_object", "needs an object with fields alone")),
            (Some(id), None, None, None) => Ok(Source::Stored(id)),
            (None, None, Some(index), None) => Ok(Source::Item(index)),
            _ => Err(Error::invalid(
                "object",
                "must have exactly one of id, fields and request_index",
            )),
        }
    }
}
