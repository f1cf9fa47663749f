//! What a decision sees and does: the index, with the group's own events laid over it.

use std::sync::Arc;

use foldhash::HashMap;
use itertools::{Either, Itertools};
use roaring::RoaringBitmap;
use smallvec::SmallVec;
use zeroize::Zeroizing;

use crate::backend::codec;
use crate::domain::blind::{Blinder, Digest};
use crate::domain::catalog::Catalog;
use crate::domain::trail::Trail;
use crate::domain::{Change, Entity, EntityKind, Error, Ordinal, Result, Timestamp};
use crate::index::{Projection, Snapshot, Stored, Term, Update, project};
use crate::keys::{KeyRing, SEALED_OVERHEAD};
use crate::log::{Commit, Entry};

pub struct Transaction<'a> {
    snapshot: &'a Snapshot,
    keys: &'a KeyRing,
    now: Timestamp,
    pending: Vec<Pending>,
    /// For each ordinal, its last place in `pending`.
    newest: HashMap<Ordinal, usize>,
    /// For the hash of each key term and receipt, the places in `pending` that have it.
    postings: HashMap<u128, SmallVec<[u32; 2]>>,
    state: Savepoint,
    bytes_max: usize,
    overflowed: bool,
}

#[derive(Clone)]
pub struct Savepoint {
    entries: usize,
    bytes: usize,
    next_ordinal: Ordinal,
    inbox_sequence: u64,
    catalog: Arc<Catalog>,
}

