//! What a key backup says of its own log, so that its keys can go with an older one.
//!
//! Newer keys lack those of the tokens that were erased since, as they should. But they also lack
//! the old key of a token that lives on under a new one. And an older log has revoked API keys, and
//! ties to objects that are erased. So the ledger carries the states that such a log needs.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::archive::ArchiveWriter;
use super::links::Link;
use crate::backend::codec;
use crate::domain::feed::CommitTag;
use crate::domain::{
    Change, Entity, EntityKind, Error, KeySlot, KeySlots, Ordinal, Ordinals, Position, Result,
    TenantOrdinal, Timestamp,
};
use crate::format::{Commit, Entry, Remains, decode_entity, key_slot};
use crate::keys::{KeyRing, RootKeys};

/// The record of a key backup after which the ledger follows, in pieces.
const SEPARATOR: &[u8] = b"ledger";
const PIECE_BYTES: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    pub position: Position,
    pub recorded_at: Option<Timestamp>,
    /// The slots whose keys the log has given up, whether or not they are destroyed yet.
    pub retired: KeySlots,
    pub living: Ordinals,
    /// Those of the living that are known to be tokens.
    pub tokens: Ordinals,
    /// The first state under the present key, of each token whose history was erased.
    pub moved: BTreeMap<Ordinal, State>,
    /// The present state of each entity that decides who may do what.
    pub access: BTreeMap<Ordinal, State>,
    /// The present state of each token that has left an object, and each object that has left an owner.
    pub parted: BTreeMap<Ordinal, State>,
    owners: BTreeMap<Ordinal, Link>,
    /// That of its last commit, from which the next backup goes on.
    pub last_tag: CommitTag,
}

/// Still sealed under its entity's own key.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct State {
    pub tenant: TenantOrdinal,
    occurred_at: Timestamp,
    pub sealed: Vec<u8>,
}

impl Ledger {
    /// Takes the next commit. It fails if a state does not open with its key.
    pub fn note(&mut self, commit: &Commit, position: Position, keys: &KeyRing) -> Result<()> {
        self.note_and_show(commit, position, keys, |_, _| {})
    }

    /// Also shows `visit` each state that opens.
    pub fn note_and_show(
        &mut self,
        commit: &Commit,
        position: Position,
        keys: &KeyRing,
        mut visit: impl FnMut(&Entry, &Entity<&str>),
    ) -> Result<()> {
        (self.position, self.recorded_at) = (position, Some(commit.recorded_at));
        if let Some(Remains { retired, ended, .. }) = commit.remains.as_deref() {
            self.living -= ended;
            self.retired |= retired;
            // A token that only lost its key comes back with its next state.
            retired.iter().for_each(|slot| self.forget(slot.ordinal()));
        }
        commit.entries.iter().try_for_each(|entry| self.note_entry(entry, keys, &mut visit))
    }

    fn forget(&mut self, ordinal: Ordinal) {
        if self.living.remove(ordinal) {
            self.tokens.remove(ordinal);
            self.moved.remove(&ordinal);
            self.access.remove(&ordinal);
            self.parted.remove(&ordinal);
            self.owners.remove(&ordinal);
        }
    }

    fn note_entry(
        &mut self,
        entry: &Entry,
        keys: &KeyRing,
        visit: &mut impl FnMut(&Entry, &Entity<&str>),
    ) -> Result<()> {
        let Entry { tenant, ordinal, change, occurred_at, .. } = *entry;
        let Some(sealed) = &entry.sealed else {
            self.retired.extend((!ordinal.is_recycled()).then_some(ordinal.slot()));
            if change != Change::KeyRetired {
                self.forget(ordinal);
            }
            return Ok(());
        };
        let state = || State { tenant, occurred_at, sealed: sealed.to_vec() };
        self.living.insert(ordinal);
        // A compaction may have dropped the erasure itself.
        if change == Change::HistoryErased || key_slot(ordinal, sealed) != self.slot_of(ordinal) {
            self.moved.insert(ordinal, state());
            self.parted.remove(&ordinal);
        }
        let Some(plain) = keys.unseal(tenant, ordinal, sealed)? else { return Ok(()) };
        let entity = decode_entity::<&str>(&plain)?;
        visit(entry, &entity);
        if entity.kind() == EntityKind::Token {
            self.tokens.insert(ordinal);
        }
        if decides_access(&entity) {
            self.access.insert(ordinal, state());
        }
        if self.has_parted(tenant, ordinal, &entity) {
            self.parted.insert(ordinal, state());
        }
        Ok(())
    }

    fn has_parted(
        &mut self,
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        entity: &Entity<&str>,
    ) -> bool {
        if let Entity::Token(token) = entity {
            return !token.added.former_objects.is_empty();
        }
        let owner = Link::all_from(tenant, entity).pop();
        let former = match owner {
            Some(owner) => self.owners.insert(ordinal, owner),
            None => self.owners.remove(&ordinal),
        };
        former.is_some() && former != owner || self.parted.contains_key(&ordinal)
    }

    /// Of a living entity.
    pub fn slot_of(&self, ordinal: Ordinal) -> KeySlot {
        self.moved.get(&ordinal).map_or(ordinal.slot(), |state| key_slot(ordinal, &state.sealed))
    }

    /// Times come first, since the positions of two histories that a restore has parted say nothing.
    pub fn is_later_than(&self, other: &Self) -> bool {
        (self.recorded_at, self.position) > (other.recorded_at, other.position)
    }

    pub fn write(&self, root: &RootKeys, file: &mut ArchiveWriter) -> Result<()> {
        file.push(SEPARATOR)?;
        let sealed = root.seal_ledger(&codec::encode(self)?);
        sealed.chunks(PIECE_BYTES).try_for_each(|piece| file.push(piece))
    }

    /// Gives `take` the keys of a key backup, and then its ledger, sealed.
    pub fn sealed_in(
        records: impl Iterator<Item = Result<Bytes>>,
        mut take: impl FnMut(Bytes),
    ) -> Result<Option<Vec<u8>>> {
        let mut sealed = None::<Vec<u8>>;
        for record in records {
            match (record?, &mut sealed) {
                (piece, Some(sealed)) => sealed.extend_from_slice(&piece),
                (record, None) if record == SEPARATOR => sealed = Some(Vec::new()),
                (key, None) => take(key),
            }
        }
        Ok(sealed)
    }

    pub fn open(root: &RootKeys, sealed: &[u8]) -> Result<Self> {
        let damaged = || Error::internal("the ledger of the key backup is damaged");
        codec::decode(&root.open_ledger(sealed).ok_or_else(damaged)?)
    }
}

impl State {
    pub fn entry(&self, ordinal: Ordinal, change: Change) -> Entry {
        let sealed = Some(Bytes::copy_from_slice(&self.sealed));
        Entry { sealed, ..Entry::bare(self.tenant, ordinal, change, self.occurred_at) }
    }
}

fn decides_access(entity: &Entity<&str>) -> bool {
    matches!(
        entity,
        Entity::Tenant(_)
            | Entity::Application(_)
            | Entity::Issuer(_)
            | Entity::Proxy(_)
            | Entity::View(_)
    )
}
