//! The feed's cursors, and whether the log still holds the place that one names.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::access::Caller;
use crate::backend::codec;
use crate::domain::feed::FeedPlace;
use crate::domain::receipt::{Check, check_of};
use crate::domain::{Error, Position, Result};
use crate::vault::{Reader, Vault};

const PURPOSE: &str = "changes";

/// A hash of the rights under which the feed was read.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Rights(Check);

impl Rights {
    fn of(caller: &Caller) -> Result<Self> {
        Ok(Self(check_of(&Sha256::digest(codec::encode(&caller.feed_rights())?))))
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

/// Its length tells nothing of the commit.
pub(super) fn seal_feed_place(reader: &Reader<'_>, place: FeedPlace) -> Result<String> {
    let FeedPlace { position, passed, tag } = place;
    let place = (position.0.to_be_bytes(), passed.to_be_bytes(), tag);
    reader.seal_cursor(PURPOSE, &(place, Rights::of(reader.caller)?))
}

/// As `feed_place`, for a reader that keeps what it has read so far.
pub(super) async fn resume_feed(reader: &Reader<'_>, text: &str) -> Result<(FeedPlace, Rights)> {
    let (place, rights) = open_feed_place(reader, "cursor", text).await?;
    Ok((place, rights.map_or_else(|| Rights::of(reader.caller), Ok)?))
}

/// `text` is `start`, `now` or a cursor.
pub(super) async fn feed_place(reader: &Reader<'_>, field: &str, text: &str) -> Result<FeedPlace> {
    open_feed_place(reader, field, text).await.map(|(place, _)| place)
}

async fn open_feed_place(
    reader: &Reader<'_>,
    field: &str,
    text: &str,
) -> Result<(FeedPlace, Option<Rights>)> {
    match text {
        "start" => Ok((FeedPlace::START, None)),
        "now" => Ok((place_after(reader.vault, feed_end(reader)).await?, None)),
        cursor => {
            let present = reader.open_cursor(PURPOSE, field, cursor).map(|(at, it)| (at, Some(it)));
            // Readers store their cursors, and those of format 2 name no rights.
            let older = |_| reader.open_cursor(PURPOSE, field, cursor).map(|at| (at, None));
            let ((position, passed, tag), rights) = present.or_else(older)?;
            let (position, passed) = (u64::from_be_bytes(position), u32::from_be_bytes(passed));
            let place = FeedPlace { position: Position(position), passed, tag };
            if holds_place(reader.vault, place).await? {
                return Ok((place, rights));
            }
            let cause =
                "is past a point to which the log was restored; read the feed from its start";
            Err(Error::conflict(field, cause))
        }
    }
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
