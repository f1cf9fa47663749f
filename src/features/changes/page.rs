//! One page of the feed: the log's events from a place on, as one caller may see them now.

use std::collections::VecDeque;
use std::sync::Arc;

use itertools::Itertools;

use super::places::{Bookmark, check_kept, feed_end};
use crate::access::Told;
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::feed::{FeedPlace, change_type};
use crate::domain::tombstone::{Tombstones, record_name};
use crate::domain::{Change, Position, Result, TenantOrdinal, Timestamp, Token};
use crate::format::Entry;
use crate::index::Stored;
use crate::protocol::change::{ChangeType, TokenChange};
use crate::vault::{Reader, Shown, is_page_full};
use crate::write::ReadCommit;

/// A page ends at either, even if its caller could see nothing so far.
const COMMITS_MAX: usize = 2_000;
const COMMIT_BYTES_MAX: usize = 32 << 20;
/// The next commits are likely to be of the last one's size, and about so much is fetched at once.
const AHEAD_BYTES: usize = 1 << 20;

pub struct Changed {
    /// Without its token.
    pub change: TokenChange,
    pub token: Option<Shown>,
    /// The instant at which the token's status is judged.
    pub recorded_at: Timestamp,
    pub(super) after: FeedPlace,
}

/// What the caller is told of one entry.
struct Sighting {
    kind: ChangeType,
    token_id: Option<String>,
    token: Option<Shown>,
}

struct Scan<'r, 'a> {
    reader: &'r Reader<'a>,
    commits: usize,
    commit_bytes: usize,
    held_bytes: usize,
    /// The commit that was last read for a token's earlier state, with its position.
    earlier: Option<(Position, Arc<ReadCommit>)>,
}

/// Gives each change to `take`, which says how many bytes it made of it. Gives the place to go on from.
pub(super) async fn scan_changes(
    reader: &Reader<'_>,
    from: Bookmark,
    limit: usize,
    mut take: impl FnMut(Changed) -> Result<usize>,
) -> Result<FeedPlace> {
    reader.caller.require(Permission::TokenRead)?;
    // A delete does not say whose token it was.
    reader.caller.refuse_session()?;
    let mut scan = Scan { reader, commits: 0, commit_bytes: 0, held_bytes: 0, earlier: None };
    let (mut place, mut count, mut bytes, mut ahead) = (from.place, 0, 0, 0);
    while place.unread() <= feed_end(reader) {
        let read = scan.fetch(place.unread(), ahead).await?;
        let position = read.position;
        if read.commit.remains.is_some() {
            // This node may have yet to hear of that compaction.
            check_kept("cursor", from.needs_from(), read.commit.horizon)?;
        }
        if position > feed_end(reader) {
            return Ok(FeedPlace::after(feed_end(reader), read.tag));
        }
        // A reader that may see little needs more commits than changes.
        let wanted = ((limit - count) / read.commit.entries.len().max(1)).max(scan.commits);
        ahead = wanted.min(AHEAD_BYTES / read.bytes.max(1)) as u64;
        let passed =
            if position == place.position { read.commit.count_before(place.passed) } else { 0 };
        let entries = if may_see_any(reader, &read)? { &read.commit.entries[..] } else { &[] };
        budget::work(1 + entries.len().saturating_sub(passed).min(limit - count) * 4)?;
        let mut deletes = deletes_from(reader, entries, position, passed)?;
        for (at, entry) in entries.iter().enumerate().skip(passed) {
            place = FeedPlace { position, passed: read.commit.place_of(at) + 1, tag: read.tag };
            let sighting = match entry.change {
                Change::Lost => Some(Sighting::deleted(None)),
                _ if entry.tenant != reader.caller.tenant => None,
                Change::TokenDeleted => {
                    deletes.pop_front().unwrap_or(Some(None)).map(Sighting::deleted)
                }
                _ => scan.sight(&read, place, entry).await?,
            };
            if let Some(sighting) = sighting {
                bytes += take(changed(reader, sighting, entry, &read, place))?;
                count += 1;
            }
            if at + 1 < entries.len() && (count == limit || is_page_full(bytes) || scan.is_spent())
            {
                return Ok(place);
            }
        }
        place = FeedPlace::after(position, read.tag);
        if count == limit || is_page_full(bytes) || scan.is_spent() {
            break;
        }
    }
    Ok(place)
}

