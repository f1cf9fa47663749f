//! What a copy of an account takes from its source, beside the data.

use itertools::Itertools;

use crate::domain::token::{Record, Strategy};
use crate::domain::{Error, Result, Timestamp, Token};
use crate::expression::reads;
use crate::protocol::event::TokenFields;

/// The fields with which the copy is created.
pub fn inherited_fields(source: &Token, now: Timestamp) -> TokenFields {
    // A copy may get new data, which an untrusted mask could give away. It gets no metadata.
    let reads_metadata = source.own_sources().iter().any(|own| reads(own, "metadata"));
    let keeps_mask = source.added.untrusted.is_none() && !reads_metadata;
    TokenFields {
        containers: Some(Some(source.containers.clone())),
        mask: source.expressions.mask.as_ref().filter(|_| keeps_mask).map(|mask| mask.value()),
        strategy: (owners(source, now).count() > 1).then_some(Strategy::Pci),
        ..TokenFields::default()
    }
}

fn owners(source: &Token, now: Timestamp) -> impl Iterator<Item = &Record> {
    source.records.iter().filter(move |it| is_owner(it, now))
}

fn is_owner(record: &Record, now: Timestamp) -> bool {
    record.object_id.is_some() && record.is_active(now)
}

/// A stored token keeps its owners, so the source's owner could not erase the copy.
pub fn check_owners(target: &Token, source: &Token, now: Timestamp) -> Result<()> {
    let is_owned = |token| owners(token, now).next().is_some();
    let has_common = owners(source, now).any(|it| owners(target, now).any(|own| own.is_beside(it)));
    match is_owned(source) && is_owned(target) && !has_common {
        true => Err(Error::conflict("", "The two tokens have different owners")),
        false => Ok(()),
    }
}

/// It gets the source's owners, so that their erasure finds it, and its verdict.
pub fn inherit(copy: &mut Token, source: &Token) {
    let own = |record: &Record| Record {
        collection: record.collection.clone(),
        object_id: record.object_id.clone(),
        subtenant: record.subtenant.clone(),
        ..copy.records[0].clone()
    };
    let records: Vec<_> = owners(source, copy.created.at).map(own).collect();
    if !records.is_empty() {
        copy.records = records;
        let places = source.records.iter().positions(|it| is_owner(it, copy.created.at));
        copy.inherit_givers(source, &places.collect_vec());
    }
    if !copy.renews(source) {
        copy.payment.status = source.payment.status;
    }
}

/// For a copy into a stored token, which keeps an owner that it has.
pub fn with_owner(patch: TokenFields, target: &Token, source: &Token) -> TokenFields {
    let is_ownerless = !target.is_shared() && target.object_ids().next().is_none();
    match source.records.iter().find(|record| record.object_id.is_some()).filter(|_| is_ownerless) {
        Some(Record { collection, object_id, .. }) => TokenFields {
            collection: Some(Some(collection.clone())),
            object_id: Some(object_id.clone()),
            ..patch
        },
        None => patch,
    }
}
