//! What every request and every successful reply have in common.

use std::ops::RangeInclusive;

use axum::http::StatusCode;
use itertools::Itertools;
use serde::Serialize;
use serde_json::Value;

use super::errors::UNSUPPORTED;
use super::fields::{API_OPERATION, CORRELATION_ID, SENSITIVE_DATA};
use crate::api::http::call::Call;
use crate::api::http::params::Params;
use crate::domain::text::{check_length, quotable};
use crate::domain::{Error, Fault, Result};
use crate::expression::text_of;

pub const VERSIONS: RangeInclusive<u32> = 32..=100;
/// Every route takes these, up to the vendor's lengths.
const COMMON_FIELDS: [(&str, usize); 2] = [(CORRELATION_ID, 100), (SENSITIVE_DATA, 50)];

/// One call whose version, merchant and parameter names have been checked.
pub struct Exchange {
    pub call: Call,
    pub version: u32,
    pub params: Params,
    pub body: Value,
}

pub type Answer<T> = Result<(StatusCode, T)>;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "{T}Reply"))]
#[serde(rename_all = "camelCase")]
pub struct Success<T> {
    #[serde(flatten)]
    body: T,
    result: Succeeded,
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation_id: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Succeeded {
    Success,
}

impl Exchange {
    pub fn read(call: Call, version: u32, parameters: &[&str]) -> Result<Self> {
        if call.path("merchant") != call.caller.application.name {
            return Err(Error::Unauthenticated);
        }
        let is_known = |name: &str| {
            parameters.contains(&name) || COMMON_FIELDS.iter().any(|(common, _)| *common == name)
        };
        let params = call.params();
        if let Some((name, _)) = params.iter().find(|(name, _)| !is_known(name)) {
            let quoted = name.split('.').take(8).map(quotable).join(".");
            return Err(Error::invalid(quoted, Fault::UNKNOWN));
        }
        Ok(Self { body: call.json()?, call, version, params })
    }

    pub fn check_common_fields(&self) -> Result<()> {
        COMMON_FIELDS.into_iter().try_for_each(|(name, chars_max)| {
            self.given(name).map_or(Ok(()), |text| check_length(name, &text, chars_max))
        })
    }

    /// The vendor serves other operations on the same routes, such as starting a hosted checkout.
    pub fn check_operation(&self, served: &str) -> Result<()> {
        match self.given(API_OPERATION) {
            Some(asked) if asked != served => Err(Error::invalid(
                API_OPERATION,
                format!("{UNSUPPORTED}; this route does {served}"),
            )),
            _ => Ok(()),
        }
    }

    /// A value that may come in the body, by its dotted path, or in the query string.
    pub fn given(&self, name: &str) -> Option<String> {
        match name.split('.').fold(&self.body, |parent, member| &parent[member]) {
            Value::Null => self.params.get(name).map(str::to_owned),
            value => Some(text_of(value).into_owned()),
        }
    }

    pub fn success<T>(&self, body: T) -> Success<T> {
        Success { body, result: Succeeded::Success, correlation_id: self.given(CORRELATION_ID) }
    }
}
