//! Small named values in the log, which every node can recall until they expire.

use itertools::Itertools;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Edit, Reader};
use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::expiring_record::{ExpiringRecord, ExpiringRecordAdditions};
use crate::domain::json::Json;
use crate::domain::{Change, Result, TenantOrdinal, Timestamp};
use crate::index::{Snapshot, Stored, Term};
use crate::keys::KeyRing;
use crate::write::{Shift, Transaction};

const LABELS_MAX: usize = 16;

impl Edit<'_, '_> {
    pub fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        self.current_record(name)?.map(|record| record.read()).transpose()
    }

    pub fn current_record(&self, name: &[&str]) -> Result<Option<ExpiringRecord>> {
        let found = self.transaction.find_one(&[Term::digest(key(self.blinder(), name))])?;
        Ok(current(found, self.now()))
    }

    pub fn remember(
        &mut self,
        name: &[&str],
        content: &impl Serialize,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        remember_in(self.transaction, self.caller.tenant, name, content, expires_at)
    }

    /// As `remember`, and `forget_labelled` finds it by its name, by these labels and by its latest earlier ones.
    pub fn remember_labelled(
        &mut self,
        name: &[&str],
        labels: &[&[&str]],
        content: &impl Serialize,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        let labels = labels.iter().map(|label| key(self.blinder(), label)).collect();
        let added = ExpiringRecordAdditions { labels, request: None };
        store(self.transaction, self.caller.tenant, name, added, Json::of(content)?, expires_at)
    }

    pub fn forget_labelled(&mut self, label: &[&str]) -> Result<()> {
        forget_in(self.transaction, self.caller.tenant, label).map(drop)
    }

    /// As `remember`, for content that names ordinals or positions of this commit.
    pub fn remember_places<M: Serialize>(
        &mut self,
        name: &[&str],
        added: ExpiringRecordAdditions,
        content: impl Fn(Shift) -> M + Send + 'static,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        let (tenant, name) =
            (self.caller.tenant, name.iter().map(ToString::to_string).collect_vec());
        self.transaction.finally(move |transaction, shift| {
            let name = name.iter().map(String::as_str).collect_vec();
            store(transaction, tenant, &name, added.clone(), Json::of(&content(shift))?, expires_at)
        })
    }
}

impl Reader<'_> {
    pub fn recall_by_key<M: DeserializeOwned>(&self, key: Digest) -> Result<Option<M>> {
        let ordinal = self.snapshot.with_term(&Term::digest(key))?.max();
        content(ordinal.map_or(Ok(None), |ordinal| self.open(ordinal))?, self.now)
    }

    pub fn recall<M: DeserializeOwned>(&self, name: &[&str]) -> Result<Option<M>> {
        self.recall_by_key(key(self.blinder(), name))
    }
}

pub fn remember_in(
    transaction: &mut Transaction<'_>,
    tenant: TenantOrdinal,
    name: &[&str],
    content: &impl Serialize,
    expires_at: Option<Timestamp>,
) -> Result<()> {
    store(transaction, tenant, name, Default::default(), Json::of(content)?, expires_at)
}

/// Deletes the records with this name or label, and says whether there were any.
pub fn forget_in(
    transaction: &mut Transaction<'_>,
    tenant: TenantOrdinal,
    label: &[&str],
) -> Result<bool> {
    let found = transaction.with_terms(&[Term::digest(key(transaction.blinder(tenant), label))])?;
    for ordinal in found.iter() {
        let Some(record) = transaction.get::<ExpiringRecord>(ordinal)? else { continue };
        transaction.delete(record, transaction.now())?;
    }
    Ok(!found.is_empty())
}

fn store(
    transaction: &mut Transaction<'_>,
    tenant: TenantOrdinal,
    name: &[&str],
    mut added: ExpiringRecordAdditions,
    content: Json,
    expires_at: Option<Timestamp>,
) -> Result<()> {
    let (key, now) = (key(transaction.blinder(tenant), name), transaction.now());
    let old = transaction.find_one::<ExpiringRecord>(&[Term::digest(key)])?;
    let earlier = old.iter().flat_map(|old| old.value.added.labels.clone());
    added.labels = added.labels.into_iter().chain(earlier).unique().take(LABELS_MAX).collect();
    let record = ExpiringRecord { key, expires_at, content, added };
    match old {
        Some(old) => transaction.put(old.with(record), Change::Updated, now).map(drop),
        None => transaction.create(tenant, record, now).map(drop),
    }
}

pub fn recall_in<M: DeserializeOwned>(
    snapshot: &Snapshot,
    keys: &KeyRing,
    tenant: TenantOrdinal,
    name: &[&str],
    now: Timestamp,
) -> Result<Option<M>> {
    let ordinal = snapshot.with_term(&Term::digest(key(keys.root.blind.of(tenant), name)))?.max();
    content(ordinal.map(|ordinal| snapshot.open(keys, ordinal)).transpose()?.flatten(), now)
}

fn key(blinder: Blinder<'_>, name: &[&str]) -> Digest {
    blinder.digest(Subject::ExpiringRecord, name)
}

fn content<M: DeserializeOwned>(
    found: Option<Stored<ExpiringRecord>>,
    now: Timestamp,
) -> Result<Option<M>> {
    current(found, now).map(|record| record.read()).transpose()
}

fn current(found: Option<Stored<ExpiringRecord>>, now: Timestamp) -> Option<ExpiringRecord> {
    found.map(|stored| stored.value).filter(|record| record.is_current(now))
}
