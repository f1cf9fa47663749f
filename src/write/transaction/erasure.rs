//! The events that give up a key: a delete, and the erasure of a token's history.

use super::Transaction;
use crate::access::Approved;
use crate::domain::{
    Change, Entity, KeySlot, Missing, Ordinal, Result, TenantOrdinal, Timestamp, Token,
};
use crate::format::Entry;
use crate::index::Stored;
use crate::write::group::Pending;
use crate::write::storable::Storable;

impl Transaction<'_> {
    pub fn delete(&mut self, stored: Stored<impl Into<Entity>>, at: Timestamp) -> Result<()> {
        let Stored { tenant, ordinal, value, .. } = stored;
        let (entity, key) = (value.into(), self.key_slot(ordinal)?);
        self.check_unheld(tenant, &entity)?;
        if let Entity::Token(token) = &entity {
            self.drop_security_code(tenant, &token.id, token)?;
        }
        if key != ordinal.slot() {
            self.retire(tenant, key, at)?;
        }
        let (change, tombstone) = match &entity {
            Entity::Token(token) => (Change::TokenDeleted, Some(self.tombstone(tenant, token)?)),
            _ => (Change::Deleted, None),
        };
        self.push(Pending {
            tombstone,
            ..Pending::about(&entity, Entry::bare(tenant, ordinal, change, at))
        })
    }

    /// Stores the token under a new key, and gives up the old one in the same commit.
    pub fn put_anew(&mut self, stored: Stored<Approved>, at: Timestamp) -> Result<Stored<Token>> {
        let Stored { tenant, ordinal, value, .. } = stored;
        if self.has_holds(tenant)? {
            self.check_unheld(tenant, &self.get::<Entity>(ordinal)?.ok_or(Missing::Token)?.value)?;
        }
        self.retire(tenant, self.key_slot(ordinal)?, at)?;
        let (entity, key) = (value.without_past().into_value().into(), self.take_ordinals(1)?);
        let entry = Entry::bare(tenant, ordinal, Change::HistoryErased, at);
        self.push(Pending { key: key.slot(), ..self.pending(entry, &entity)? })?;
        Ok(Stored { tenant, ordinal, position: self.position(), value: entity.try_into()? })
    }

    pub(super) fn key_slot(&self, ordinal: Ordinal) -> Result<KeySlot> {
        self.group.newest(ordinal).map_or_else(|| self.snapshot.key_slot(ordinal), |it| Ok(it.key))
    }

    fn retire(&mut self, tenant: TenantOrdinal, slot: KeySlot, at: Timestamp) -> Result<()> {
        self.push(Pending::bare(Entry::bare(tenant, slot.ordinal(), Change::KeyRetired, at)))
    }
}
