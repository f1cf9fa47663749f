//! Which objects a token or an object names, and whether a restore still has them.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::ledger::{Ledger, State};
use crate::domain::receipt::{Check, check_of};
use crate::domain::{Entity, Ordinal, Position, Result, TenantOrdinal, Text};
use crate::format::Commit;
use crate::keys::KeyRing;

/// A hash of an object's tenant, collection and id.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Link(Check);

/// What an older log says of the entities that have left an object since.
#[derive(Default)]
pub struct Links {
    /// Those whose keys are not gone.
    objects: HashSet<Link>,
    /// The position of each such entity's last state, and what that names.
    last_states: BTreeMap<Ordinal, (Position, Vec<Link>)>,
}

impl Link {
    /// A token's objects, or an object's owner.
    pub fn all_from(tenant: TenantOrdinal, entity: &Entity<impl Text>) -> Vec<Self> {
        match entity {
            Entity::Token(token) => (token.records.iter())
                .filter_map(|it| Some(Self::to(tenant, &it.collection, it.object_id.as_ref()?)))
                .collect(),
            Entity::Object(object) => {
                object.owner.iter().map(|it| Self::to(tenant, &it.collection, &it.id)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn to(tenant: TenantOrdinal, collection: &str, id: &str) -> Self {
        Self(check_of(&Sha256::digest(format!("{tenant}\0{collection}\0{id}"))))
    }
}

impl Links {
    pub fn note(
        &mut self,
        commit: &Commit,
        position: Position,
        later: &Ledger,
        keys: &KeyRing,
    ) -> Result<()> {
        for entry in commit.entries.iter().filter(|_| !later.parted.is_empty()) {
            let Some(sealed) = &entry.sealed else { continue };
            let Some(entity) = keys.open(entry.tenant, entry.ordinal, sealed)? else { continue };
            if let Entity::Object(object) = &entity
                && later.living.contains(entry.ordinal)
            {
                self.objects.insert(Link::to(entry.tenant, &object.collection, &object.id));
            }
            if later.parted.contains_key(&entry.ordinal) {
                self.last_states
                    .insert(entry.ordinal, (position, Link::all_from(entry.tenant, &entity)));
            }
        }
        Ok(())
    }

    /// The position of the entity's last state, if that names an object that is erased.
    pub fn broken_at(&self, ordinal: Ordinal) -> Option<Position> {
        let (position, links) = self.last_states.get(&ordinal)?;
        self.is_any_broken(links).then_some(*position)
    }

    pub fn is_broken_in(&self, ordinal: Ordinal, state: &State, keys: &KeyRing) -> Result<bool> {
        let entity = keys.open(state.tenant, ordinal, &state.sealed)?;
        Ok(entity.is_some_and(|it| self.is_any_broken(&Link::all_from(state.tenant, &it))))
    }

    fn is_any_broken(&self, links: &[Link]) -> bool {
        links.iter().any(|link| !self.objects.contains(link))
    }
}
