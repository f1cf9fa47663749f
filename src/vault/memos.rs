//! Small named values in the log, which every node can recall until they expire.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Edit, Reader};
use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::json::Json;
use crate::domain::memo::Memo;
use crate::domain::{Change, Error, Ordinal, Result, Timestamp};
use crate::index::{Snapshot, Stored, Term};
use crate::keys::KeyRing;
use crate::write::Transaction;

impl Edit<'_, '_> {
    pub(super) fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        content(self.transaction.find_one(&[Term::digest(key(self.blinder(), name))])?, self.now())
    }

    pub(super) fn remember(
        &mut self,
        name: &[&str],
        content: &impl Serialize,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        remember_in(self.transaction, self.caller.tenant, name, content, expires_at)
    }
}

impl Reader<'_> {
    pub(super) fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        recall_in(&self.snapshot, &self.vault.follower.keys, self.caller.tenant, name, self.now)
    }
}

pub(super) fn remember_in(
    transaction: &mut Transaction<'_>,
    tenant: Ordinal,
    name: &[&str],
    content: &impl Serialize,
    expires_at: Option<Timestamp>,
) -> Result<()> {
    let content = Json::new(&serde_json::to_value(content).map_err(Error::internal)?);
    let memo = Memo { key: key(transaction.blinder(tenant), name), expires_at, content };
    let now = transaction.now();
    match transaction.find_one::<Memo>(&[Term::digest(memo.key)])? {
        Some(old) => transaction.put(Stored { value: memo, ..old }, Change::Updated, now).map(drop),
        None => transaction.create(tenant, memo, now).map(drop),
    }
}

pub(super) fn recall_in<M: DeserializeOwned>(
    snapshot: &Snapshot,
    keys: &KeyRing,
    tenant: Ordinal,
    name: &[&str],
    now: Timestamp,
) -> Result<Option<M>> {
    let ordinal = snapshot.with_term(&Term::digest(key(keys.root.blind.of(tenant), name)))?.max();
    content(ordinal.map(|ordinal| snapshot.open(keys, ordinal)).transpose()?.flatten(), now)
}

fn key(blinder: Blinder<'_>, name: &[&str]) -> Digest {
    blinder.digest(Subject::Memo, name)
}

fn content<M: DeserializeOwned>(found: Option<Stored<Memo>>, now: Timestamp) -> Result<Option<M>> {
    let current = found.filter(|memo| memo.value.is_current(now));
    let parsed = current.map(|memo| serde_json::from_str(memo.value.content.text()));
    parsed.transpose().map_err(|_| Error::internal("a memo has an unexpected shape"))
}
