//! Counts of what a search finds.

use std::collections::BTreeMap;

use axum::response::Response;
use percent_encoding::percent_decode_str;
use serde::Serialize;
use strum::VariantNames;

use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::{Error, Result, TokenType};
use crate::protocol::names::QUERY;
use crate::query::{self, Field, Measure, Query};
use crate::vault::{CountBy, Counts};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ValueCounts {
    /// How many tokens match. One can have several containers or collections, or no brand.
    total: u64,
    /// Without the values that no match has.
    counts: BTreeMap<String, u64>,
    /// Matches whose value the caller may not see. Absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    redacted: Option<u64>,
    /// One for each kind of term in the query that can never match.
    #[serde(skip_serializing_if = "Option::is_none")]
    warnings: Option<Vec<String>>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ExpiryMonths {
    /// Ascending, without the months in which nothing expires.
    months: Vec<MonthCount>,
    never: u64,
    /// Cards whose expiry the caller may not see. Absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    redacted: Option<u64>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct MonthCount {
    #[cfg_attr(test, schemars(pattern(r"^\d{4}-\d\d$")))]
    month: String,
    count: u64,
}

pub async fn count(call: Call) -> Result<Response> {
    let (params, reader) = (call.params(), call.reader());
    let by = params.get("by").and_then(|name| name.parse().ok()).ok_or_else(|| {
        Error::invalid("by", format!("must be one of {}", CountBy::VARIANTS.join(", ")))
    })?;
    let query = query_of(&call)?;
    let mut warnings = reader.warnings(&query);
    let Counts { total, counts, redacted } = reader.count_by(by, query)?;
    warnings.extend(reader.caller.audit_scope.warnings());
    let warnings = Some(warnings).filter(|all| !all.is_empty());
    json(&ValueCounts { total, counts, redacted: (redacted > 0).then_some(redacted), warnings })
}

pub async fn expiry(call: Call) -> Result<Response> {
    let params = call.params();
    let query = query_of(&call)?.active_by_default();
    let cards = [TokenType::Card.name(), TokenType::NetworkToken.name()];
    let (measure, query) = match params.get("of") {
        Some("token") => (Measure::Expiry, query),
        Some("card") => (Measure::CardExpiry, query.and(Query::any_of(Field::Type, cards))),
        _ => return Err(Error::invalid("of", "must be card or token")),
    };
    let Counts { total, counts, redacted } = call.reader().expiry_months(measure, query)?;
    let months =
        counts.iter().map(|(month, &count)| MonthCount { month: month.to_string(), count });
    json(&ExpiryMonths {
        months: months.collect(),
        never: total - redacted - counts.values().sum::<u64>(),
        redacted: (redacted > 0).then_some(redacted),
    })
}

fn query_of(call: &Call) -> Result<Query> {
    let text = match (call.params().get("query"), call.header(QUERY)) {
        (Some(_), Some(_)) => {
            return Err(Error::invalid("query", format!("is also given in {QUERY}")));
        }
        (_, Some(encoded)) => percent_decode_str(encoded)
            .decode_utf8()
            .map_err(|_| Error::invalid(QUERY, "is not UTF-8"))?
            .into_owned(),
        (given, None) => given.unwrap_or_default().to_owned(),
    };
    Ok(query::parse(&text)?)
}
