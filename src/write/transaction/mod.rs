//! What a decision sees and does: the index, with the group's own events laid over it.

mod draft;
mod encoded;
mod erasure;
mod holds;
mod notes;
mod ordinals;
mod security_codes;
mod tombstones;

use std::sync::Arc;

use bytes::Bytes;

pub use draft::Shift;
pub use encoded::Encoded;
pub use notes::Note;

use super::group::{Group, Pending};
use super::storable::Storable;
use crate::budget;
use crate::domain::blind::Blinder;
use crate::domain::catalog::Catalog;
use crate::domain::limits::TERMS_MAX;
use crate::domain::receipt::Receipt;
use crate::domain::{
    Change, Entity, Error, Ordinal, Ordinals, Position, Result, Sequence, TenantOrdinal, Timestamp,
};
use crate::format::{Commit, Entry, Horizon, InboxPlace, Recycling, decode_entity};
use crate::index::{PartsAfter, Repeats, Snapshot, Stored, Term, Update};
use crate::keys::KeyRing;
use crate::log::{Chain, Log};

pub struct Transaction<'a> {
    snapshot: Arc<Snapshot>,
    /// For the lookups of the request in hand.
    newer_parts: PartsAfter,
    keys: &'a KeyRing,
    now: Timestamp,
    group: Group,
    catalog: Arc<Catalog>,
    state: State,
    bytes_max: usize,
    overflowed: bool,
    /// In a draft, the steps that must wait until its place in the log is known.
    last_steps: Option<Vec<draft::Step>>,
}

pub struct Savepoint {
    events: usize,
    last_steps: usize,
    state: State,
}

#[derive(Clone, Copy)]
struct State {
    next_ordinal: Ordinal,
    recycling: Recycling,
    inbox: InboxPlace,
    catalog_changes: usize,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(
        snapshot: Arc<Snapshot>,
        keys: &'a KeyRing,
        now: Timestamp,
        log: &dyn Log,
    ) -> Self {
        let bytes_max = log
            .message_bytes_max()
            .saturating_sub(Chain::OVERHEAD_BYTES_MAX + notes::NOTES_OVERHEAD_BYTES);
        let state = State {
            next_ordinal: snapshot.head.next_ordinal,
            recycling: snapshot.head.recycling,
            inbox: snapshot.head.inbox,
            catalog_changes: 0,
        };
        let (group, catalog) = (Group::default(), Arc::clone(&snapshot.catalog));
        Self {
            snapshot,
            newer_parts: PartsAfter::default(),
            keys,
            now,
            group,
            catalog,
            state,
            bytes_max,
            overflowed: false,
            last_steps: None,
        }
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Where the group will stand in the log.
    pub fn position(&self) -> Position {
        self.snapshot.head.position + 1
    }

    pub fn horizon(&self) -> Horizon {
        self.snapshot.head.horizon
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    pub fn blinder(&self, tenant: TenantOrdinal) -> Blinder<'a> {
        self.keys.root.blind.of(tenant)
    }

    pub fn next_ordinal(&self) -> Ordinal {
        self.state.next_ordinal
    }

    /// Marks the inbox as decided up to `next`, if it stands at `previous`. Says whether it did.
    pub fn advance_inbox(&mut self, previous: Sequence, next: InboxPlace) -> bool {
        let InboxPlace { sequence, stored_by } = self.state.inbox;
        let is_next = sequence == previous;
        if is_next {
            // The clock of a stream's new leader can be behind.
            self.state.inbox = InboxPlace { stored_by: next.stored_by.max(stored_by), ..next };
        }
        is_next
    }

    /// How many events the group has so far.
    pub fn event_count(&self) -> usize {
        self.group.events().len()
    }

    /// The entities that have all of these terms. The first must be readable, or a key of `Projection`.
    pub fn with_terms(&self, terms: &[Term]) -> Result<Ordinals> {
        let Some((first, others)) = terms.split_first() else { return Ok(Ordinals::default()) };
        let mut found = self.snapshot.with_term(first)?;
        for term in others {
            if !found.is_empty() {
                found &= self.snapshot.with_term(term)?;
            }
        }
        budget::work(found.len() as usize / 32)?;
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
        budget::work(2 + encoded.len() / 64)?;
        let value = decode_entity::<String>(encoded)?.try_into()?;
        Ok(Some(Stored { tenant: entry.tenant, ordinal, position: self.position(), value }))
    }

    /// For one that this transaction has just stored.
    pub fn stored<T: TryFrom<Entity, Error = Error>>(&self, ordinal: Ordinal) -> Result<Stored<T>> {
        self.get(ordinal).map(|stored| stored.expect("it was just stored"))
    }

    /// Marks the entity's last event with the producer's id for it.
    pub fn add_receipt(&mut self, ordinal: Ordinal, receipt: Receipt) -> Result<()> {
        self.group.add_receipt(ordinal, receipt);
        self.check_fits()
    }

    pub fn create<T: Storable>(
        &mut self,
        tenant: TenantOrdinal,
        value: T,
        at: Timestamp,
    ) -> Result<Stored<T::Value>> {
        let ordinal = if value.expires() { self.take_recycled() } else { self.take_ordinals(1) }?;
        self.put(Stored { tenant, ordinal, position: Position(0), value }, Change::Created, at)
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
        let previous = (position > Position(0)).then_some(position);
        if let (Entity::Object(object), Some(_)) = (&entity, previous) {
            self.check_keeps_held_values(tenant, ordinal, object)?;
        }
        let entry = Entry { previous, ..Entry::bare(tenant, ordinal, change, at) };
        let key = if position > Position(0) { self.key_slot(ordinal)? } else { ordinal.slot() };
        self.push(Pending { key, ..self.pending(entry, &entity)? })?;
        if let Entity::Token(token) = &entity {
            self.keep_security_code(tenant, &token.id, token)?;
        }
        Ok(Stored { tenant, ordinal, position: self.position(), value: entity.try_into()? })
    }

    /// Runs `work`, and undoes its events if it fails.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint();
        work(self).inspect_err(|_| self.roll_back(savepoint))
    }

