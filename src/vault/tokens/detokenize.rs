//! Replaces `{{ ID }}` and `{{ token: ID }}` in the strings of any JSON.

use std::collections::BTreeMap;

use super::placeholders::{Placeholders, Subjects};
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::{Error, Missing, Result};
use crate::vault::{Reader, Shown};

struct Readable<'a> {
    reader: &'a Reader<'a>,
    whole_token: &'a dyn Fn(&Shown) -> Result<Json>,
}

impl Reader<'_> {
    /// `whole_token` gives what `token: ID` stands for, which is the API's own shape of a token.
    pub fn detokenize_json(
        &self,
        body: &[u8],
        whole_token: &dyn Fn(&Shown) -> Result<Json>,
    ) -> Result<Json> {
        self.caller.require(Permission::TokenRead)?;
        Placeholders::new(Readable { reader: self, whole_token }).in_json(body)
    }
}

impl Subjects for Readable<'_> {
    const BYTES_MAX: usize = 4 * BODY_BYTES_MAX;

    fn find(&mut self, subject: &str) -> Result<Option<(Json, BTreeMap<String, String>)>> {
        let whole = subject.strip_prefix("token:");
        let shown = match self.reader.active_token(whole.unwrap_or(subject).trim()) {
            Err(Error::NotFound(Missing::Token)) => return Ok(None),
            found => found?,
        };
        let value = match whole {
            Some(_) => (self.whole_token)(&shown)?,
            None => shown.data().cloned().unwrap_or_else(Json::null),
        };
        Ok(Some((value, shown.token.metadata)))
    }
}
