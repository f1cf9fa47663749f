//! A token's past, read from the log by following each event to the one before it.

use std::collections::BTreeSet;

use crate::domain::application::{Permission, Transform};
use crate::domain::{Change, Ordinal, Result, Timestamp, Token};
use crate::index::Stored;
use crate::log::{Commit, Entry};
use crate::vault::{Reader, Shown};
use crate::write::Follower;

/// Each step back reads one commit from the log.
const HISTORY_COMMITS_MAX: usize = 1_000;

pub struct History {
    /// Oldest first.
    pub events: Vec<PastEvent>,
    /// The cursor for the events before these, if there are more.
    pub earlier: Option<String>,
}

pub struct PastEvent {
    pub change: Change,
    pub position: u64,
    pub occurred_at: Timestamp,
    /// The token after the event, if the caller may read it as it stood then.
    pub token: Option<Shown>,
}

impl Reader<'_> {
    pub async fn history(&self, id: &str, cursor: Option<&str>) -> Result<History> {
        let current = self.stored_token(id)?;
        self.caller.transform(Permission::TokenRead, &current.value, self.now)?;
        let purpose = format!("history of {}", current.ordinal);
        let resumed =
            cursor.map(|cursor| self.open_cursor::<u64>(&purpose, "cursor", cursor)).transpose()?;
        let (mut events, mut next) = (Vec::new(), resumed.or(Some(current.position)));
        for _ in 0..HISTORY_COMMITS_MAX {
            let Some(position) = next.take() else { break };
            let commit = self.commit(position).await?;
            for entry in
                commit.entries.iter().rev().filter(|entry| entry.ordinal == current.ordinal)
            {
                next = entry.previous.filter(|previous| *previous < position);
                let token = self.revision(entry, position)?.and_then(|mut then| {
                    let transform = self.limit(Permission::TokenRead, &mut then, &current).ok()?;
                    Some(Shown::new(self.caller, then, transform))
                });
                events.push(PastEvent {
                    change: entry.change,
                    position,
                    occurred_at: entry.occurred_at,
                    token,
                });
            }
        }
        events.reverse();
        Ok(History {
            events,
            earlier: next.map(|position| self.seal_cursor(&purpose, &position)).transpose()?,
        })
    }

    /// The tokens as they stood at those positions. `None` for one that has been deleted since.
    pub(super) async fn as_of(
        &self,
        places: &[(Ordinal, u64)],
    ) -> Result<Vec<Option<Stored<Token>>>> {
        let mut revisions = vec![None; places.len()];
        let positions: BTreeSet<u64> = places.iter().map(|(_, position)| *position).collect();
        for position in positions {
            let commit = self.commit(position).await?;
            for (revision, (ordinal, _)) in
                revisions.iter_mut().zip(places).filter(|(_, place)| place.1 == position)
            {
                let entry = commit.entries.iter().rfind(|entry| {
                    entry.ordinal == *ordinal && !self.snapshot.deleted.contains(*ordinal)
                });
                *revision =
                    entry.map(|entry| self.revision(entry, position)).transpose()?.flatten();
            }
        }
        Ok(revisions)
    }

    /// Cuts an earlier state down to what the present one allows, and gives its transform.
    pub(super) fn limit(
        &self,
        permission: Permission,
        earlier: &mut Stored<Token>,
        present: &Stored<Token>,
    ) -> Result<Transform> {
        self.caller.limit_revision(permission, &mut earlier.value, &present.value, self.now)
    }

    async fn commit(&self, position: u64) -> Result<Commit> {
        let Follower { chain, log, .. } = &*self.vault.follower;
        chain.fetch(&**log, &self.snapshot.head, position).await
    }

    fn revision(&self, entry: &Entry, position: u64) -> Result<Option<Stored<Token>>> {
        let Entry { tenant, ordinal, sealed: Some(sealed), .. } = entry else { return Ok(None) };
        let Some(entity) = self.vault.follower.keys.open(*tenant, *ordinal, sealed)? else {
            return Ok(None);
        };
        Ok(Some(Stored { tenant: *tenant, ordinal: *ordinal, position, value: entity.try_into()? }))
    }
}