    pub(super) fn savepoint(&self) -> Savepoint {
        let last_steps = self.last_steps.as_ref().map_or(0, Vec::len);
        Savepoint { events: self.event_count(), last_steps, state: self.state }
    }

    /// A savepoint holds no catalog, or every change to that would copy it.
    pub(super) fn roll_back(&mut self, savepoint: Savepoint) {
        self.group.truncate(savepoint.events);
        self.last_steps.iter_mut().for_each(|steps| steps.truncate(savepoint.last_steps));
        if self.state.catalog_changes > savepoint.state.catalog_changes {
            self.catalog = Arc::clone(&self.snapshot.catalog);
            self.group.events().iter().for_each(|event| _ = list(&mut self.catalog, event));
        }
        self.state = savepoint.state;
    }

    pub(super) fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    pub(super) fn bytes(&self) -> usize {
        self.group.bytes()
    }

    /// Whether an event did not fit since the last call.
    pub(super) fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.event_count() == 0 && self.state.inbox == self.snapshot.head.inbox
    }

    /// The commit for the log, and the same events as the index takes them.
    pub(super) fn seal(self) -> Result<(Commit, Vec<Update>)> {
        // One buffer for all, which spares two allocations for each.
        let (mut sealed, mut spans) = (Vec::with_capacity(self.group.bytes()), Vec::new());
        for Pending { entry, encoded, key, .. } in self.group.events() {
            let start = sealed.len();
            if let Some(encoded) = encoded {
                self.keys.seal(entry.tenant, entry.ordinal, *key, encoded, &mut sealed)?;
            }
            spans.push(start..sealed.len());
        }
        let (sealed, position) = (Bytes::from(sealed), self.position());
        let (recorded_at, notes) = (self.snapshot.head.commit_time(self.now), self.sealed_notes()?);
        let events = self.group.into_events().into_iter().zip(spans).map(|(pending, span)| {
            let Pending { mut entry, encoded, projection, listed, .. } = pending;
            entry.sealed = encoded.map(|_| sealed.slice(span));
            (entry.clone(), Update::new(entry, position, Some((projection, listed))))
        });
        let (entries, updates) = events.collect();
        let State { next_ordinal, recycling, inbox, .. } = self.state;
        let empty = Commit::empty(recorded_at, next_ordinal, inbox);
        Ok((Commit { entries, notes, recycling, ..empty }, updates))
    }

    fn pending(&self, entry: Entry, entity: &Entity) -> Result<Pending> {
        let blinder = self.blinder(entry.tenant);
        Pending::storing(entity, entry, blinder, &self.catalog, &mut Repeats::default())
    }

    fn push(&mut self, event: Pending) -> Result<()> {
        self.state.catalog_changes += usize::from(list(&mut self.catalog, &event));
        let terms = event.projection.term_count();
        self.group.push(event);
        budget::work(terms / 4)?;
        self.check_fits()
    }

    fn check_fits(&mut self) -> Result<()> {
        check_terms(self.group.terms()).inspect_err(|_| self.overflowed = true)?;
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

pub fn check_terms(count: usize) -> Result<()> {
    let cause = || {
        format!(
            "the request's changes have over {TERMS_MAX} tags and other searchable values; split it"
        )
    };
    if count > TERMS_MAX { Err(Error::TooLarge(cause())) } else { Ok(()) }
}

/// Applies an event to the catalog, and says whether it concerned that.
fn list(catalog: &mut Arc<Catalog>, event: &Pending) -> bool {
    let Entry { tenant, ordinal, .. } = event.entry;
    let is_removal = event.encoded.is_none() && catalog.contains(ordinal);
    if event.listed.is_none() && !is_removal {
        return false;
    }
    if Arc::strong_count(catalog) > 1 {
        let _ = budget::work(catalog.size() / 4);
    }
    match &event.listed {
        Some(entity) => Arc::make_mut(catalog).put(tenant, ordinal, entity),
        None => Arc::make_mut(catalog).remove(ordinal),
    }
    true
}
