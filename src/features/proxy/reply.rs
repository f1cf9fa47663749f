//! Runs a proxy's transforms on a reply, and hides its echoes.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::LazyLock;

use regex::bytes::Regex;
use reqwest::header::{CONTENT_LENGTH, DATE, HeaderName, HeaderValue};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::charset::{Charset, is_compressed, media_type};
use super::escapes::{header_value, one_line};
use super::{Shapes, end_to_end};
use crate::access::{Caller, Comparison};
use crate::budget;
use crate::domain::data::main_number;
use crate::domain::json::{self, Json, Members};
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{Echoes, Step};
use crate::domain::{Error, Result, security_code};
use crate::outbound::Answer;
use crate::vault::{Layout, NewToken, Placeholders, Subjects, Vault, Written};

/// The other members of a token's request hold expressions over the token itself.
const FILLED_MEMBERS: [&str; 3] = ["data", "metadata", "expires_at"];

const RIVALS_MAX: u32 = 30;

/// As XML, JSON or a URL can spell them. The shortest secret, a security code, has three.
static ESCAPED_DIGITS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)(?:&#0*(?:4[89]|5[0-7]);|&#[xX]0*3[0-9];|\\u003[0-9]|%3[0-9]){3}")
        .expect("it is valid")
});

pub struct Work {
    pub caller: Caller,
    pub shapes: Shapes,
    pub steps: Vec<Step>,
    pub echoes: Echoes,
}

/// The reply, and the tokens that have been made from it.
struct Known {
    reply: Json,
    tokens: BTreeMap<String, Json>,
}

impl Work {
    /// Echoes are hidden before the transforms, which could else store them or make them unrecognisable.
    pub async fn finish(&self, vault: &Vault, mut answer: Answer) -> Result<Answer> {
        let has_body = !answer.body.is_empty();
        let is_transformed = has_body && answer.status.is_success() && !self.steps.is_empty();
        let is_read = is_transformed || (has_body && !self.echoes.is_empty());
        let charset = is_read.then(|| charset_of(&answer)).transpose()?;
        if charset.is_some_and(|charset| !charset.is_utf8()) {
            // The reply may be wrong about its charset, and a secret then lies in the bytes as it was sent.
            answer = hidden(&self.with_rivals(vault, &answer)?, answer)?;
        }
        charset.map_or(Ok(()), |charset| decode(&mut answer, charset))?;
        if !self.echoes.is_empty() && ESCAPED_DIGITS.is_match(&answer.body) {
            return Err(unsearchable("it spells digits as escapes"));
        }
        answer = hidden(&self.with_rivals(vault, &answer)?, answer)?;
        if is_transformed {
            let known = Known { reply: json_of(&answer)?, tokens: BTreeMap::new() };
            let mut values = Placeholders::new(known);
            let stored = self.tokenize(vault, &mut values).await?;
            answer = hidden(&stored, answer)?;
            values.subjects.reply = json_of(&answer)?;
            answer = hidden(&stored, self.rewritten(answer, &mut values)?)?;
        }
        if let Some(charset) = charset.filter(|charset| !charset.is_utf8()) {
            let lacking =
                || Error::invalid("", "a transform gives a character that its charset lacks");
            answer.body = charset.encode(text_of(&answer)?).ok_or_else(lacking)?.into();
        }
        // The vault alone says which pages may read its replies.
        let is_cors = |name: &&HeaderName| name.as_str().starts_with("access-control-");
        let mut headers = end_to_end(&answer.headers);
        answer.headers.keys().filter(is_cors).for_each(|name| _ = headers.remove(name));
        Ok(Answer { headers, ..answer })
    }

    /// A caller could have candidates echoed beside a secret, and see which of them is hidden.
    /// So after a few in a day, all of that shape are.
    fn with_rivals(&self, vault: &Vault, answer: &Answer) -> Result<Echoes> {
        let mut echoes = self.echoes.clone();
        let headers =
            answer.headers.iter().filter(|(name, _)| ![DATE, CONTENT_LENGTH].contains(name));
        let body = (&answer.body[..], is_json(answer));
        let texts: Vec<_> =
            headers.map(|(_, value)| (value.as_bytes(), false)).chain([body]).collect();
        for (subject, secret) in self.echoes.guessable() {
            budget::work(answer.body.len() / 16)?;
            // Each counts whatever its value, or the count would tell which other secret the reply had.
            let may_show = |_| {
                let sent = rand::random::<u64>();
                self.caller.may_try(
                    vault.misses(),
                    Comparison { subject, sent, is_same: false },
                    RIVALS_MAX,
                )
            };
            let mut rivals = texts
                .iter()
                .flat_map(|(text, is_json)| self.echoes.shaped_like(text, secret, *is_json));
            if !rivals.all(may_show) {
                echoes.hide_all_like(secret);
            }
        }
        Ok(echoes)
    }

