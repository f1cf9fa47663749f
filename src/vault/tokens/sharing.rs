//! The strategies under which equal values have one id.

use itertools::Itertools;

use crate::access::Compared;
use crate::domain::blind::{Blinder, Subject};
use crate::domain::limits::{CONTAINERS_MAX, METADATA_KEYS_MAX, RECORDS_MAX, TAGS_MAX};
use crate::domain::text::check_count;
use crate::domain::token::{PaymentStatus, Record, Strategy};
use crate::domain::{Change, Denial, Error, Result, Token};
use crate::index::{Stored, shared_value_term};
use crate::vault::Edit;

impl Edit<'_, '_> {
    /// The token whose id a new one must share, by its strategy. An empty id stands for any.
    pub fn sharer_for(
        &self,
        new: &Token,
        accepts_id: impl Fn(&str) -> bool,
    ) -> Result<Option<Stored<Token>>> {
        let Some(term) = shared_value_term(new, self.blinder())
            .filter(|_| new.strategy.shares_ids() && self.may_join())
        else {
            return Ok(None);
        };
        self.guess_value(Compared::Reachable, new)?;
        let collection = &new.records[0].collection;
        let fits = |old: &Token| {
            let is_near = new.has_global_scope()
                || old.records.iter().any(|record| record.collection == *collection);
            old.strategy == new.strategy
                && (old.id == new.id || (new.id.is_empty() && is_near && accepts_id(&old.id)))
                && self.caller.check_creatable(old).is_ok()
        };
        self.transaction
            .find::<Token>(&[term])?
            .filter_ok(|old| fits(&old.value))
            .next()
            .transpose()
    }

    /// The token that already has this id, if an equal deterministic token put it there.
    pub fn deterministic_twin(&self, new: &Token, id: &str) -> Result<Option<Stored<Token>>> {
        // Its id would be taken exactly if the stranger had guessed a stored value.
        if !self.may_join() {
            return Err(Denial::PublicDeterministic.into());
        }
        self.guess_value(Compared::All, new)?;
        let seed = deterministic_id(new, self.blinder());
        Ok(self.find_token(id)?.filter(|old| deterministic_id(&old.value, self.blinder()) == seed))
    }

    /// A join changes a stored token, which a stranger must not be able to do by knowing its value.
    fn may_join(&self) -> bool {
        !self.caller.is_stranger()
    }

    /// Adds a new token's record to the one whose id it shares. `renew` updates a record that is already there.
    pub fn join(
        &mut self,
        shared: Stored<Token>,
        mut new: Token,
        renew: impl FnOnce(&mut Record, &Record),
    ) -> Result<Stored<Token>> {
        self.caller.check_creatable(&new)?;
        self.caller.check_creatable(&shared.value)?;
        check_adds_only_a_record(&shared.value, &new)?;
        self.bind(&mut new.records, new.created.at)?;
        let at = new.created.at;
        let joined = self.caller.approve_change(
            &shared.value,
            |token| {
                // So that its open fields can be compared with a value that is not stored.
                token.derived.value_text.clone_from(&new.derived.value_text);
                absorb(token, new, renew)
            },
            self.now(),
        )?;
        self.transaction.put(shared.with(joined), Change::Created, at)
    }
}

/// The same for the same collection, object, value and scope, until a rekey.
pub fn deterministic_id(token: &Token, blinder: Blinder<'_>) -> Option<String> {
    deterministic_ids(token, blinder).pop()
}

/// Each that it would have had, oldest first. A token from before a rekey keeps its own.
pub fn deterministic_ids(token: &Token, blinder: Blinder<'_>) -> Vec<String> {
    let value = token.derived.value.filter(|_| token.strategy == Strategy::Deterministic);
    let Some((value, record)) = value.zip(token.records.first()) else { return Vec::new() };
    let collection = if token.has_global_scope() { "" } else { &record.collection };
    let parts = [
        collection,
        record.object_id.as_deref().unwrap_or_default(),
        &hex::encode(value),
        &token.scope,
    ];
    let digests = blinder.shown_through_time(blinder.digest(Subject::DeterministicId, &parts));
    let id = |digest| uuid::Builder::from_random_bytes(digest).into_uuid().to_string();
    digests.into_iter().map(id).collect()
}

/// These hold for all who share the token, so a create can neither change them nor go without them.
fn check_adds_only_a_record(shared: &Token, new: &Token) -> Result<()> {
    let (sent, has) = (&new.expressions, &shared.expressions);
    let differences = [
        ("mask", sent.mask.is_some() && new.mask() != shared.mask()),
        (
            "search_indexes",
            sent.search_indexes.is_some() && new.search_indexes() != shared.search_indexes(),
        ),
        (
            "fingerprint_expression",
            sent.fingerprint.is_some() && sent.fingerprint != has.fingerprint,
        ),
        ("status", ![PaymentStatus::Valid, shared.payment.status].contains(&new.payment.status)),
    ];
    differences.into_iter().find(|(_, differs)| *differs).map_or(Ok(()), |(field, _)| {
        let cause = "differs from that of the token which this create would share; leave it out, or give another scope";
        Err(Error::conflict(field, cause))
    })
}

fn absorb(
    token: &mut Token,
    mut new: Token,
    renew: impl FnOnce(&mut Record, &Record),
) -> Result<()> {
    let added = new.records.remove(0);
    let place = token.records.iter().position(|record| record.is_beside(&added));
    if token.would_overwrite(place, &new.metadata) {
        let cause = "has a key with another value in the token that this create would share; use another key, or give another scope";
        return Err(Error::conflict("metadata", cause));
    }
    token.take_in(place, new.metadata, new.containers);
    match place.map(|at| &mut token.records[at]) {
        Some(record) => {
            record.tags = record.tags.iter().chain(&added.tags).unique().cloned().collect();
            record.archived_at = None;
            renew(record, &added);
        }
        None => token.records.push(added),
    }
    token.modified = Some(new.created);
    token.derived.security_code = new.derived.security_code;
    if token.records.len() > RECORDS_MAX {
        let cause = format!(
            "cannot share this value's token, which {RECORDS_MAX} objects share already; \
             give such a common value a strategy that shares no id, or in `tokenize` leave out --joinable"
        );
        return Err(Error::invalid("object_id", cause));
    }
    check_count("containers", token.containers.len(), CONTAINERS_MAX)?;
    check_count("metadata", token.metadata.len(), METADATA_KEYS_MAX)?;
    token.records.iter().try_for_each(|record| check_count("tags", record.tags.len(), TAGS_MAX))
}
