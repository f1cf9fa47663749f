//! A token as an event.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::domain::application::Transform;
use crate::domain::json::Json;
use crate::domain::token::{DEFAULT_SCOPE, PaymentStatus, Strategy};
use crate::domain::{Timestamp, TokenType};
use crate::protocol::event::{EventType, Usage};
use crate::protocol::state::TokenState;
use crate::vault::Shown;

/// A `token.created` whose JSON stays text.
#[derive(Serialize)]
pub struct Created<'a> {
    id: String,
    #[serde(rename = "type")]
    kind: EventType,
    token_id: &'a str,
    occurred_at: Timestamp,
    token: Fields<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<TokenState>,
}

#[derive(Serialize)]
struct Fields<'a> {
    #[serde(rename = "type")]
    kind: TokenType,
    #[serde(flatten)]
    data: Data<'a>,
    containers: &'a [String],
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    metadata: &'a BTreeMap<String, String>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    tags: &'a [String],
    collection: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    object_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subtenant: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    strategy: Option<Strategy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    search_indexes: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mask: Option<&'a Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fingerprint_expression: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<PaymentStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    usage: Option<Usage>,
}

/// A mask has a name of its own, so that no vault takes it for the secret.
#[derive(Serialize)]
enum Data<'a> {
    #[serde(rename = "data")]
    Plain(Option<Json<&'a str>>),
    #[serde(rename = "masked_data")]
    Masked(Option<Json<&'a str>>),
}

pub fn token_created(id: String, shown: &Shown) -> Created<'_> {
    let (token, record) = (&shown.token, &shown.token.records[0]);
    let is_plain = shown.transform() == Transform::Reveal;
    let fields = Fields {
        kind: token.kind,
        data: if is_plain { Data::Plain(shown.data()) } else { Data::Masked(shown.data()) },
        containers: &token.containers,
        metadata: &token.metadata,
        tags: &record.tags,
        collection: &record.collection,
        object_id: record.object_id.as_deref(),
        subtenant: record.subtenant.as_deref(),
        expires_at: record.expires_at,
        strategy: Some(token.strategy).filter(|strategy| *strategy != Strategy::default()),
        scope: Some(token.scope.as_str()).filter(|scope| *scope != DEFAULT_SCOPE),
        search_indexes: token.expressions.search_indexes.as_deref(),
        mask: token.expressions.mask.as_ref(),
        fingerprint_expression: token.expressions.fingerprint.as_deref(),
        status: Some(token.payment.status).filter(|status| *status != PaymentStatus::Valid),
        usage: token.payment.last_used.map(|at| Usage { last_used: Some(at) }),
    };
    Created {
        id,
        kind: EventType::TokenCreated,
        token_id: &token.id,
        occurred_at: token.created.at,
        token: fields,
        state: token.state(),
    }
}