/// Spares each of many waiting readers from opening tokens that none of them may see.
fn may_see_any(reader: &Reader<'_>, read: &ReadCommit) -> Result<bool> {
    let (caller, entries) = (reader.caller, &read.commit.entries);
    budget::work(entries.len() / 256)?;
    if !entries.iter().any(|entry| entry.tenant == caller.tenant || entry.change == Change::Lost) {
        return Ok(false);
    }
    if caller.require_everywhere(Permission::TokenRead).is_ok() {
        return Ok(true);
    }
    if read.containers.get().is_none() {
        let _ = read.containers.set(containers_in(reader, entries)?);
    }
    let Some(Some(containers)) = read.containers.get() else { return Ok(true) };
    budget::work(containers.len() / 4)?;
    Ok(containers.iter().any(|(tenant, path)| *tenant == caller.tenant && caller.reads_in(path)))
}

fn containers_in(
    reader: &Reader<'_>,
    entries: &[Entry],
) -> Result<Option<Vec<(TenantOrdinal, String)>>> {
    let mut containers = Vec::new();
    for entry in entries {
        match reader.revision(entry, Position(0))? {
            Some(stored) if stored.value.added.has_moved => return Ok(None),
            Some(Stored { tenant, value, .. }) => {
                containers.extend(value.containers.into_iter().map(|path| (tenant, path)));
            }
            None if matches!(entry.change, Change::TokenDeleted | Change::Lost) => {
                return Ok(None);
            }
            None => {}
        }
    }
    Ok(Some(containers.into_iter().sorted_unstable().dedup().collect()))
}

/// For each of the tenant's deletes after the `passed` entries: whether the caller hears of it,
/// and if so the id that it may know. Empty once their tombstones are gone.
fn deletes_from(
    reader: &Reader<'_>,
    entries: &[Entry],
    position: Position,
    passed: usize,
) -> Result<VecDeque<Option<Option<String>>>> {
    let is_own = |entry: &&Entry| {
        entry.change == Change::TokenDeleted && entry.tenant == reader.caller.tenant
    };
    if !entries.iter().skip(passed).any(|entry| is_own(&entry)) {
        return Ok(VecDeque::new());
    }
    let lists: Option<Vec<Tombstones>> = reader.recall(&record_name(&position.to_string()))?;
    let told = lists.into_iter().flatten().flat_map(|Tombstones { placement, ids }| {
        let told = reader.caller.told_of_delete(&placement);
        ids.into_iter()
            .map(move |id| (told != Told::Nothing).then(|| (told == Told::Id).then_some(id)))
    });
    Ok(told.skip(entries.iter().take(passed).filter(is_own).count()).collect())
}

fn changed(
    reader: &Reader<'_>,
    sighting: Sighting,
    entry: &Entry,
    read: &ReadCommit,
    after: FeedPlace,
) -> Changed {
    let Sighting { kind, token_id, token } = sighting;
    token_id.iter().filter(|_| token.is_none()).for_each(|id| reader.caller.audit_scope.token(id));
    let name = |subject, text: &str| hex::encode(reader.blinder().digest(subject, &[text]));
    let change = TokenChange {
        id: name(
            Subject::ChangeId,
            &format!("{} {}", u128::from_be_bytes(after.tag), after.passed),
        ),
        position: after.position.0,
        kind,
        occurred_at: entry.occurred_at,
        reference: name(Subject::TokenRef, &entry.ordinal.to_string()),
        token_id,
        token: None,
    };
    Changed { change, token, recorded_at: read.commit.recorded_at, after }
}

