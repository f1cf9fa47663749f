//! The events of the commit in hand, indexed so that later decisions can find them.

use std::sync::{Arc, LazyLock};

use foldhash::HashMap;
use itertools::{Either, Itertools};
use smallvec::SmallVec;

use crate::budget;
use crate::domain::audit_scope::AuditScope;
use crate::domain::blind::{Blinder, Digest};
use crate::domain::catalog::Catalog;
use crate::domain::tombstone::Placement;
use crate::domain::{Entity, EntityKind, Ordinal, Result};
use crate::index::{Projection, Term, project};
use crate::keys::{Plaintext, SEALED_OVERHEAD, WholeToken, encode_entity};
use crate::log::Entry;

/// An id, a fingerprint, a receipt, an object, a tag and an account.
const USUAL_KEYS: usize = 6;

/// Shared by all deletes, since even an empty projection is large.
static NO_TERMS: LazyLock<Arc<Projection>> = LazyLock::new(Arc::default);

#[derive(Default)]
pub struct Group {
    events: Vec<Pending>,
    /// For each event, the place of its entity's event before it.
    supersedes: Vec<Option<usize>>,
    /// For each ordinal, its last place.
    newest: HashMap<Ordinal, usize>,
    /// For the hash of each key term and receipt, the places that have it.
    postings: HashMap<u128, SmallVec<[u32; 2]>>,
    bytes: usize,
    terms: usize,
}

#[derive(Clone)]
pub struct Pending {
    /// Its body is sealed only once the group is decided.
    pub entry: Entry,
    pub encoded: Option<Arc<Plaintext>>,
    /// The slot of the key that will seal it.
    pub key: Ordinal,
    pub projection: Arc<Projection>,
    pub listed: Option<Box<Entity>>,
    /// Set for an object, and for a token without a body.
    pub ids: Option<Arc<Ids>>,
    /// Set if it deletes a token.
    pub tombstone: Option<Box<PendingTombstone>>,
}

/// What the audit trail says of an event.
pub struct Ids {
    pub token: Option<String>,
    objects: SmallVec<[String; 1]>,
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
        self.places_of(first).filter_map(|at| {
            let Pending { entry, projection, .. } = &self.events[at];
            let is_newest = self.newest.get(&entry.ordinal) == Some(&at);
            (is_newest && others.iter().all(|term| projection.terms.contains(term)))
                .then_some(entry.ordinal)
        })
    }

    pub fn receipt(&self, term: &Term) -> Option<Ordinal> {
        self.places_of(term).next().map(|at| self.events[at].entry.ordinal)
    }

    pub fn add_receipt(&mut self, ordinal: Ordinal, digest: Digest) {
        if let Some(&at) = self.newest.get(&ordinal) {
            self.events[at].entry.receipt = Some(digest);
            self.postings.entry(u128::from_be_bytes(digest)).or_default().push(at as u32);
        }
    }

    pub fn reserve(&mut self, events: usize) {
        self.events.reserve(events);
        self.newest.reserve(events);
        self.postings.reserve(events * USUAL_KEYS);
    }

    pub fn push(&mut self, event: Pending) {
        let at = self.events.len();
        for hash in event.projection.key_hashes() {
            self.postings.entry(hash).or_default().push(at as u32);
        }
        self.supersedes.push(self.newest.insert(event.entry.ordinal, at));
        self.bytes += event.bytes();
        self.terms += event.projection.terms.len();
        self.events.push(event);
    }

    /// Undoes all but the first `count` events.
    pub fn truncate(&mut self, count: usize) {
        let undone = self.events.drain(count..).zip(self.supersedes.drain(count..));
        for (event, superseded) in undone.rev() {
            let receipt = event.entry.receipt.map(u128::from_be_bytes);
            for hash in event.projection.key_hashes().chain(receipt) {
                self.postings.get_mut(&hash).and_then(SmallVec::pop);
            }
            match superseded {
                Some(at) => self.newest.insert(event.entry.ordinal, at),
                None => self.newest.remove(&event.entry.ordinal),
            };
            self.bytes -= event.bytes();
            self.terms -= event.projection.terms.len();
        }
    }

    fn places_of(&self, term: &Term) -> impl Iterator<Item = usize> {
        let Some(hash) = term.hash() else {
            let terms = self.events.iter().map(|event| &event.projection.terms);
            return Either::Left(terms.positions(|terms| terms.contains(term)));
        };
        Either::Right(self.postings.get(&hash).into_iter().flatten().map(|at| *at as usize))
    }
}

impl Pending {
    /// It gives up its ordinal's key, unless it is given a body.
    pub fn bare(entry: Entry) -> Self {
        Self {
            key: entry.ordinal,
            entry,
            encoded: None,
            projection: Arc::clone(&NO_TERMS),
            listed: None,
            ids: None,
            tombstone: None,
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
    ) -> Result<Self> {
        let encoded = Plaintext::from(encode_entity(entity)?);
        budget::work(8 + encoded.len() / 64)?;
        Ok(Self {
            key: entry.ordinal,
            entry,
            projection: project(entity, &encoded, blinder, catalog)?,
            encoded: Some(Arc::new(encoded)),
            listed: (entity.kind() == EntityKind::Catalog).then(|| Box::new(entity.clone())),
            ids: if entity.kind() == EntityKind::Token { None } else { Ids::of(entity) },
            tombstone: None,
        })
    }

    pub fn note_in(&self, audit_scope: &AuditScope) {
        if let Some(ids) = &self.ids {
            ids.token.iter().for_each(|id| audit_scope.token(id));
            ids.objects.iter().for_each(|id| audit_scope.object(id));
        } else if let Some(token) = self.encoded.as_ref().and_then(|it| WholeToken::read(it)) {
            audit_scope.token_of(token.shown.id, token.records().filter_map(|it| it.object_id));
        }
    }

    pub fn bytes(&self) -> usize {
        match &self.encoded {
            Some(encoded) => Entry::HEADER_BYTES_MAX + SEALED_OVERHEAD + encoded.len(),
            None => Entry::DELETION_BYTES_MAX + self.tombstone.as_ref().map_or(0, |it| it.bytes),
        }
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
