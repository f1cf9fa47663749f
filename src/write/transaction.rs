//! What a decision sees and does: the index, with the group's own events laid over it.

use std::sync::Arc;

use roaring::RoaringBitmap;
use zeroize::Zeroizing;

use super::group::{Group, Pending};
use super::storable::Storable;
use crate::domain::blind::{Blinder, Digest};
use crate::domain::catalog::Catalog;
use crate::domain::trail::Trail;
use crate::domain::{Change, Entity, EntityKind, Error, Ordinal, Result, Timestamp};
use crate::index::{Projection, Snapshot, Stored, Term, Update, project};
use crate::keys::{KeyRing, decode_entity, encode_entity};
use crate::log::{Commit, Entry};

pub struct Transaction<'a> {
    snapshot: &'a Snapshot,
    keys: &'a KeyRing,
    now: Timestamp,
    group: Group,
    state: State,
    bytes_max: usize,
    overflowed: bool,
}

pub struct Savepoint {
    events: usize,
    state: State,
}

#[derive(Clone)]
struct State {
    next_ordinal: Ordinal,
    inbox_sequence: u64,
    catalog: Arc<Catalog>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot,
        keys: &'a KeyRing,
        now: Timestamp,
        bytes_max: usize,
    ) -> Self {
        let state = State {
            next_ordinal: snapshot.head.next_ordinal,
            inbox_sequence: snapshot.head.inbox_sequence,
            catalog: Arc::clone(&snapshot.catalog),
        };
        Self { snapshot, keys, now, group: Group::default(), state, bytes_max, overflowed: false }
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Where the group will stand in the log.
    pub fn position(&self) -> u64 {
        self.snapshot.head.position + 1
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.state.catalog
    }

    pub fn blinder(&self, tenant: Ordinal) -> Blinder<'a> {
        self.keys.root.blind.of(tenant)
    }

    pub fn next_ordinal(&self) -> Ordinal {
        self.state.next_ordinal
    }

    /// Marks the inbox as decided up to `sequence`, if it stands at `previous`. Says whether it did.
    pub fn advance_inbox(&mut self, previous: u64, sequence: u64) -> bool {
        let is_next = self.state.inbox_sequence == previous;
        if is_next {
            self.state.inbox_sequence = sequence;
        }
        is_next
    }

    /// How many events the group has so far.
    pub fn event_count(&self) -> usize {
        self.group.events().len()
    }

    /// Notes the tokens and objects that the events from `start` on have changed.
    pub fn note_changes(&self, start: usize, trail: &Trail) {
        for pending in self.group.events().iter().skip(start) {
            match &pending.subject {
                Some((EntityKind::Token, id)) => trail.token(id),
                Some((_, id)) => trail.object(id),
                None => {}
            }
        }
    }

    /// The entities that have all of these terms. The first must be readable, or a key of `Projection`.
    pub fn with_terms(&self, terms: &[Term]) -> Result<RoaringBitmap> {
        let Some((first, others)) = terms.split_first() else { return Ok(RoaringBitmap::new()) };
        let mut found = self.snapshot.with_term(first)?;
        for term in others {
            if !found.is_empty() {
                found &= self.snapshot.with_term(term)?;
            }
        }
        let unchanged = found.iter().filter(|ordinal| self.group.newest(*ordinal).is_none());
        Ok(unchanged.chain(self.group.with_terms(first, others)).collect())
    }

    /// The entities that have all of these terms, oldest first. Put the rarest term first.
    pub fn find<T: TryFrom<Entity, Error = Error>>(
        &self,
        terms: &[Term],
    ) -> Result<impl Iterator<Item = Result<Stored<T>>> + use<'_, 'a, T>> {
        Ok(self.with_terms(terms)?.into_iter().filter_map(|ordinal| self.get(ordinal).transpose()))
    }

    pub fn find_one<T: TryFrom<Entity, Error = Error>>(
        &self,
        terms: &[Term],
    ) -> Result<Option<Stored<T>>> {
        self.find(terms)?.next().transpose()
    }

    pub fn get<T: TryFrom<Entity>>(&self, ordinal: Ordinal) -> Result<Option<Stored<T>>>
    where
        Error: From<T::Error>,
    {
        let Some(newest) = self.group.newest(ordinal) else {
            return self.snapshot.open(self.keys, ordinal);
        };
        let Pending { entry, encoded: Some(encoded), .. } = newest else { return Ok(None) };
        let value = decode_entity(encoded)?.try_into()?;
        Ok(Some(Stored { tenant: entry.tenant, ordinal, position: self.position(), value }))
    }

    /// The entity to which the event with this id applied, if it was seen before.
    pub fn receipt(&self, digest: Digest) -> Result<Option<Ordinal>> {
        let term = Term::receipt(digest);
        match self.group.receipt(&term) {
            Some(ordinal) => Ok(Some(ordinal)),
            None => self.snapshot.receipt(&term),
        }
    }

    /// Marks the entity's last event with the producer's id for it.
    pub fn add_receipt(&mut self, ordinal: Ordinal, digest: Digest) {
        self.group.add_receipt(ordinal, digest);
    }

    pub fn create<T: Storable>(
        &mut self,
        tenant: Ordinal,
        value: T,
        at: Timestamp,
    ) -> Result<Stored<T::Value>> {
        let ordinal = self.state.next_ordinal;
        self.state.next_ordinal = ordinal
            .checked_add(1)
            .ok_or_else(|| Error::TooLarge("the vault has used all of its ordinals".into()))?;
        self.put(Stored { tenant, ordinal, position: 0, value }, Change::Created, at)
    }

    /// Records the entity's new state, and gives it back at its new position.
    pub fn put<T: Storable>(
        &mut self,
        stored: Stored<T>,
        change: Change,
        at: Timestamp,
    ) -> Result<Stored<T::Value>> {
        let Stored { tenant, ordinal, position, value } = stored;
        let entity: Entity = value.into_value().into();
        let listed = (entity.kind() == EntityKind::Catalog).then(|| Box::new(entity.clone()));
        if listed.is_some() {
            Arc::make_mut(&mut self.state.catalog).put(tenant, ordinal, &entity);
        }
        let previous = (position > 0).then_some(position);
        self.push(Pending {
            entry: Entry {
                tenant,
                ordinal,
                change,
                occurred_at: at,
                previous,
                receipt: None,
                sealed: None,
            },
            encoded: Some(Zeroizing::new(encode_entity(&entity)?)),
            projection: project(&entity, self.blinder(tenant)),
            listed,
            subject: subject(&entity),
        })?;
        Ok(Stored { tenant, ordinal, position: self.position(), value: entity.try_into()? })
    }

    pub fn delete(&mut self, stored: Stored<impl Into<Entity>>, at: Timestamp) -> Result<()> {
        if self.state.catalog.contains(stored.ordinal) {
            Arc::make_mut(&mut self.state.catalog).remove(stored.ordinal);
        }
        self.push(Pending {
            entry: Entry::deletion(stored.tenant, stored.ordinal, at),
            encoded: None,
            projection: Projection::default(),
            listed: None,
            subject: subject(&stored.value.into()),
        })
    }

    /// Runs `work`, and undoes its events if it fails.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint();
        work(self).inspect_err(|_| self.roll_back(savepoint))
    }

    pub(super) fn savepoint(&self) -> Savepoint {
        Savepoint { events: self.event_count(), state: self.state.clone() }
    }

    pub(super) fn roll_back(&mut self, savepoint: Savepoint) {
        self.group.truncate(savepoint.events);
        self.state = savepoint.state;
    }

    pub(super) fn bytes(&self) -> usize {
        self.group.bytes()
    }

    /// Whether an event did not fit since the last call.
    pub(super) fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.event_count() == 0 && self.state.inbox_sequence == self.snapshot.head.inbox_sequence
    }

    /// The commit for the log, and the same events as the index takes them.
    pub(super) fn seal(self) -> Result<(Commit, Vec<Update>)> {
        let (keys, position) = (self.keys, self.position());
        let sealed = self.group.into_events().into_iter().map(|pending| {
            let Pending { mut entry, encoded, projection, listed, .. } = pending;
            entry.sealed = encoded
                .map(|encoded| keys.seal(entry.tenant, entry.ordinal, &encoded))
                .transpose()?;
            Ok((entry.clone(), Update::new(entry, position, Some((projection, listed)))))
        });
        let (entries, updates) = sealed.collect::<Result<_>>()?;
        let State { next_ordinal, inbox_sequence, .. } = self.state;
        Ok((Commit { recorded_at: self.now, next_ordinal, inbox_sequence, entries }, updates))
    }

    fn push(&mut self, event: Pending) -> Result<()> {
        self.group.push(event);
        if self.group.bytes() > self.bytes_max {
            self.overflowed = true;
            let limit = self.bytes_max.div_ceil(1 << 10);
            return Err(Error::TooLarge(format!(
                "the request's changes do not fit one log message of {limit} KiB; split it, or raise max_payload in NATS"
            )));
        }
        Ok(())
    }
}

fn subject(entity: &Entity) -> Option<(EntityKind, String)> {
    match entity {
        Entity::Token(token) => Some((EntityKind::Token, token.id.clone())),
        Entity::Object(object) => Some((EntityKind::Object, object.id.clone())),
        _ => None,
    }
}
