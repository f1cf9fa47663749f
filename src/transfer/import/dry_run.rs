//! Judges events as an empty vault would, and stores none.

use anyhow::{Context, Result};
use rusqlite::Connection;

use crate::domain::blind::{BlindKeys, Digest, Subject};
use crate::domain::data::Checksums;
use crate::domain::token::{Editor, Owners, id_taken};
use crate::domain::{self, Stamp, TenantOrdinal, Timestamp, json};
use crate::protocol::event::Event;
use crate::protocol::published::EventStatus;
use crate::transfer::upload::{EventRow, Sink, UploadTally};

pub struct DryRun {
    /// Random and never stored, so that the hashes in `seen` tell nothing.
    keys: BlindKeys,
    /// The ids so far. A temporary file, so that memory does not grow with the input.
    seen: Connection,
}

/// The hashes of what a valid event would take for itself.
pub struct Claims {
    event_id: Digest,
    /// With the value and scope under which its strategy lets other objects share it.
    token_id: Option<(Digest, Option<Digest>)>,
}

impl DryRun {
    pub fn new() -> Result<Self> {
        let seen = Connection::open("").context("cannot make a temporary file")?;
        seen.execute_batch(
            "PRAGMA journal_mode = OFF;
             CREATE TABLE seen (id BLOB PRIMARY KEY, shared BLOB) WITHOUT ROWID;
             BEGIN",
        )?;
        let key: [u8; 32] = rand::random();
        Ok(Self { keys: BlindKeys::new(&key, &key), seen })
    }

    fn judge(&self, event: &str) -> Result<domain::Result<EventStatus>> {
        let claims = match self.validate(event) {
            Ok(claims) => claims,
            Err(error) => return Ok(Err(error)),
        };
        let mut is_seen = self.seen.prepare_cached("SELECT 1 FROM seen WHERE id = ?")?;
        if is_seen.exists([claims.event_id])? {
            return Ok(Ok(EventStatus::Duplicate));
        }
        let mut claim = self.seen.prepare_cached(
            "INSERT INTO seen VALUES (?1, ?2) ON CONFLICT DO UPDATE SET shared = ?2 WHERE shared = ?2",
        )?;
        if let Some(token_id) = claims.token_id
            && claim.execute(token_id)? == 0
        {
            return Ok(Err(id_taken("token_id")));
        }
        claim.execute((claims.event_id, None::<Digest>))?;
        Ok(Ok(EventStatus::Applied))
    }

    pub fn validate(&self, event: &str) -> domain::Result<Claims> {
        let event: Event = json::parse(event.as_bytes())?;
        event.check_shape()?;
        let blinder = self.keys.of(TenantOrdinal::NONE);
        let stamp = Stamp { at: Timestamp::now(), by: uuid::Uuid::nil() };
        let token = Editor { blinder, stamp, checksums: Checksums::Verify, owners: Owners::One }
            .create(String::new(), event.token.unwrap_or_default())
            .map_err(|error| error.under("token"))?;
        let shared = token.derived.value.filter(|_| token.strategy.shares_ids()).map(|value| {
            blinder.digest(Subject::SharedValue, &[&hex::encode(value), &token.scope])
        });
        Ok(Claims {
            event_id: blinder.digest(Subject::EventId, &[&event.id.unwrap_or_default()]),
            token_id: event.token_id.map(|id| (blinder.digest(Subject::TokenId, &[&id]), shared)),
        })
    }
}

impl<T> Sink<T> for DryRun {
    async fn store(
        &mut self,
        batch: Vec<EventRow<T>>,
        _: &[&[EventRow<T>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        for entry in batch {
            match self.judge(&entry.event).context("cannot write a temporary file")? {
                Ok(status) => tally.count(status),
                Err(error) => tally.refuse(entry.place, error.fault()),
            }
        }
        Ok(())
    }
}
