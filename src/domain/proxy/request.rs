//! What a pre-configured proxy does to a call: tokenizing its values, and adding headers.

use std::collections::BTreeMap;

use hyper::header::HeaderName;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::HOP_BY_HOP;
use super::location::Location;
use crate::domain::text::quotable;
use crate::domain::{Error, Result, TokenType};
use crate::expression;

/// What a header's expression can read beside `config`.
const VARIABLES: [&str; 5] = ["body", "method", "path", "query", "timestamp"];
/// The proxy must choose these.
const OWN_HEADERS: [&str; 3] = ["host", "accept-encoding", "range"];

const TOKEN_FIELDS: [&str; 14] = [
    "id",
    "type",
    "containers",
    "metadata",
    "mask",
    "search_indexes",
    "fingerprint_expression",
    "expires_at",
    "deduplicate_token",
    "privacy",
    "object_id",
    "collection",
    "subtenant",
    "tags",
];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
// A client's generator would give `Request.Transform` this type's own name.
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "InboundTransform"))]
#[serde(deny_unknown_fields)]
pub struct RequestTransform {
    /// Only `tokenize_json`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// It is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    options: Option<TokenizeOptions>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct TokenizeOptions {
    /// Such as `$.cards[*].number`.
    location: Option<String>,
    /// A token's fields, without `data`.
    token: Map<String, Value>,
    /// Lets a body pass that lacks the location.
    #[serde(skip_serializing_if = "Option::is_none")]
    optional: Option<bool>,
}

pub struct Tokenizing<'a> {
    pub location: Location,
    pub token: &'a Map<String, Value>,
    pub is_optional: bool,
}

impl RequestTransform {
    pub(super) fn checked(&self) -> Result<Tokenizing<'_>> {
        if self.kind.as_deref() != Some("tokenize_json")
            || self.code.iter().any(|it| !it.is_empty())
        {
            return Err(Error::invalid(
                "type",
                "must be tokenize_json; code transforms are not supported",
            ));
        }
        let TokenizeOptions { location, token, optional } =
            self.options.as_ref().ok_or_else(|| Error::required("options"))?;
        let kind = token.get("type").and_then(Value::as_str).and_then(TokenType::named);
        if kind.is_none() || token.contains_key("data") {
            let cause = "must have a token's type, and no data, since that comes from the body";
            return Err(Error::invalid("options.token", cause));
        }
        if let Some(name) = token.keys().find(|name| !TOKEN_FIELDS.contains(&name.as_str())) {
            let cause = format!("is none of {}", TOKEN_FIELDS.join(", "));
            return Err(Error::invalid(format!("options.token.{}", quotable(name)), cause));
        }
        let location = location.as_deref().unwrap_or_default().parse();
        let location = location.map_err(|cause| Error::invalid("options.location", cause))?;
        Ok(Tokenizing { location, token, is_optional: *optional == Some(true) })
    }
}

/// Whether a header's expression reads this entry of the configuration.
pub fn reads_entry(source: &str, name: &str) -> bool {
    expression::outputs(source)
        .into_iter()
        .any(|output| output.paths("config").iter().any(|path| *path == [name]))
}

/// A misspelt name would else give an empty text, and so a wrong signature.
pub fn check_header(name: &str, source: &str, config: &BTreeMap<String, String>) -> Result<()> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Err(Error::invalid(format!("request_headers.{}", quotable(name)), cause))
    };
    let is_free = |name: HeaderName| !HOP_BY_HOP.iter().chain(&OWN_HEADERS).any(|own| name == *own);
    if !name.parse().is_ok_and(is_free) {
        return refuse(&"is no header's name, or is one that the proxy sets itself");
    }
    if let Err(error) = expression::check(source) {
        return refuse(&error);
    }
    for output in expression::outputs(source) {
        let is_entry =
            |path: &Vec<String>| matches!(&path[..], [entry] if config.contains_key(entry));
        if !output.paths("config").iter().all(is_entry) {
            return refuse(&"names no entry of the configuration");
        }
        if output.reads_other_than(&[&VARIABLES[..], &["config"]].concat()) {
            return refuse(&format!("can read only config, {}", VARIABLES.join(", ")));
        }
    }
    Ok(())
}
