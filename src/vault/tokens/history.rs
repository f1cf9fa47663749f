//! A token's past, read from the log by following each event to the one before it.

use std::ops::ControlFlow;

use itertools::Itertools;

use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::json::Json;
use crate::domain::limits::{PAGE_BYTES, PAGE_TOKENS_MAX};
use crate::domain::{Change, Entity, Ordinal, Position, Result, Timestamp, Token};
use crate::format::Entry;
use crate::index::Stored;
use crate::stores::Stores;
use crate::vault::{Reader, Shown};
use crate::write::Follower;

/// Each step back reads a whole commit, of which the token may be a small part.
const PAGE_COMMIT_BYTES: usize = 64 << 20;

pub struct History {
    /// Oldest first.
    pub events: Vec<Json>,
    /// The cursor for the events before these, if there are more.
    pub earlier: Option<String>,
}

pub struct PastEvent {
    pub change: Change,
    pub position: Position,
    pub occurred_at: Timestamp,
    /// The token after the event, if the caller may read it as it stood then.
    pub token: Option<Shown>,
}

/// A commit, and how many of the token's newest events in it have been shown.
type HistoryPlace = (Position, usize);

impl Reader<'_> {
    pub async fn history(
        &self,
        id: &str,
        cursor: Option<&str>,
        render: impl Fn(PastEvent) -> Result<Json>,
    ) -> Result<History> {
        budget::require_background()?;
        let current = self.stored_token(id)?;
        self.caller.transform(Permission::TokenRead, &current.value, self.now)?;
        let purpose = format!("history of {}", current.ordinal);
        let resumed =
            cursor.map(|cursor| self.open_cursor(&purpose, "cursor", cursor)).transpose()?;
        let (mut events, mut shown_bytes) = (Vec::new(), 0);
        let show = |entry: &Entry, position, read_bytes| {
            if events.len() >= PAGE_TOKENS_MAX
                || shown_bytes >= PAGE_BYTES
                || read_bytes >= PAGE_COMMIT_BYTES
            {
                return Ok(ControlFlow::Break(()));
            }
            let token = self.revision(entry, position)?.and_then(|mut then| {
                let transform = self.limit(Permission::TokenRead, &mut then, &current).ok()?;
                Some(Shown::new(
                    self.caller,
                    self.blinder(),
                    then,
                    transform.min(self.transform_max),
                ))
            });
            let Entry { change, occurred_at, .. } = *entry;
            let event = render(PastEvent { change, position, occurred_at, token })?;
            shown_bytes += event.text().len();
            events.push(event);
            Ok(ControlFlow::Continue(()))
        };
        let next =
            self.walk_back(current.ordinal, resumed.unwrap_or((current.position, 0)), show).await?;
        events.reverse();
        Ok(History {
            events,
            earlier: next.map(|place| self.seal_cursor(&purpose, &place)).transpose()?,
        })
    }

    /// Visits every state of a token that can still be read, newest first, whatever the caller's rights.
    pub async fn each_state(
        &self,
        current: &Stored<Token>,
        mut visit: impl FnMut(Token),
    ) -> Result<()> {
        let open = |entry: &Entry, position, _| {
            self.revision(entry, position)?.into_iter().for_each(|then| visit(then.value));
            Ok(ControlFlow::Continue(()))
        };
        self.walk_back(current.ordinal, (current.position, 0), open).await.map(drop)
    }

    /// Gives `visit` each event, its position, and the bytes of the commits before that one.
    /// If it breaks, this gives the place of that event.
    async fn walk_back(
        &self,
        ordinal: Ordinal,
        from: HistoryPlace,
        mut visit: impl FnMut(&Entry, Position, usize) -> Result<ControlFlow<()>>,
    ) -> Result<Option<HistoryPlace>> {
        let (mut next, mut read_bytes) = (Some(from), 0);
        while let Some((position, passed)) = next.take() {
            let entries = self.entries(position).await?;
            let own = entries.iter().rev().filter(|entry| entry.ordinal == ordinal);
            let own = own.take_while_inclusive(|entry| entry.change != Change::HistoryErased);
            for (count, entry) in own.enumerate().skip(passed) {
                if visit(entry, position, read_bytes)?.is_break() {
                    return Ok(Some((position, count)));
                }
                next = entry.previous.filter(|previous| *previous < position).map(|it| (it, 0));
            }
            read_bytes += entries.iter().map(Entry::bytes_max).sum::<usize>();
        }
        Ok(None)
    }

    /// Visits each token as it stood at its position, with its index. `None` if that is erased.
    pub async fn as_of(
        &self,
        places: &[(Ordinal, Position)],
        mut visit: impl FnMut(usize, Option<Stored<Token>>) -> Result<()>,
    ) -> Result<()> {
        for (position, wanted) in places.iter().enumerate().into_group_map_by(|(_, place)| place.1)
        {
            let entries = self.entries(position).await?;
            for (at, (ordinal, _)) in wanted {
                let entry = entries.iter().rfind(|entry| entry.ordinal == *ordinal);
                visit(
                    at,
                    entry.map(|entry| self.revision(entry, position)).transpose()?.flatten(),
                )?;
            }
        }
        Ok(())
    }

    /// Cuts an earlier state down to what the present one allows, and gives its transform.
    pub fn limit(
        &self,
        permission: Permission,
        earlier: &mut Stored<Token>,
        present: &Stored<Token>,
    ) -> Result<Transform> {
        self.caller.limit_revision(permission, &mut earlier.value, &present.value, self.now)
    }

    async fn entries(&self, position: Position) -> Result<Vec<Entry>> {
        let Follower { chain, stores: Stores { log, .. }, .. } = &*self.vault.follower;
        let read = chain.fetch(&**log, &self.snapshot.head, position).await?;
        Ok(if read.position == position { read.commit.entries } else { Vec::new() })
    }

    /// `None` if the entry is not of a token, or that is erased.
    pub fn revision(&self, entry: &Entry, position: Position) -> Result<Option<Stored<Token>>> {
        let Entry { tenant, ordinal, sealed: Some(sealed), .. } = entry else { return Ok(None) };
        if self.snapshot.is_erased(*ordinal, sealed) {
            return Ok(None);
        }
        budget::work(4 + sealed.len() / 64)?;
        Ok(match self.vault.follower.keys.open(*tenant, *ordinal, sealed)? {
            Some(Entity::Token(value)) => {
                Some(Stored { tenant: *tenant, ordinal: *ordinal, position, value })
            }
            _ => None,
        })
    }
}