    /// Gives the secrets that it stored.
    async fn tokenize(&self, vault: &Vault, values: &mut Placeholders<Known>) -> Result<Echoes> {
        let mut stored = Echoes::default();
        for step in &self.steps {
            if let Step::Tokenize { request, identifier } = step {
                let new = (self.shapes.request)(filled(values, request)?.text().as_bytes())?;
                let token = self.store(vault, new, &mut stored).await?;
                values.subjects.tokens.extend(identifier.clone().map(|name| (name, token)));
            }
        }
        Ok(stored)
    }

    fn rewritten(&self, mut answer: Answer, values: &mut Placeholders<Known>) -> Result<Answer> {
        let mut text = text_of(&answer)?.to_owned();
        for step in &self.steps {
            match step {
                Step::Tokenize { .. } => {}
                Step::Mask(mask) => text = mask.apply(&text)?,
                Step::AppendJson { path, value } => {
                    text = with_member(&text, path, values.value(value)?)?.into_text()
                }
                Step::AppendHeader { name, value } => {
                    let value = one_line(values.in_text(value, Ok)?)?;
                    answer.headers.insert(name, header_value(&value)?);
                }
                Step::AppendText(value) => text += &values.in_text(value, Ok)?,
            }
        }
        Ok(Answer { body: text.into(), ..answer })
    }

    async fn store(&self, vault: &Vault, new: NewToken, stored: &mut Echoes) -> Result<Json> {
        if let Some((kind, data)) = new.fields.kind.zip(new.fields.data.as_ref()) {
            main_number(kind, data).iter().for_each(|number| stored.add_main_number(number));
            security_code::sent_with(kind, data).iter().for_each(|code| stored.add(code));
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
                "a transform's expression must name res, or the identifier of a token that has been made",
            )
        };
        Ok(Some((value.ok_or_else(unknown)?, BTreeMap::new())))
    }
}

fn charset_of(answer: &Answer) -> Result<Charset> {
    if is_compressed(&answer.headers) {
        return Err(unsearchable("it is compressed"));
    }
    Charset::declared(&answer.headers, &answer.body)
        .ok_or_else(|| unsearchable("its charset is not known"))
}

/// Puts the body into UTF-8.
fn decode(answer: &mut Answer, charset: Charset) -> Result<()> {
    let text = charset.decode(&answer.body);
    let cause = "it is not text in its declared charset, or else UTF-8";
    if let Cow::Owned(text) = text.ok_or_else(|| unsearchable(cause))? {
        answer.body = text.into();
    }
    Ok(())
}

fn unsearchable(cause: &str) -> Error {
    Error::invalid("", format!("{cause}, so a secret in it cannot be masked"))
}

fn hidden(echoes: &Echoes, mut answer: Answer) -> Result<Answer> {
    answer.body = echoes.hide(&answer.body, is_json(&answer))?.into();
    for (name, value) in &std::mem::take(&mut answer.headers) {
        // The name tells whether a few digits are a security code.
        let start = format!("{name}:");
        let line = echoes.hide(&[start.as_bytes(), value.as_bytes()].concat(), false)?;
        // Many servers write their headers in Latin-1.
        let as_latin = encoding_rs::mem::decode_latin1(&line);
        let masked =
            (!line.is_ascii()).then(|| echoes.hide(as_latin.as_bytes(), false)).transpose()?;
        let line = masked.filter(|masked| masked != as_latin.as_bytes()).unwrap_or(line);
        // A header whose name holds a secret is dropped.
        if let Some(value) = line.strip_prefix(start.as_bytes()) {
            answer.headers.append(name, HeaderValue::from_bytes(value).map_err(Error::internal)?);
        }
    }
    Ok(answer)
}

fn is_json(answer: &Answer) -> bool {
    media_type(&answer.headers).ends_with("json")
}

fn text_of(answer: &Answer) -> Result<&str> {
    str::from_utf8(&answer.body).map_err(|_| Error::invalid("", "it is not UTF-8"))
}

/// A reply that is no JSON is one string.
fn json_of(answer: &Answer) -> Result<Json> {
    let text = text_of(answer)?;
    json::parse_outline(text.as_bytes())
        .map_or_else(|_| Json::of(&text), |raw: &RawValue| Ok(Json::from(raw)))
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
