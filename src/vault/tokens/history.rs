//! A token's past, read from the log by following each event to the one before it.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use foldhash::HashMap;
use itertools::Itertools;

use crate::access::Showing;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::{PAGE_BYTES, PAGE_TOKENS_MAX};
use crate::domain::{Change, Entity, Error, Missing, Ordinal, Position, Result, Timestamp, Token};
use crate::format::{Commit, Entry};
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

/// An event on the way back through a token's history.
pub struct Past {
    pub change: Change,
    pub recorded_at: Timestamp,
    /// After the event, whatever the caller's rights.
    pub state: Stored<Token>,
}

/// A commit, and how many of the token's newest events in it have been shown.
type HistoryPlace = (Position, usize);

impl Past {
    /// For the oldest that is left: whether the token began with it.
    pub fn is_creation(&self) -> bool {
        self.change == Change::Created
    }
}

impl Reader<'_> {
    pub async fn history(
        &self,
        id: &str,
        cursor: Option<&str>,
        render: impl Fn(PastEvent) -> Result<Json>,
    ) -> Result<History> {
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
                let showing = self.limit(Permission::TokenRead, &mut then, &current).ok()?;
                Some(Shown::new(
                    self.caller,
                    self.blinder(),
                    then,
                    showing.at_most(self.transform_max),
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

    /// For each token, its events that the log took after `time`, newest first, and then the one before those.
    /// That is missing if the token's history starts later. Each commit is read once.
    pub async fn pasts(&self, tokens: &[Stored<Token>], time: Timestamp) -> Result<Vec<Vec<Past>>> {
        budget::require_background()?;
        let mut pasts = Vec::from_iter(tokens.iter().map(|_| Vec::new()));
        let (mut wanted, mut read_bytes) = (BTreeMap::<_, HashMap<_, _>>::new(), 0);
        for (at, token) in tokens.iter().enumerate() {
            wanted.entry(token.position).or_default().insert(token.ordinal, at);
        }
        while let Some((position, mut places)) = wanted.pop_last() {
            let Commit { recorded_at, entries, .. } = self.commit(position).await?;
            read_bytes += entries.iter().map(Entry::bytes_max).sum::<usize>();
            if read_bytes > 8 * PAGE_COMMIT_BYTES {
                let cause = "the history since then is too long to read at once; ask for fewer tokens, or a later time";
                return Err(Error::TooLarge(cause.into()));
            }
            for entry in entries.iter().rev().filter(|entry| entry.sealed.is_some()) {
                let Some(at) = places.remove(&entry.ordinal) else { continue };
                let Some(state) = self.revision(entry, position)? else { continue };
                budget::hold(entry.bytes_max() + size_of::<Past>())?;
                pasts[at].push(Past { change: entry.change, recorded_at, state });
                match entry.previous.filter(|_| recorded_at > time) {
                    Some(previous) if previous < position => {
                        _ = wanted.entry(previous).or_default().insert(entry.ordinal, at)
                    }
                    Some(_) => _ = places.insert(entry.ordinal, at),
                    None => {}
                }
            }
        }
        Ok(pasts)
    }

    /// The token as the log had it then, under the rights of history.
    pub async fn token_as_of(&self, id: &str, time: Timestamp) -> Result<Shown> {
        let present = self.stored_token(id)?;
        self.show(Permission::TokenRead, present.clone())?;
        let oldest = self.pasts(std::slice::from_ref(&present), time).await?.remove(0).pop();
        match oldest {
            Some(Past { recorded_at, mut state, .. }) if recorded_at <= time => {
                let showing = self.limit(Permission::TokenRead, &mut state, &present)?;
                Ok(Shown::new(
                    self.caller,
                    self.blinder(),
                    state,
                    showing.at_most(self.transform_max),
                ))
            }
            Some(first) if first.is_creation() => Err(Missing::TokenThen.into()),
            _ => Err(Error::conflict("as_of", "is before the history that is left of this token")),
        }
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
            let entries = match self.snapshot.only_event_at(ordinal, position)? {
                Some(entry) => vec![entry],
                None => {
                    budget::require_background()?;
                    self.entries(position).await?
                }
            };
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

    /// Cuts an earlier state down to what the present one allows, and says how it is shown.
    pub fn limit(
        &self,
        permission: Permission,
        earlier: &mut Stored<Token>,
        present: &Stored<Token>,
    ) -> Result<Showing<'_>> {
        self.caller.limit_revision(permission, &mut earlier.value, &present.value, self.now)
    }

    async fn entries(&self, position: Position) -> Result<Vec<Entry>> {
        Ok(self.commit(position).await?.entries)
    }

    /// It has no entries if a compaction has dropped it.
    async fn commit(&self, position: Position) -> Result<Commit> {
        let Follower { chain, stores: Stores { log, .. }, .. } = &*self.vault.follower;
        let mut read = chain.fetch(&**log, &self.snapshot.head, position).await?;
        read.commit.entries.retain(|_| read.position == position);
        Ok(read.commit)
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
