//! Calls that take effect once, however often a client repeats them.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Edit;
use crate::domain::Result;
use crate::write::Shift;

const IDEMPOTENCY_WINDOW: Duration = Duration::from_secs(24 * 60 * 60);

/// A client's name for one call. Its success is remembered, and its failure is not.
#[derive(Clone)]
pub struct Idempotency {
    pub key: String,
    /// The method and path, since some clients send one key with every call.
    pub route: String,
}

pub(super) enum Once<T, M> {
    Done(T),
    Repeated(M),
}

impl Edit<'_, '_> {
    /// Runs `work`, unless it has succeeded under this key. It gives its result and what to remember.
    pub(super) fn once<T, M: Serialize + DeserializeOwned, R: Fn(Shift) -> M + Send + 'static>(
        &mut self,
        idempotency: Option<&Idempotency>,
        work: impl FnOnce(&mut Self) -> Result<(T, R)>,
    ) -> Result<Once<T, M>> {
        let Some(Idempotency { key, route }) = idempotency else {
            return Ok(Once::Done(work(self)?.0));
        };
        let name = ["idempotency", &self.caller.application.id.to_string(), route, key];
        if let Some(remembered) = self.recall(&name)? {
            return Ok(Once::Repeated(remembered));
        }
        let (result, remembered) = work(self)?;
        self.remember_places(&name, remembered, Some(self.now().plus(IDEMPOTENCY_WINDOW)))?;
        Ok(Once::Done(result))
    }
}
