//! Wrapping the key store with another master key.

use std::collections::HashSet;
use std::pin::pin;

use futures_util::TryStreamExt;

use super::KeyRing;
use super::envelope::{StoredRoot, WrapHeader};
use super::epochs::{Cause, Epoch};
use super::master::{Prefer, header, wrap};
use super::pages::page_name;
use super::root::{ROOT, Unwrapped};
use crate::backend::crash_point;
use crate::domain::{Error, Result, Timestamp};

impl KeyRing {
    /// Gives how many blobs it changed.
    ///
    /// The root goes first, since nodes wrap new pages with the key that it names.
    /// A page written just before that is caught by the last pass, which changes nothing.
    pub async fn rotate(&self, prefer: Prefer) -> Result<u64> {
        let mut total = u64::from(self.rotate_root(prefer).await?);
        self.store.scrub(ROOT).await?;
        loop {
            match self.rewrap_pages().await? {
                0 => return Ok(total),
                changed => total += changed,
            }
        }
    }

    /// Leaves a root that is already where an interrupted rotation was going.
    async fn rotate_root(&self, prefer: Prefer) -> Result<bool> {
        let (revision, old) = self.root.stored().await?;
        let mut in_use = HashSet::<WrapHeader>::from_iter(old.wrapped.first_chunk().copied());
        let mut pages = pin!(self.stored_pages());
        while let Some((number, page)) = pages.try_next().await? {
            // Nothing moves unless everything can.
            self.unwrap_page(number, &page.bytes).await?;
            in_use.extend(page.bytes.first_chunk());
        }
        let service = self.master.service(prefer).zip(old.envelope_for(&old.wrapped));
        if in_use.len() > 1 && service.is_some_and(|(wanted, has)| wanted.name() == has.service) {
            return Ok(false);
        }
        let (key, envelope) = self.master.next(prefer, self.root.identity).await?;
        if old.wrapped.starts_with(&header(&key)) {
            return Ok(false);
        }
        let mut root = Unwrapped::open(&old, &self.master).await?;
        let is_return =
            |it: &Epoch| matches!(it.cause, Cause::Rotation { from, .. } if from == header(&key));
        let last_rekey = root.epochs.iter().rposition(|it| matches!(it.cause, Cause::Rekey { .. }));
        if root.epochs[..last_rekey.unwrap_or(0)].iter().any(is_return) {
            return Err(Error::invalid(
                "",
                "a rekey has retired the first of these master keys, so it may be stolen; put the new key first",
            ));
        }
        let from = old.wrapped.first_chunk().copied().unwrap_or_default();
        root.epochs.push(Epoch {
            key: rand::random(),
            cause: Cause::Rotation { at: Timestamp::now(), from },
        });
        let wrapped = wrap(&key, ROOT, &root.encode()?);
        // These stay until the next rotation, for a node that dies while it writes a page.
        let kept = old.envelopes.into_iter().filter(|it| in_use.contains(&it.header));
        let new = StoredRoot { envelopes: envelope.into_iter().chain(kept).collect(), wrapped };
        match self.store.put(ROOT, Some(revision), new.encode()?).await? {
            true => Ok(true),
            false => Err(raced()),
        }
    }

    /// A lost race counts as a change, so that the next pass looks again.
    async fn rewrap_pages(&self) -> Result<u64> {
        let (root, mut changed) = (self.current_root().await?, 0);
        let mut pages = pin!(self.stored_pages());
        while let Some((number, stored)) = pages.try_next().await? {
            if stored.bytes.first_chunk::<{ size_of::<WrapHeader>() }>() != root.first_chunk() {
                let page = self.unwrap_page(number, &stored.bytes).await?;
                crash_point("rotation");
                self.write_page(number, Some(stored.number), &page).await?;
                crash_point("rotation");
                changed += 1;
            }
            self.store.scrub(&page_name(number)).await?;
        }
        Ok(changed)
    }
}

pub(super) fn raced() -> Error {
    Error::Unavailable("another rotation is running; try again".into())
}
