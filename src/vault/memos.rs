//! Memos, and the idempotent calls that are built on them.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Edit, Reader, Vault};
use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::json::Json;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::memo::Memo;
use crate::domain::{Change, EntityKind, Error, Result, Timestamp};
use crate::index::{Plan, Stored, Term};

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
    pub(super) fn once<T, M: Serialize + DeserializeOwned>(
        &mut self,
        idempotency: Option<&Idempotency>,
        work: impl FnOnce(&mut Self) -> Result<(T, M)>,
    ) -> Result<Once<T, M>> {
        let Some(Idempotency { key, route }) = idempotency else {
            return Ok(Once::Done(work(self)?.0));
        };
        let name = ["idempotency", &self.caller.application.id.to_string(), route, key];
        if let Some(remembered) = self.recall(&name)? {
            return Ok(Once::Repeated(remembered));
        }
        let (result, remembered) = work(self)?;
        self.remember(&name, &remembered, Some(self.now().plus(IDEMPOTENCY_WINDOW)))?;
        Ok(Once::Done(result))
    }

    pub(super) fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        content(self.transaction.find_one(&[Term::digest(key(self.blinder(), name))])?, self.now())
    }

    pub(super) fn remember(
        &mut self,
        name: &[&str],
        content: &impl Serialize,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        let content = Json::new(&serde_json::to_value(content).map_err(Error::internal)?);
        let (memo, now) =
            (Memo { key: key(self.blinder(), name), expires_at, content }, self.now());
        match self.transaction.find_one::<Memo>(&[Term::digest(memo.key)])? {
            Some(old) => {
                self.transaction.put(Stored { value: memo, ..old }, Change::Updated, now).map(drop)
            }
            None => self.transaction.create(self.caller.tenant, memo, now).map(drop),
        }
    }
}

impl Reader<'_> {
    pub(super) fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        content(self.find_one(&Term::digest(key(self.blinder(), name)))?, self.now)
    }
}

impl Vault {
    pub(super) async fn sweep_memos(&self) -> Result<()> {
        let plan =
            Plan::And(vec![Plan::Term(Term::kind(0, EntityKind::Memo)), Plan::Expired(self.now())]);
        let expired: Vec<_> = self.follower.index.snapshot().matches(&plan)?.into_iter().collect();
        for batch in expired.chunks(EVENTS_MAX).map(<[_]>::to_vec) {
            self.writer
                .submit(move |transaction| {
                    let now = transaction.now();
                    batch.iter().try_for_each(|&ordinal| {
                        match transaction.get::<Memo>(ordinal)? {
                            Some(memo) if is_expired(&memo.value, now) => {
                                transaction.delete(memo.tenant, ordinal, now)
                            }
                            _ => Ok(()),
                        }
                    })
                })
                .await?;
        }
        Ok(())
    }
}

fn key(blinder: Blinder<'_>, name: &[&str]) -> Digest {
    blinder.digest(Subject::Memo, name)
}

fn is_expired(memo: &Memo, now: Timestamp) -> bool {
    memo.expires_at.is_some_and(|expiry| expiry <= now)
}

fn content<M: DeserializeOwned>(found: Option<Stored<Memo>>, now: Timestamp) -> Result<Option<M>> {
    let current = found.filter(|memo| !is_expired(&memo.value, now));
    let parsed = current.map(|memo| serde_json::from_str(memo.value.content.text()));
    parsed.transpose().map_err(|_| Error::internal("a memo has an unexpected shape"))
}
