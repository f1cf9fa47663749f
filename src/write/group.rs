//! The events of the commit in hand, indexed so that later decisions can find them.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use foldhash::HashMap;
use itertools::{Either, Itertools};
use smallvec::SmallVec;

use super::postings::Postings;
use crate::budget;
use crate::domain::audit_scope::AuditScope;
use crate::domain::blind::Blinder;
use crate::domain::catalog::Catalog;
use crate::domain::receipt::{Evidence, Receipt};
use crate::domain::tombstone::Placement;
use crate::domain::{Entity, EntityKind, KeySlot, Ordinal, Result};
use crate::format::{Entry, encode_entity};
use crate::index::{HashedTerm, Projection, Repeats, Term, project};
use crate::keys::{Plaintext, SEALED_OVERHEAD};

/// An id, a fingerprint, a receipt, an object, a tag and an account.
const USUAL_KEYS: usize = 6;

/// A note's length, and the place of its event.
const NOTE_PLACE_BYTES: usize = 10;

/// Shared by all deletes, since even an empty projection is large.
static NO_TERMS: LazyLock<Arc<Projection>> = LazyLock::new(Arc::default);

#[derive(Default)]
pub struct Group {
    events: Vec<Pending>,
    /// For each event, the place of its entity's event before it.
    supersedes: Vec<Option<usize>>,
    /// For each ordinal, its last place.
    newest: HashMap<Ordinal, usize>,
    postings: Postings,
    bytes: usize,
    terms: usize,
}

#[derive(Clone)]
pub struct Pending {
    /// Its body is sealed only once the group is decided.
    pub entry: Entry,
    pub encoded: Option<Arc<Plaintext>>,
    /// The slot of the key that will seal it.
    pub key: KeySlot,
    pub projection: Arc<Projection>,
    pub listed: Option<Box<Entity>>,
    /// Set for a token or an object.
    pub ids: Option<Arc<Ids>>,
    /// Set if it deletes a token.
    pub tombstone: Option<Box<PendingTombstone>>,
    /// Set on the first event of a request: its encoded `Note`.
    pub note: Option<Bytes>,
}

/// What the audit trail says of an event.
pub struct Ids {
    pub token: Option<String>,
    pub objects: SmallVec<[String; 1]>,
}

#[derive(Clone)]
pub struct PendingTombstone {
    pub placement: Placement,
    /// The most that its tombstone adds to the commit.
    pub bytes: usize,
}

impl Group {
    pub fn events(&self) -> &[Pending] {
        &self.events
    }

    pub fn into_events(self) -> Vec<Pending> {
        self.events
    }

    /// The most that the events take in a commit.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn terms(&self) -> usize {
        self.terms
    }

    pub fn newest(&self, ordinal: Ordinal) -> Option<&Pending> {
        self.newest.get(&ordinal).map(|at| &self.events[*at])
    }

    /// The entities whose newest event has all of these terms.
    pub fn with_terms(&self, first: &Term, others: &[Term]) -> impl Iterator<Item = Ordinal> {
        let events = self.places_of(first).filter_map(|at| self.if_newest(at));
        let has_all = |event: &&Pending| others.iter().all(|term| event.projection.contains(term));
        events.filter(has_all).map(|event| event.entry.ordinal)
    }

    /// One entity whose newest event has this key, or any event this receipt.
    pub fn any_with(&self, term: HashedTerm) -> Option<Ordinal> {
        let event = |at| if term.is_receipt() { self.events.get(at) } else { self.if_newest(at) };
        self.postings.places(term).find_map(event).map(|event| event.entry.ordinal)
    }

    /// Every receipt under this term, with the entity to which its event applied.
    pub fn receipts(&self, term: HashedTerm) -> impl Iterator<Item = (Ordinal, Evidence)> {
        self.postings.places(term).flat_map(move |at| {
            let entry = &self.events[at].entry;
            let named = entry.receipts.iter().filter(move |it| it.digest == term.digest);
            named.map(|receipt| (entry.ordinal, receipt.evidence))
        })
    }

    pub fn add_receipt(&mut self, ordinal: Ordinal, receipt: Receipt) {
        let at = *self.newest.get(&ordinal).expect("an applied event has an entry");
        self.events[at].entry.receipts.push(receipt);
        self.postings.add(HashedTerm::receipt(receipt.digest), at);
        self.bytes += Receipt::BYTES_MAX;
    }

    pub fn add_note(&mut self, at: usize, note: Bytes) {
        self.bytes -= self.events[at].bytes();
        self.events[at].note = Some(note);
        self.bytes += self.events[at].bytes();
    }

    pub fn reserve(&mut self, events: usize) {
        self.events.reserve(events);
        self.supersedes.reserve(events);
        self.newest.reserve(events);
        self.postings.reserve(events * USUAL_KEYS);
    }

    pub fn push(&mut self, event: Pending) {
        let at = self.events.len();
        event.keys().for_each(|term| self.postings.add(term, at));
        self.supersedes.push(self.newest.insert(event.entry.ordinal, at));
        self.bytes += event.bytes();
        self.terms += event.projection.term_count();
        self.events.push(event);
    }

    /// Undoes all but the first `count` events.
    pub fn truncate(&mut self, count: usize) {
        let undone = self.events.drain(count..).zip(self.supersedes.drain(count..));
        for (event, superseded) in undone.rev() {
            event.keys().for_each(|term| self.postings.remove_last(term));
            match superseded {
                Some(at) => self.newest.insert(event.entry.ordinal, at),
                None => self.newest.remove(&event.entry.ordinal),
            };
            self.bytes -= event.bytes();
            self.terms -= event.projection.term_count();
        }
    }

    fn places_of(&self, term: &Term) -> impl Iterator<Item = usize> {
        match term.hashed() {
            Some(hashed) => Either::Left(self.postings.places(hashed)),
            None => Either::Right(self.events.iter().positions(|it| it.projection.contains(term))),
        }
    }

    fn if_newest(&self, at: usize) -> Option<&Pending> {
        Some(&self.events[at]).filter(|event| self.newest.get(&event.entry.ordinal) == Some(&at))
    }
}

