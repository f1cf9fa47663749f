//! The declarative changes to a destination's reply.

use regex::{Regex, RegexBuilder};
use reqwest::header::HeaderName;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::HOP_BY_HOP;
use crate::budget;
use crate::domain::{Error, Result};

const PATTERN_CHARS_MAX: usize = 400;
const PATTERN_BYTES_MAX: usize = 256 << 10;

/// As its manager describes it.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ReplyTransform {
    /// `tokenize`, `mask`, `append_json`, `append_header` or `append_text`.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    matcher: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expression: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replacement: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    options: Option<TransformOptions>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct TransformOptions {
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    identifier: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    location: Option<String>,
}

pub enum Step {
    Tokenize { request: Map<String, Value>, identifier: Option<String> },
    Mask(Mask),
    AppendJson { path: Vec<String>, value: String },
    AppendHeader { name: HeaderName, value: String },
    AppendText(String),
}

pub struct Mask {
    pattern: Regex,
    replacement: char,
}

impl ReplyTransform {
    pub(super) fn into_step(mut self) -> Result<Step> {
        let TransformOptions { token, identifier, value, location } =
            self.options.take().unwrap_or_default();
        let value = value.ok_or_else(|| Error::required("options.value"));
        let bad_location = |wanted| Error::invalid("options.location", format!("must be {wanted}"));
        match self.kind.as_deref().filter(|_| self.code.as_deref().is_none_or(str::is_empty)) {
            None | Some("code") => Err(Error::invalid(
                "type",
                "code transforms are not supported; use tokenize and mask",
            )),
            Some("tokenize") => {
                let request = token.filter(|it| it.contains_key("type") && it.contains_key("data"));
                let request = request
                    .ok_or_else(|| Error::invalid("options.token", "must have type and data"))?;
                Ok(Step::Tokenize { request, identifier })
            }
            Some("mask") => self.into_mask().map(Step::Mask),
            Some("append_json") => {
                let names = location.as_deref().and_then(|it| it.strip_prefix("$."));
                let names =
                    names.filter(|it| !it.contains(['[', '*']) && it.split('.').count() <= 16);
                let path: Vec<_> =
                    names.unwrap_or_default().split('.').map(str::to_owned).collect();
                if path.iter().any(String::is_empty) {
                    return Err(bad_location("a path of up to 16 names, such as $.card.token"));
                }
                Ok(Step::AppendJson { path, value: value? })
            }
            Some("append_header") => {
                let name =
                    location.and_then(|name| name.parse().ok()).filter(|name: &HeaderName| {
                        !HOP_BY_HOP.contains(&name.as_str()) && !name.as_str().starts_with("bt-")
                    });
                Ok(Step::AppendHeader {
                    name: name.ok_or_else(|| {
                        bad_location("a header's name, but not a hop-by-hop or BT- one")
                    })?,
                    value: value?,
                })
            }
            Some("append_text") => value.map(Step::AppendText),
            Some(_) => Err(Error::invalid(
                "type",
                "must be tokenize, mask, append_json, append_header or append_text",
            )),
        }
    }

    fn into_mask(self) -> Result<Mask> {
        if self.matcher.as_deref() != Some("regex") {
            return Err(Error::invalid("matcher", "must be regex"));
        }
        let replacement = self.replacement.and_then(|text| text.parse().ok());
        let replacement =
            replacement.ok_or_else(|| Error::invalid("replacement", "must be one character"))?;
        let source = self.expression.filter(|it| it.chars().count() <= PATTERN_CHARS_MAX);
        budget::work(500)?;
        let pattern =
            source.and_then(|it| RegexBuilder::new(&it).size_limit(PATTERN_BYTES_MAX).build().ok());
        let pattern = pattern.filter(|pattern| pattern.captures_len() > 1).ok_or_else(|| {
            let cause = "must be a short regular expression with a group, and without look-around or back-references";
            Error::invalid("expression", cause)
        })?;
        Ok(Mask { pattern, replacement })
    }
}

impl Mask {
    /// Within each match, it overwrites every occurrence of a group's text.
    pub fn apply(&self, text: &str) -> Result<String> {
        let (mut masked, mut done) = (String::with_capacity(text.len()), 0);
        budget::work(text.len() / 16)?;
        for groups in self.pattern.captures_iter(text) {
            let whole = groups.get_match();
            // Each search can read to the text's end.
            budget::work(1 + (text.len() - done) / 256 + whole.len() * groups.len() / 64)?;
            let found = groups.iter().skip(1).flatten().filter(|group| !group.is_empty());
            masked += &text[done..whole.start()];
            masked += &found.fold(whole.as_str().to_owned(), |part, group| {
                let cover: String = group.as_str().chars().map(|_| self.replacement).collect();
                part.replace(group.as_str(), &cover)
            });
            done = whole.end();
        }
        Ok(masked + &text[done..])
    }
}
