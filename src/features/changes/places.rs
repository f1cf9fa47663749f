//! The feed's cursors, and whether the log still holds the place that one names.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::access::Caller;
use crate::backend::codec;
use crate::domain::feed::{CommitTag, FeedPlace};
use crate::domain::receipt::{Check, check_of};
use crate::domain::{Error, Position, Result};
use crate::format::Horizon;
use crate::vault::{Reader, Vault};

const PURPOSE: &str = "changes";

/// A place, and the log's end when its reader set out. What was deleted by then, the reader has never seen.
#[derive(Clone, Copy)]
pub(super) struct Bookmark {
    pub place: FeedPlace,
    pub since: FeedPlace,
}

/// Its length tells nothing of the commit.
type SealedPlace = ([u8; 8], [u8; 4], CommitTag);

/// A hash of the rights under which the feed was read.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Rights(Check);

impl Rights {
    fn of(caller: &Caller) -> Result<Self> {
        let rules = Sha256::new_with_prefix(codec::encode(&caller.feed_rights())?);
        Ok(Self(check_of(&caller.feed_views().fold(rules, Sha256::chain_update).finalize())))
    }

    /// Under others, the reader would lack what it may now read, and keep what it may not.
    pub(super) fn check(self, caller: &Caller) -> Result<()> {
        if self == Self::of(caller)? {
            return Ok(());
        }
        let cause =
            "was made under other read rights; empty your copy, and read the feed from its start";
        Err(Error::conflict("cursor", cause))
    }
}

impl Bookmark {
    /// For a subscription, which no compaction overtakes.
    pub(super) fn awaited(place: FeedPlace) -> Self {
        Self { place, since: FeedPlace { position: Position(u64::MAX), ..place } }
    }

    /// Its reader needs no delete before this one.
    pub(super) fn needs_from(self) -> Position {
        self.place.position.max(self.since.position)
    }
}

pub(super) fn check_kept(field: &str, needs_from: Position, horizon: Horizon) -> Result<()> {
    let cause = "is older than the deletes that the log has kept; empty your copy, and read the feed from its start";
    if needs_from >= horizon.feed { Ok(()) } else { Err(Error::conflict(field, cause)) }
}

pub(super) fn seal_bookmark(
    reader: &Reader<'_>,
    Bookmark { place, since }: Bookmark,
) -> Result<String> {
    let [place, since] = [place, since].map(|FeedPlace { position, passed, tag }| -> SealedPlace {
        (position.0.to_be_bytes(), passed.to_be_bytes(), tag)
    });
    reader.seal_cursor(PURPOSE, &(place, Rights::of(reader.caller)?, since))
}

/// As `bookmark`, for a reader that keeps what it has read so far.
pub(super) async fn resume_feed(reader: &Reader<'_>, text: &str) -> Result<(Bookmark, Rights)> {
    let (bookmark, rights) = open_bookmark(reader, "cursor", text).await?;
    Ok((bookmark, rights.map_or_else(|| Rights::of(reader.caller), Ok)?))
}

/// `text` is `start`, `now` or a cursor.
pub(super) async fn bookmark(reader: &Reader<'_>, field: &str, text: &str) -> Result<Bookmark> {
    open_bookmark(reader, field, text).await.map(|(bookmark, _)| bookmark)
}

async fn open_bookmark(
    reader: &Reader<'_>,
    field: &str,
    text: &str,
) -> Result<(Bookmark, Option<Rights>)> {
    let head = &reader.snapshot.head;
    let since = FeedPlace::after(head.position, head.tag());
    let (places, rights) = match text {
        "start" => return Ok((Bookmark { place: FeedPlace::START, since }, None)),
        "now" => {
            let place = place_after(reader.vault, feed_end(reader)).await?;
            return Ok((Bookmark { place, since }, None));
        }
        cursor => {
            match reader.open_lasting_cursor(PURPOSE, field, cursor).await {
                Ok((at, rights, since)) => ([at, since], Some(rights)),
                // Readers store their cursors, and those of format 2 have only a place.
                Err(_) => ([reader.open_lasting_cursor(PURPOSE, field, cursor).await?; 2], None),
            }
        }
    };
    let [place, since] = places.map(|(position, passed, tag): SealedPlace| FeedPlace {
        position: Position(u64::from_be_bytes(position)),
        passed: u32::from_be_bytes(passed),
        tag,
    });
    let bookmark = Bookmark { place, since };
    check_kept(field, bookmark.needs_from(), head.horizon)?;
    // A commit before the horizon may be gone, and a later one vouches for it.
    let proof = if place.position < head.horizon.feed { since } else { place };
    if holds_place(reader.vault, proof).await? {
        return Ok((bookmark, rights));
    }
    let cause = "is past a point to which the log was restored; read the feed from its start";
    Err(Error::conflict(field, cause))
}

pub(super) fn feed_end(reader: &Reader<'_>) -> Position {
    reader.snapshot.head.position.min(reader.vault.follower.frozen_at.unwrap_or(Position(u64::MAX)))
}

/// A node that has yet to read so far waits until it has.
pub(super) async fn holds_place(vault: &Vault, place: FeedPlace) -> Result<bool> {
    let head = vault.follower.index.snapshot().head.clone();
    if place.position > head.position {
        if vault.follower.stores.log.end().await?
            < head.sequence + (place.position.0 - head.position.0)
        {
            return Ok(false);
        }
        vault.reach(place.position).await?;
    }
    Ok(place.position == Position(0) || place_after(vault, place.position).await?.tag == place.tag)
}

async fn place_after(vault: &Vault, position: Position) -> Result<FeedPlace> {
    let head = vault.follower.index.snapshot().head.clone();
    let tag = match position == head.position {
        true => head.tag(),
        false => vault.follower.recent_commit(&head, position, 0).await?.tag,
    };
    Ok(FeedPlace::after(position, tag))
}
