//! Reads the body of a create: its tokens, and the shape of its reply.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::requests::TokenRequest;
use crate::budget;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::text::quotable;
use crate::domain::{Error, Result, json};
use crate::vault::{Layout, NewToken};

pub type Take<'a> = &'a mut dyn FnMut(NewToken) -> Result<()>;

/// It goes down the text a level at a time, so that only one token is ever a tree.
struct Walk<'a> {
    take: Take<'a>,
    tokens: usize,
    layout: String,
}

pub fn of_token(body: &[u8], take: Take<'_>) -> Result<Layout> {
    take(TokenRequest::parse(body)?.into_new("")?).map(|()| Layout::of_token())
}

pub fn of_any_json(body: &[u8], take: Take<'_>) -> Result<Layout> {
    let mut walk = Walk { take, tokens: 0, layout: String::new() };
    walk.value(json::parse_outline::<&RawValue>(body)?.get(), "")?;
    RawValue::from_string(walk.layout).map(Layout).map_err(Error::internal)
}

impl Walk<'_> {
    fn value(&mut self, text: &str, path: &str) -> Result<()> {
        budget::work(1 + text.len() / 256)?;
        match text.as_bytes() {
            b"null" => self.layout += text,
            [b'[', ..] => {
                self.layout.push('[');
                for (at, item) in parts::<Vec<&RawValue>>(text)?.into_iter().enumerate() {
                    self.layout += if at == 0 { "" } else { "," };
                    self.value(item.get(), &format!("{path}[{at}]"))?;
                }
                self.layout.push(']');
            }
            [b'{', ..] => self.object(text, path)?,
            scalar => self.token(Layout::ID, TokenRequest::generic(scalar), path)?,
        }
        Ok(())
    }

    fn object(&mut self, text: &str, path: &str) -> Result<()> {
        let members: BTreeMap<String, &RawValue> = parts(text)?;
        if members.contains_key("type") && members.contains_key("data") {
            drop(members);
            return self.token(Layout::TOKEN, TokenRequest::parse(text.as_bytes()), path);
        }
        let dot = if path.is_empty() { "" } else { "." };
        self.layout.push('{');
        for (at, (key, member)) in members.into_iter().enumerate() {
            self.layout += if at == 0 { "" } else { "," };
            self.layout += &format!("{}:", serde_json::Value::from(key.as_str()));
            self.value(member.get(), &format!("{path}{dot}{}", quotable(&key)))?;
        }
        self.layout.push('}');
        Ok(())
    }

    fn token(&mut self, slot: &str, request: Result<TokenRequest>, path: &str) -> Result<()> {
        if self.tokens == EVENTS_MAX {
            return Err(Error::invalid(
                "",
                format!("one call may make {EVENTS_MAX} tokens at most"),
            ));
        }
        self.tokens += 1;
        self.layout += slot;
        (self.take)(request.map_err(|error| error.under(path))?.into_new(path)?)
    }
}

fn parts<'a, T: serde::Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| json::syntax_error(&error))
}
