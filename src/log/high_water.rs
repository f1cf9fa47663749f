//! The high-water mark: how far the log has reached, recorded outside the log.
//!
//! The chain cannot show that its last commits are gone, since what is left is a whole chain too.
//! A mark is `version | vault identity | position | sequence | that commit's MAC | MAC`.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use hmac::Mac as _;
use parking_lot::Mutex;

use super::{Chain, CommitId, Head, Log, Marked, Marks, settled};
use crate::backend::LOSS_REMEDY;
use crate::domain::{Error, Position, Result, Sequence};
use crate::keys::{RootKeys, Suite, keys_too_old};

const MARK_VERSION: u8 = 1;
/// A node that wins a race has usually put the mark far enough.
const TRIES_MAX: usize = 8;

pub struct HighWater {
    log: Arc<dyn Log>,
    marks: Arc<dyn Marks>,
    chain: Chain,
    root: Arc<RootKeys>,
    /// The last mark that the log was seen to hold.
    checked: Mutex<Option<CommitId>>,
}

impl HighWater {
    pub fn new(log: &Arc<dyn Log>, marks: &Arc<dyn Marks>, root: &Arc<RootKeys>) -> Self {
        Self {
            log: Arc::clone(log),
            marks: Arc::clone(marks),
            chain: Chain::new(root),
            root: Arc::clone(root),
            checked: Mutex::default(),
        }
    }

    /// Read it before the log's end, which it then cannot be ahead of.
    pub async fn mark(&self) -> Result<Option<CommitId>> {
        let Some(stored) = self.marks.get(Marked::Log).await? else { return Ok(None) };
        self.open(&stored.bytes).await
    }

    /// Refuses a reader that has come to the log's end without passing the mark.
    pub async fn check_passed(&self, mark: Option<CommitId>, head: &Head) -> Result<()> {
        match mark {
            Some(mark) if head.position < mark.position => Err(shortened(mark, head.position)),
            Some(mark) => self.check_held(mark, head).await,
            None => Ok(()),
        }
    }

    /// The error for a store that counts messages after `head` and does not have them.
    pub async fn missing_after(&self, head: &Head) -> Error {
        match self.mark().await {
            Ok(Some(mark)) if head.position < mark.position => shortened(mark, head.position),
            _ => Error::internal(format!(
                "the log's messages after position {} are missing. {LOSS_REMEDY}",
                head.position
            )),
        }
    }

    /// Checks that the log still holds the marked commit.
    pub async fn check(&self, head: &Head) -> Result<()> {
        self.checked_mark(head).await.map(drop)
    }

    /// As `check`, and then moves the mark up to `head`.
    pub async fn raise(&self, head: &Head) -> Result<()> {
        for _ in 0..TRIES_MAX {
            let (revision, position) = self.checked_mark(head).await?;
            if position >= head.position || self.put(revision, head).await? {
                return Ok(());
            }
        }
        Err(contended())
    }

    /// Puts the mark at `head`, even if that lowers it.
    pub async fn reset(&self, head: &Head) -> Result<()> {
        let revision = self.marks.get(Marked::Log).await?.map(|stored| stored.sequence);
        if self.put(revision, head).await? { Ok(()) } else { Err(contended()) }
    }

    /// Gives the stored revision and the marked position.
    async fn checked_mark(&self, head: &Head) -> Result<(Option<Sequence>, Position)> {
        let Some(stored) = self.marks.get(Marked::Log).await? else {
            return Ok((None, Position(0)));
        };
        let mark = self.open(&stored.bytes).await?;
        if let Some(mark) = mark {
            settled(&*self.log, || self.check_held(mark, head)).await?;
        }
        Ok((Some(stored.sequence), mark.map_or(Position(0), |mark| mark.position)))
    }

    async fn check_held(&self, mark: CommitId, head: &Head) -> Result<()> {
        if *self.checked.lock() != Some(mark) && !self.chain.holds(&*self.log, mark).await? {
            let last = self.chain.last_position(&*self.log).await?;
            return Err(shortened(mark, last.unwrap_or(head.position)));
        }
        *self.checked.lock() = Some(mark);
        Ok(())
    }

    async fn put(&self, replaces: Option<Sequence>, head: &Head) -> Result<bool> {
        let mark = head.last_commit();
        let is_stored = self.marks.put(Marked::Log, replaces, self.seal(mark)).await?;
        if is_stored {
            *self.checked.lock() = Some(mark);
            tracing::debug!(position = mark.position.0, "moved the high-water mark");
        }
        Ok(is_stored)
    }

    fn seal(&self, mark: CommitId) -> Bytes {
        let mut bytes = vec![MARK_VERSION];
        bytes.extend(self.root.identity.as_bytes());
        bytes.extend(mark.position.0.to_be_bytes());
        bytes.extend(mark.sequence.0.to_be_bytes());
        bytes.extend(mark.mac);
        bytes.extend(
            self.root.latest_suite().mark.clone().chain_update(&bytes).finalize().into_bytes(),
        );
        bytes.into()
    }

    /// `None` if an earlier vault of the same name left it.
    async fn open(&self, bytes: &[u8]) -> Result<Option<CommitId>> {
        let damaged = || {
            Error::internal(format!(
                "the log's high-water mark is damaged, so the log may have lost commits. {LOSS_REMEDY}"
            ))
        };
        let (signed, mac) = bytes.split_last_chunk::<32>().ok_or_else(damaged)?;
        let (&[version, ref identity @ ..], rest) =
            signed.split_first_chunk::<17>().ok_or_else(damaged)?;
        let is_signer =
            |suite: &Arc<Suite>| suite.mark.clone().chain_update(signed).verify_slice(mac).is_ok();
        let signer = || self.root.suites_since(self.root.floor()).find(is_signer);
        if self.root.open_or_follow(signer).await?.is_none() {
            let is_another_vaults =
                version == MARK_VERSION && identity != self.root.identity.as_bytes();
            return match is_another_vaults {
                true => Ok(None),
                false if self.chain.last_epoch(&*self.log).await? > self.root.epoch() => {
                    Err(keys_too_old())
                }
                false => Err(damaged()),
            };
        }
        if version != MARK_VERSION {
            return Err(Error::internal(
                "a newer tokenvault wrote the log's high-water mark; upgrade this node",
            ));
        }
        let (numbers, mac) = rest.split_first_chunk::<16>().ok_or_else(damaged)?;
        let (mut numbers, mac) = (&numbers[..], mac.try_into().map_err(|_| damaged())?);
        Ok(Some(CommitId {
            position: Position(numbers.get_u64()),
            sequence: Sequence(numbers.get_u64()),
            mac,
        }))
    }
}

fn contended() -> Error {
    Error::Unavailable("another node is moving the log's high-water mark".into())
}

fn shortened(mark: CommitId, last: Position) -> Error {
    let state = match last < mark.position {
        true => format!("now ends at position {last}"),
        false => "no longer holds that commit".to_owned(),
    };
    Error::internal(format!(
        "the log had reached position {}, but {state}. {LOSS_REMEDY}",
        mark.position
    ))
}
