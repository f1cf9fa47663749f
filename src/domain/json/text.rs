//! JSON that is kept and passed on as text. A tree can take a hundred times the memory.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::budget;
use crate::domain::{Error, Result, Text};

/// It has no `Debug`: it is usually a secret.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Json<S = String>(S);

/// The members of an object, each still as text.
pub type Members = BTreeMap<String, Json>;

/// Charges what is written to the request's memory.
struct Held(Vec<u8>);

impl Json {
    /// With sorted keys, so that equal values have equal texts.
    pub fn new(value: &Value) -> Self {
        Self(serde_json::to_string(value).unwrap_or_default())
    }

    /// For a text that the request keeps, such as a part of its reply.
    pub fn of(value: &impl Serialize) -> Result<Self> {
        let mut held = Held(Vec::with_capacity(128));
        let written = serde_json::to_writer(&mut held, value);
        budget::work(held.0.len() / 256)?;
        written.map_err(Error::internal)?;
        String::from_utf8(held.0).map(Self).map_err(Error::internal)
    }

    /// For a text that is soon dropped.
    pub fn written(write: impl FnOnce(&mut Vec<u8>)) -> Result<Self> {
        let mut text = Vec::with_capacity(512);
        write(&mut text);
        budget::work(text.len() / 256)?;
        String::from_utf8(text).map(Self).map_err(Error::internal)
    }

    /// Unlike `of`, for a text that is soon dropped.
    pub fn object(members: &Members) -> Self {
        Self(serde_json::to_string(members).unwrap_or_default())
    }

    pub fn null() -> Self {
        Self("null".to_owned())
    }

    pub(in crate::domain) fn from_text(text: String) -> Self {
        Self(text)
    }

    pub fn into_text(self) -> String {
        self.0
    }
}

impl<S: Text> Json<S> {
    pub fn borrowed(&self) -> Json<&str> {
        Json(self.text())
    }

    pub fn to_owned_json(&self) -> Json {
        Json(self.text().to_owned())
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn value(&self) -> Value {
        // The next charge finds the budget exceeded.
        let _ = budget::work(self.0.len() / 16);
        // The text is our own, and is authenticated when it is stored.
        serde_json::from_str(&self.0).unwrap_or_default()
    }

    /// `None` if it is not an object.
    pub fn members(&self) -> Option<Members> {
        let _ = budget::work(self.0.len() / 64);
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(&self.0).ok()?;
        Some(members.into_iter().map(|(name, raw)| (name, raw.into())).collect())
    }

    /// `None` if it is not a string.
    pub fn string(&self) -> Option<String> {
        serde_json::from_str(&self.0).ok()
    }
}

impl From<&RawValue> for Json {
    fn from(raw: &RawValue) -> Self {
        Self(raw.get().to_owned())
    }
}

impl<T: Text> Serialize for Json<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if !out.is_human_readable() {
            return out.serialize_str(&self.0);
        }
        let raw: &RawValue = serde_json::from_str(&self.0).map_err(serde::ser::Error::custom)?;
        raw.serialize(out)
    }
}

impl io::Write for Held {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let before = self.0.capacity();
        self.0.extend_from_slice(bytes);
        if self.0.capacity() > before {
            budget::hold(self.0.capacity() - before).map_err(|_| io::ErrorKind::OutOfMemory)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