struct Pending {
    /// Its body is sealed only once the group is decided.
    entry: Entry,
    encoded: Option<Zeroizing<Vec<u8>>>,
    projection: Projection,
    listed: Option<Box<Entity>>,
    /// The id of a token or an object, for the audit trail.
    subject: Option<(EntityKind, String)>,
    supersedes: Option<usize>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot,
        keys: &'a KeyRing,
        now: Timestamp,
        bytes_max: usize,
    ) -> Self {
        let state = Savepoint {
            entries: 0,
            bytes: 0,
            next_ordinal: snapshot.head.next_ordinal,
            inbox_sequence: snapshot.head.inbox_sequence,
            catalog: Arc::clone(&snapshot.catalog),
        };
        Self {
            snapshot,
            keys,
            now,
            pending: Vec::new(),
            newest: HashMap::default(),
            postings: HashMap::default(),
            state,
            bytes_max,
            overflowed: false,
        }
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
        self.pending.len()
    }

    /// Notes the tokens and objects that the events from `start` on have changed.
    pub fn note_changes(&self, start: usize, trail: &Trail) {
        for pending in self.pending.iter().skip(start) {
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
        let unchanged = found.iter().filter(|ordinal| !self.newest.contains_key(ordinal));
        let changed = self.places_of(first).filter_map(|at| {
            let Pending { entry, projection, .. } = &self.pending[at];
            let current = self.newest.get(&entry.ordinal) == Some(&at);
            (current && others.iter().all(|term| projection.terms.contains(term)))
                .then_some(entry.ordinal)
        });
        Ok(unchanged.chain(changed).collect())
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
        let Some(&at) = self.newest.get(&ordinal) else {
            return self.snapshot.open(self.keys, ordinal);
        };
        let Pending { entry, encoded: Some(encoded), .. } = &self.pending[at] else {
            return Ok(None);
        };
        let value = codec::decode::<Entity>(encoded)?.try_into()?;
        Ok(Some(Stored { tenant: entry.tenant, ordinal, position: self.position(), value }))
    }

    /// The entity to which the event with this id applied, if it was seen before.
    pub fn receipt(&self, digest: Digest) -> Result<Option<Ordinal>> {
        let term = Term::receipt(digest);
        match self.places_of(&term).next() {
            Some(at) => Ok(Some(self.pending[at].entry.ordinal)),
            None => self.snapshot.receipt(&term),
        }
    }

    /// Marks the entity's last event with the producer's id for it.
    pub fn add_receipt(&mut self, ordinal: Ordinal, digest: Digest) {
        if let Some(&at) = self.newest.get(&ordinal) {
            self.pending[at].entry.receipt = Some(digest);
            self.postings.entry(u128::from_be_bytes(digest)).or_default().push(at as u32);
        }
    }

    pub fn create<T>(&mut self, tenant: Ordinal, value: T, at: Timestamp) -> Result<Stored<T>>
    where
        T: Into<Entity> + TryFrom<Entity, Error = Error>,
    {
        let ordinal = self.state.next_ordinal;
        self.state.next_ordinal = ordinal
            .checked_add(1)
            .ok_or_else(|| Error::TooLarge("the vault has used all of its ordinals".into()))?;
        self.put(Stored { tenant, ordinal, position: 0, value }, Change::Created, at)
    }

    /// Records the entity's new state, and gives it back at its new position.
    pub fn put<T>(&mut self, stored: Stored<T>, change: Change, at: Timestamp) -> Result<Stored<T>>
    where
        T: Into<Entity> + TryFrom<Entity, Error = Error>,
    {
        let Stored { tenant, ordinal, position, value } = stored;
        let entity: Entity = value.into();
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
            encoded: Some(Zeroizing::new(codec::encode(&entity)?)),
            projection: project(&entity, self.blinder(tenant)),
            listed,
            subject: subject(&entity),
            supersedes: None,
        })?;
        Ok(Stored { tenant, ordinal, position: self.position(), value: entity.try_into()? })
    }

    pub fn delete(&mut self, tenant: Ordinal, ordinal: Ordinal, at: Timestamp) -> Result<()> {
        let subject = self.get::<Entity>(ordinal)?.and_then(|stored| subject(&stored.value));
        if self.state.catalog.contains(ordinal) {
            Arc::make_mut(&mut self.state.catalog).remove(ordinal);
        }
        let entry = Entry {
            tenant,
            ordinal,
            change: Change::Deleted,
            occurred_at: at,
            previous: None,
            receipt: None,
            sealed: None,
        };
        self.push(Pending {
            entry,
            encoded: None,
            projection: Projection::default(),
            listed: None,
            subject,
            supersedes: None,
        })
    }

    /// Runs `work`, and undoes its events if it fails.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint();
        work(self).inspect_err(|_| self.roll_back(savepoint))
    }

    pub(super) fn savepoint(&self) -> Savepoint {
        self.state.clone()
    }

    pub(super) fn roll_back(&mut self, savepoint: Savepoint) {
        for undone in self.pending.drain(savepoint.entries..).rev() {
            let receipt = undone.entry.receipt.map(u128::from_be_bytes);
            for hash in undone.projection.key_hashes().chain(receipt) {
                self.postings.get_mut(&hash).and_then(SmallVec::pop);
            }
            match undone.supersedes {
                Some(at) => self.newest.insert(undone.entry.ordinal, at),
                None => self.newest.remove(&undone.entry.ordinal),
            };
        }
        self.state = savepoint;
    }

    pub(super) fn bytes(&self) -> usize {
        self.state.bytes
    }

    /// Whether an event did not fit since the last call.
    pub(super) fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_empty() && self.state.inbox_sequence == self.snapshot.head.inbox_sequence
    }

    /// The commit for the log, and the same events as the index takes them.
    pub(super) fn seal(self) -> Result<(Commit, Vec<Update>)> {
        let (keys, position) = (self.keys, self.position());
        let sealed = self.pending.into_iter().map(|pending| {
            let Pending { mut entry, encoded, projection, listed, .. } = pending;
            entry.sealed = encoded
                .map(|encoded| keys.seal(entry.tenant, entry.ordinal, &encoded))
                .transpose()?;
            Ok((entry.clone(), Update::new(entry, position, Some((projection, listed)))))
        });
        let (entries, updates) = sealed.collect::<Result<_>>()?;
        let Savepoint { next_ordinal, inbox_sequence, .. } = self.state;
        Ok((Commit { recorded_at: self.now, next_ordinal, inbox_sequence, entries }, updates))
    }

    fn places_of(&self, term: &Term) -> impl Iterator<Item = usize> {
        let Some(hash) = term.hash() else {
            let terms = self.pending.iter().map(|pending| &pending.projection.terms);
            return Either::Left(terms.positions(|terms| terms.contains(term)));
        };
        Either::Right(self.postings.get(&hash).into_iter().flatten().map(|at| *at as usize))
    }

    fn push(&mut self, mut pending: Pending) -> Result<()> {
        let at = self.pending.len();
        for hash in pending.projection.key_hashes() {
            self.postings.entry(hash).or_default().push(at as u32);
        }
        pending.supersedes = self.newest.insert(pending.entry.ordinal, at);
        self.state.bytes += Entry::HEADER_BYTES_MAX
            + pending.encoded.as_ref().map_or(0, |encoded| encoded.len() + SEALED_OVERHEAD);
        self.state.entries += 1;
        self.pending.push(pending);
        if self.state.bytes > self.bytes_max {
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