impl Pending {
    /// It gives up its ordinal's key, unless it is given a body.
    pub fn bare(entry: Entry) -> Self {
        Self {
            key: entry.ordinal.slot(),
            entry,
            encoded: None,
            projection: Arc::clone(&NO_TERMS),
            listed: None,
            ids: None,
            tombstone: None,
            note: None,
        }
    }

    /// As `bare`, with the entity's ids for the audit trail.
    pub fn about(entity: &Entity, entry: Entry) -> Self {
        Self { ids: Ids::of(entity), ..Self::bare(entry) }
    }

    /// It stores the entity.
    pub fn storing(
        entity: &Entity,
        entry: Entry,
        blinder: Blinder<'_>,
        catalog: &Catalog,
        repeats: &mut Repeats,
    ) -> Result<Self> {
        let encoded = Plaintext::from(encode_entity(entity)?);
        budget::work(8 + encoded.len() / 64)?;
        Ok(Self {
            key: entry.ordinal.slot(),
            entry,
            projection: project(entity, blinder, catalog, repeats),
            encoded: Some(Arc::new(encoded)),
            listed: (entity.kind() == EntityKind::Catalog).then(|| Box::new(entity.clone())),
            ids: Ids::of(entity),
            tombstone: None,
            note: None,
        })
    }

    pub fn note_in(&self, audit_scope: &AuditScope) {
        if let Some(ids) = &self.ids {
            ids.token.iter().for_each(|id| audit_scope.changed_token(id, self.entry.change));
            ids.objects.iter().for_each(|id| audit_scope.object(id));
        }
    }

    pub fn bytes(&self) -> usize {
        let rest = match &self.encoded {
            Some(encoded) => Entry::HEADER_BYTES_MAX + SEALED_OVERHEAD + encoded.len(),
            None => Entry::DELETION_BYTES_MAX + self.tombstone.as_ref().map_or(0, |it| it.bytes),
        };
        rest + self.entry.receipt_bytes_max()
            + self.note.as_ref().map_or(0, |note| note.len() + NOTE_PLACE_BYTES)
    }

    /// The terms by which later decisions find it.
    fn keys(&self) -> impl Iterator<Item = HashedTerm> {
        let receipts = self.entry.receipts.iter().map(|it| HashedTerm::receipt(it.digest));
        self.projection.keys().iter().copied().chain(receipts)
    }
}

impl Ids {
    fn of(entity: &Entity) -> Option<Arc<Self>> {
        let (token, objects) = match entity {
            Entity::Token(token) => {
                (Some(token.id.clone()), token.object_ids().map(str::to_owned).collect())
            }
            Entity::Object(object) => (None, [object.id.clone()].into()),
            _ => return None,
        };
        Some(Arc::new(Self { token, objects }))
    }
}