fn may_read(reader: &Reader<'_>, token: &Token) -> bool {
    reader.caller.transform(Permission::TokenRead, token, reader.now).is_ok()
}

impl Scan<'_, '_> {
    fn is_spent(&self) -> bool {
        self.commits >= COMMITS_MAX || self.commit_bytes >= COMMIT_BYTES_MAX
    }

    async fn fetch(&mut self, position: Position, ahead: u64) -> Result<Arc<ReadCommit>> {
        let (follower, head) = (&self.reader.vault.follower, &self.reader.snapshot.head);
        let read = follower.recent_commit(head, position, ahead).await?;
        let bytes = read.bytes;
        budget::work(bytes / 1_024)?;
        budget::hold(bytes.saturating_sub(self.held_bytes))?;
        self.held_bytes = self.held_bytes.max(bytes);
        self.commits += 1;
        self.commit_bytes += bytes;
        Ok(read)
    }

    /// `None` if the entry is of no token, of an erased one, or of one that is not the caller's business.
    async fn sight(
        &mut self,
        read: &ReadCommit,
        after: FeedPlace,
        entry: &Entry,
    ) -> Result<Option<Sighting>> {
        let (reader, caller) = (self.reader, self.reader.caller);
        let Some(mut then) = reader.revision(entry, after.position)? else { return Ok(None) };
        let is_first = entry.previous.is_none();
        let kind = change_type(entry.change, is_first, &then.value, read.commit.recorded_at);
        let Ok(mut showing) = caller.showing(Permission::TokenRead, &then.value, reader.now) else {
            if !caller.may_have_lost_sight_of(&then.value) {
                return Ok(None);
            }
            if entry.change == Change::HistoryErased {
                // The move is erased too, and the caller may have yet to hear of it.
                return Ok(Some(Sighting { kind, token_id: None, token: None }));
            }
            let before = self.state_before(read, after, entry).await?;
            let seen = before.filter(|before| may_read(reader, &before.value));
            return Ok(seen.map(|seen| Sighting {
                kind,
                token_id: Some(seen.value.id),
                token: None,
            }));
        };
        let token_id = Some(then.value.id.clone());
        if !reader
            .snapshot
            .is_current(entry.ordinal, entry.sealed.as_deref().unwrap_or_default())?
        {
            let Some(present) = reader.open::<Token>(entry.ordinal)? else { return Ok(None) };
            let limited = caller.limit_revision(
                Permission::TokenRead,
                &mut then.value,
                &present.value,
                reader.now,
            );
            let Ok(limited) = limited else {
                return Ok(Some(Sighting { kind, token_id, token: None }));
            };
            showing = limited;
        }
        let token = Shown::new(caller, reader.blinder(), then, showing.at_most(Transform::Mask));
        Ok(Some(Sighting { kind, token_id, token: Some(token) }))
    }

    async fn state_before(
        &mut self,
        read: &ReadCommit,
        after: FeedPlace,
        entry: &Entry,
    ) -> Result<Option<Stored<Token>>> {
        let Some(position) = entry.previous else { return Ok(None) };
        let is_at_hand = self.earlier.as_ref().is_some_and(|(at, _)| *at == position);
        if position != after.position && !is_at_hand {
            self.earlier = Some((position, self.fetch(position, 0).await?));
        }
        let entries = match &self.earlier {
            _ if position == after.position => {
                &read.commit.entries[..read.commit.count_before(after.passed - 1)]
            }
            Some((_, earlier)) if earlier.position == position => &earlier.commit.entries[..],
            _ => &[],
        };
        budget::work(entries.len() / 256)?;
        let before = entries.iter().rfind(|before| before.ordinal == entry.ordinal);
        before.map_or(Ok(None), |before| self.reader.revision(before, position))
    }
}

impl Sighting {
    fn deleted(token_id: Option<String>) -> Self {
        Self { kind: ChangeType::Deleted, token_id, token: None }
    }
}
