//! Calls that take effect once, however often a client repeats them.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Edit;
use crate::access::TRIES_MAX;
use crate::domain::blind::Subject;
use crate::domain::expiring_record::ExpiringRecordAdditions;
use crate::domain::json::Json;
use crate::domain::{Error, Result};
use crate::write::Shift;

pub const IDEMPOTENCY_HEADER: &str = "BT-IDEMPOTENCY-KEY";

const IDEMPOTENCY_WINDOW: Duration = Duration::from_secs(24 * 60 * 60);

/// A client's name for one call. Its success is remembered, and its failure is not.
#[derive(Clone)]
pub struct Idempotency {
    pub key: String,
    /// The method and path, since some clients send one key with every call.
    pub route: String,
    /// With its members in order. `None` for tokens, whose content is compared under their own keys.
    pub body: Option<Json>,
}

pub enum Once<T, M> {
    Done(T),
    Repeated(M),
}

impl Edit<'_, '_> {
    /// Runs `work`, unless it has succeeded under this key. It gives its result and what to remember.
    pub fn once<T, M: Serialize + DeserializeOwned, R: Fn(Shift) -> M + Send + 'static>(
        &mut self,
        idempotency: Option<&Idempotency>,
        work: impl FnOnce(&mut Self) -> Result<(T, R)>,
    ) -> Result<Once<T, M>> {
        let Some(Idempotency { key, route, body }) = idempotency else {
            return Ok(Once::Done(work(self)?.0));
        };
        let name = ["idempotency", &self.caller.namespace(), route, key];
        let hash =
            |body: &Json| self.blinder().digest_of_bytes(Subject::Request, body.text().as_bytes());
        let request = body.as_ref().map(hash);
        if let Some(record) = self.current_record(&name)? {
            let first = record.read().ok().filter(|_| record.added.request == request);
            return first.map(Once::Repeated).ok_or_else(|| other_content(IDEMPOTENCY_HEADER));
        }
        let (result, remembered) = work(self)?;
        let added = ExpiringRecordAdditions { request, ..Default::default() };
        let session_end = self.caller.session.as_ref().map(|session| session.expires_at);
        let end = session_end.unwrap_or(self.now().plus(IDEMPOTENCY_WINDOW));
        self.remember_places(&name, added, remembered, Some(end))?;
        Ok(Once::Done(result))
    }
}

/// One wording whether or not the caller's tries are spent, so that it tells nothing more.
pub fn other_content(field: &str) -> Error {
    Error::conflict(
        field,
        format!(
            "has been used by this application for other content; choose a new one. \
             After {TRIES_MAX} such clashes in a day, a key without reveal gets this for a true repeat too"
        ),
    )
}
