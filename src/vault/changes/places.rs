//! The feed's cursors, and whether the log still holds the place that one names.

use crate::domain::feed::FeedPlace;
use crate::domain::{Error, Result};
use crate::vault::{Reader, Vault};

const PURPOSE: &str = "changes";

impl Reader<'_> {
    /// Its length tells nothing of the commit.
    pub(super) fn seal_feed_place(&self, place: FeedPlace) -> Result<String> {
        let FeedPlace { position, passed, tag } = place;
        self.seal_cursor(PURPOSE, &(position.to_be_bytes(), passed.to_be_bytes(), tag))
    }

    /// `text` is `start`, `now` or a cursor.
    pub(super) async fn feed_place(&self, field: &str, text: &str) -> Result<FeedPlace> {
        match text {
            "start" => Ok(FeedPlace::START),
            "now" => self.vault.place_after(self.feed_end()).await,
            cursor => {
                let (position, passed, tag) = self.open_cursor(PURPOSE, field, cursor)?;
                let (position, passed) = (u64::from_be_bytes(position), u32::from_be_bytes(passed));
                let place = FeedPlace { position, passed, tag };
                if self.vault.holds_place(place).await? {
                    return Ok(place);
                }
                let cause =
                    "is past a point to which the log was restored; read the feed from its start";
                Err(Error::conflict(field, cause))
            }
        }
    }

    pub(super) fn feed_end(&self) -> u64 {
        self.snapshot.head.position.min(self.vault.follower.frozen_at.unwrap_or(u64::MAX))
    }
}

impl Vault {
    /// A node that has yet to read so far waits until it has.
    pub(super) async fn holds_place(&self, place: FeedPlace) -> Result<bool> {
        let head = self.follower.index.snapshot().head.clone();
        if place.position > head.position {
            if self.follower.log.end().await? < place.position + head.foreign_messages() {
                return Ok(false);
            }
            self.reach(place.position).await?;
        }
        Ok(place.position == 0 || self.place_after(place.position).await?.tag == place.tag)
    }

    async fn place_after(&self, position: u64) -> Result<FeedPlace> {
        let head = self.follower.index.snapshot().head.clone();
        let tag = match position == head.position {
            true => head.tag(),
            false => self.follower.recent_commit(&head, position).await?.tag,
        };
        Ok(FeedPlace::after(position, tag))
    }
}
