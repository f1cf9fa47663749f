//! The bodies that create and update tokens.

use std::collections::BTreeMap;

use jiff::fmt::strtime;
use jiff::tz::Offset;
use serde::Deserialize;
use serde_json::Value;

use super::view::restriction_policy;
use crate::domain::json::{self, Json, present};
use crate::domain::{Error, Result, Timestamp, TokenType};
use crate::protocol::event::{Patch, TokenFields};
use crate::vault::NewToken;

/// Like the vendor, it ignores the fields that it does not know.
#[derive(Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct TokenRequest {
    id: Option<String>,
    #[serde(rename = "type")]
    kind: Option<TokenType>,
    #[serde(deserialize_with = "present")]
    data: Option<Value>,
    #[serde(skip)]
    data_text: Option<Json>,
    #[serde(deserialize_with = "present")]
    containers: Patch<Vec<String>>,
    #[serde(deserialize_with = "present")]
    metadata: Patch<BTreeMap<String, Option<String>>>,
    #[serde(deserialize_with = "present")]
    mask: Option<Value>,
    #[serde(deserialize_with = "present")]
    search_indexes: Patch<Vec<String>>,
    #[serde(deserialize_with = "present")]
    fingerprint_expression: Patch<String>,
    #[serde(deserialize_with = "present")]
    expires_at: Patch<String>,
    deduplicate_token: Option<bool>,
    privacy: Option<Privacy>,
    #[serde(deserialize_with = "present")]
    object_id: Patch<String>,
    #[serde(deserialize_with = "present")]
    collection: Patch<String>,
    #[serde(deserialize_with = "present")]
    subtenant: Patch<String>,
    #[serde(deserialize_with = "present")]
    tags: Patch<Vec<String>>,
    /// These are refused.
    token_intent_id: Option<Value>,
    encrypted: Option<Value>,
    owner_merchant_id: Option<Value>,
    container: Option<Value>,
    strategy: Option<Value>,
    scope: Option<Value>,
    if_revision: Option<Value>,
}

/// What containers were before they had that name.
#[derive(Default, PartialEq, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct Privacy {
    classification: Option<String>,
    impact_level: Option<String>,
    /// It must be what the token has anyway: `mask` if it has a mask, and else `redact`.
    restriction_policy: Option<String>,
}

impl TokenRequest {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let request: Self = json::parse(text)?;
        Ok(Self { data_text: Json::source_of(request.data.as_ref(), text, &["data"])?, ..request })
    }

    /// For a token of the type `token`, with this data and nothing else.
    pub fn generic(text: &[u8]) -> Result<Self> {
        let data = Some(json::parse(text)?);
        let data_text = Json::source_of(data.as_ref(), text, &[])?;
        Ok(Self { kind: Some(TokenType::Token), data, data_text, ..Self::default() })
    }

    pub fn into_new(mut self, path: &str) -> Result<NewToken> {
        let kind = self.kind.ok_or_else(|| Error::required("type").under(path))?;
        if let Some(privacy) = self.privacy.take() {
            self.obey(privacy, kind).map_err(|error| error.under("privacy").under(path))?;
        }
        let id = self.id.take();
        if id.as_deref() == Some("search") {
            return Err(Error::invalid("id", "is taken by the route /tokens/search").under(path));
        }
        let (fields, deduplicate) = self.into_fields().map_err(|error| error.under(path))?;
        Ok(NewToken { path: path.to_owned(), id, fields, deduplicate })
    }

    /// For the token with this id.
    pub fn into_patch(self, id: &str) -> Result<(TokenFields, Option<bool>)> {
        if self.id.as_ref().is_some_and(|given| given != id) {
            return Err(Error::invalid("id", "cannot change"));
        }
        if self.privacy.as_ref().is_some_and(|privacy| *privacy != Privacy::default()) {
            return Err(Error::invalid("privacy", "cannot be patched; set containers and mask"));
        }
        self.into_fields()
    }

    fn obey(&mut self, privacy: Privacy, kind: TokenType) -> Result<()> {
        let has_mask =
            self.mask.iter().any(|mask| !mask.is_null()) || kind.default_mask().is_some();
        let policy = restriction_policy(has_mask);
        if privacy.restriction_policy.is_some_and(|given| given != policy) {
            let cause = format!(
                "can only be {policy} for this token; to show more or less of it, set its mask, \
                 or give its container a rule with another transform"
            );
            return Err(Error::invalid("restriction_policy", cause));
        }
        let given = [privacy.classification, privacy.impact_level];
        let is_named = |path: &String| {
            let mut parts = path.split('/').skip(1).chain([""; 2]).zip(&given);
            parts.all(|(part, given)| given.as_ref().is_none_or(|it| it.eq_ignore_ascii_case(part)))
        };
        match self.containers.as_ref().and_then(Option::as_ref).filter(|it| !it.is_empty()) {
            Some(paths) if paths.iter().all(is_named) => {}
            Some(_) => {
                return Err(Error::invalid("", "names another container than containers does"));
            }
            None => {
                let mut default = kind.default_container().split('/').skip(1);
                let parts =
                    given.map(|it| it.or(default.next().map(str::to_owned)).unwrap_or_default());
                self.containers = Some(Some(vec![format!("/{}/", parts.join("/"))]));
            }
        }
        Ok(())
    }

    fn into_fields(self) -> Result<(TokenFields, Option<bool>)> {
        // Ignoring these would store something other than what the client meant.
        let refused = [
            ("token_intent_id", &self.token_intent_id, "send the data itself"),
            ("encrypted", &self.encrypted, "send the data itself"),
            ("owner_merchant_id", &self.owner_merchant_id, "give each merchant a container"),
            ("container", &self.container, "use containers"),
            ("strategy", &self.strategy, "publish an event"),
            ("scope", &self.scope, "publish an event"),
            ("if_revision", &self.if_revision, "use the header If-Match"),
        ];
        if let Some((field, _, remedy)) = refused.iter().find(|(_, given, _)| given.is_some()) {
            return Err(Error::invalid(*field, format!("is not supported here; {remedy}")));
        }
        let fields = TokenFields {
            object_id: self.object_id,
            collection: self.collection,
            subtenant: self.subtenant,
            tags: self.tags,
            kind: self.kind,
            data: self.data,
            data_text: self.data_text.map(Json::into_text),
            containers: self.containers,
            metadata: self.metadata,
            mask: self.mask,
            search_indexes: self.search_indexes,
            fingerprint_expression: self.fingerprint_expression,
            expires_at: self
                .expires_at
                .map(|text| text.as_deref().map(parse_expiry).transpose())
                .transpose()?,
            ..TokenFields::default()
        };
        Ok((fields, self.deduplicate_token))
    }
}

/// ISO 8601, or the American forms that the vendor also takes.
fn parse_expiry(text: &str) -> Result<Timestamp> {
    let american = |format| {
        let parsed = strtime::parse(format, text).ok()?;
        Timestamp::from_civil(parsed.to_datetime().ok()?, parsed.offset().unwrap_or(Offset::UTC))
            .filter(|time| time.civil().year() >= 1000)
    };
    let formats = [
        "%m/%d/%Y %I:%M:%S %p %:z",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%Y %H:%M:%S %:z",
        "%m/%d/%Y %H:%M:%S",
        "%m/%d/%Y",
    ];
    let parsed = text.parse().ok().or_else(|| formats.into_iter().find_map(american));
    parsed.ok_or_else(|| {
        Error::invalid(
            "expires_at",
            "must be a time such as 2030-08-26T19:23:57Z or 8/26/2030 7:23:57 PM -07:00",
        )
    })
}
