//! Replaces `{{ ID }}` and `{{ token: ID }}` in the strings of any JSON.

use std::collections::BTreeMap;

use super::placeholders::{Placeholders, Subjects};
use crate::access::Sending;
use crate::domain::Result;
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::vault::{Reader, Shown};

struct Readable<'a> {
    reader: &'a Reader<'a>,
    whole_token: &'a dyn Fn(&Shown) -> Result<Json>,
    /// What filters may not work on, of the subject in hand.
    hidden: Sending,
}

impl Reader<'_> {
    /// `whole_token` gives what `token: ID` stands for, which is the API's own shape of a token.
    pub fn detokenize_json(
        &self,
        body: &[u8],
        whole_token: &dyn Fn(&Shown) -> Result<Json>,
    ) -> Result<Json> {
        self.caller.require(Permission::TokenRead)?;
        let readable = Readable { reader: self, whole_token, hidden: Sending::default() };
        Placeholders::new(readable).in_json(body)
    }
}

impl Subjects for Readable<'_> {
    const BYTES_MAX: usize = 4 * BODY_BYTES_MAX;

    fn find(&mut self, subject: &str) -> Result<Option<(Json, BTreeMap<String, String>)>> {
        let whole = subject.strip_prefix("token:");
        let Reader { caller, now, .. } = *self.reader;
        let found = self.reader.token_named(whole.unwrap_or(subject).trim())?;
        let Some(stored) = found.filter(|it| it.value.is_active(now)) else { return Ok(None) };
        let hidden = caller.counted_part(&stored.value, now);
        self.hidden = if whole.is_some() { hidden.under("data") } else { hidden };
        let shown = self.reader.show(Permission::TokenRead, stored)?;
        let value = match whole {
            Some(_) => (self.whole_token)(&shown)?,
            None => shown.data_or_null(),
        };
        Ok(Some((value, shown.token.metadata)))
    }

    fn admit(&mut self, filters: &str, _: bool) -> Result<(), &'static str> {
        let refusal =
            "would cut or encode a secret, which a key with a reveal_limit gets only whole";
        self.hidden.secrets_for(filters, &[]).map(drop).ok_or(refusal)
    }
}
