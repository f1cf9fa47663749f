//! Runs a proxy's transforms on a reply, and hides its echoes.

use std::collections::BTreeMap;

use reqwest::header::{HeaderMap, HeaderValue};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::request::one_line;
use super::{Shapes, end_to_end, media_type};
use crate::access::Caller;
use crate::domain::data::main_number;
use crate::domain::json::{self, Json, Members};
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{Echoes, Step};
use crate::domain::{Error, Result};
use crate::outbound::Answer;
use crate::vault::tokens::{Placeholders, Subjects};
use crate::vault::{Layout, NewToken, Vault, Written};

/// The other members of a token's request hold expressions over the token itself.
const FILLED_MEMBERS: [&str; 3] = ["data", "metadata", "expires_at"];

pub struct Work {
    pub caller: Caller,
    pub shapes: Shapes,
    pub steps: Vec<Step>,
    pub echoes: Echoes,
}

/// The reply as it came, and the tokens that have been made from it.
struct Known {
    reply: Json,
    tokens: BTreeMap<String, Json>,
}

impl Work {
    pub async fn finish(&self, vault: &Vault, mut answer: Answer) -> Result<Answer> {
        let is_json = media_type(&answer.headers).ends_with("json");
        let mut stored = Echoes::default();
        if answer.status.is_success() && !self.steps.is_empty() {
            let text = String::from_utf8(answer.body.into())
                .map_err(|_| Error::invalid("", "it is not UTF-8"))?;
            answer.body =
                self.transform(vault, text, &mut answer.headers, &mut stored).await?.into();
        }
        let hide = |text: &[u8], is_json| stored.hide(&self.echoes.hide(text, is_json)?, is_json);
        let mut headers = end_to_end(&answer.headers);
        for value in headers.values_mut() {
            *value = HeaderValue::from_bytes(&hide(value.as_bytes(), false)?)
                .map_err(Error::internal)?;
        }
        Ok(Answer { status: answer.status, headers, body: hide(&answer.body, is_json)?.into() })
    }

    async fn transform(
        &self,
        vault: &Vault,
        mut text: String,
        headers: &mut HeaderMap,
        stored: &mut Echoes,
    ) -> Result<String> {
        let reply = json::parse_outline(text.as_bytes())
            .map_or_else(|_| Json::of(&text), |raw: &RawValue| Ok(Json::from(raw)))?;
        let mut values = Placeholders::new(Known { reply, tokens: BTreeMap::new() });
        for step in &self.steps {
            match step {
                Step::Tokenize { request, identifier } => {
                    let new =
                        (self.shapes.request)(filled(&mut values, request)?.text().as_bytes())?;
                    let token = self.store(vault, new, stored).await?;
                    values.subjects.tokens.extend(identifier.clone().map(|name| (name, token)));
                }
                Step::Mask(mask) => text = mask.apply(&text)?,
                Step::AppendJson { path, value } => {
                    text = with_member(&text, path, values.value(value)?)?.into_text()
                }
                Step::AppendHeader { name, value } => {
                    let value = one_line(values.in_text(value, Ok)?)?;
                    headers.insert(name, value.try_into().map_err(Error::internal)?);
                }
                Step::AppendText(value) => text += &values.in_text(value, Ok)?,
            }
        }
        Ok(text)
    }

    async fn store(&self, vault: &Vault, new: NewToken, stored: &mut Echoes) -> Result<Json> {
        if let Some((kind, data)) = new.fields.kind.zip(new.fields.data.as_ref()) {
            main_number(kind, data).iter().for_each(|number| stored.add_number(number));
            stored.add_numbers_in(&data.to_string());
        }
        let (shape, tenant) = (self.shapes.written, self.caller.tenant()?.id);
        let read =
            |take: &mut dyn FnMut(NewToken) -> Result<()>| take(new).map(|()| Layout::of_token());
        vault
            .create_tokens(&self.caller, read, None, move |written: &Written| {
                shape(written, tenant)
            })
            .await
    }
}

impl Subjects for Known {
    const BYTES_MAX: usize = BODY_BYTES_MAX;

    fn find(&mut self, subject: &str) -> Result<Option<(Json, BTreeMap<String, String>)>> {
        let mut names = subject.split(['.', '[', ']']).filter(|name| !name.is_empty());
        let value = match subject.strip_prefix("transform_identifier:") {
            Some(name) => self.tokens.get(name.trim().trim_matches(['\'', '"'])).cloned(),
            None if names.next() == Some("res") => {
                Some(names.try_fold(self.reply.clone(), member).unwrap_or_else(Json::null))
            }
            None => None,
        };
        let unknown = || {
            Error::invalid(
                "",
                "a transform's expression must name res, or an earlier transform_identifier",
            )
        };
        Ok(Some((value.ok_or_else(unknown)?, BTreeMap::new())))
    }
}

fn member(parent: Json, name: &str) -> Option<Json> {
    match parent.members() {
        Some(mut members) => members.remove(name),
        None => {
            let items: Vec<&RawValue> = json::parse_outline(parent.text().as_bytes()).ok()?;
            items.get(name.parse::<usize>().ok()?).map(|item| Json::from(*item))
        }
    }
}

fn filled(values: &mut Placeholders<Known>, request: &Map<String, Value>) -> Result<Json> {
    let fill = |(name, member): (&String, &Value)| {
        let text = Json::new(member);
        let is_filled = FILLED_MEMBERS.contains(&name.as_str());
        Ok((name.clone(), if is_filled { values.in_json(text.text().as_bytes())? } else { text }))
    };
    request.iter().map(fill).collect::<Result<Members>>().map(|members| Json::object(&members))
}

/// Members stay text, so that no number is rounded.
fn with_member(text: &str, path: &[String], value: Json) -> Result<Json> {
    let Some((name, rest)) = path.split_first() else { return Ok(value) };
    let members = json::parse_outline(text.as_bytes())
        .ok()
        .and_then(|raw: &RawValue| Json::from(raw).members());
    let mut members = members
        .ok_or_else(|| Error::invalid("", "append_json meets something that is no JSON object"))?;
    let inner = with_member(members.get(name).map_or("{}", Json::text), rest, value)?;
    members.insert(name.clone(), inner);
    Ok(Json::object(&members))
}
