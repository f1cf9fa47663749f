//! Wrapping the key store with another master key.

use std::collections::HashSet;

use super::KeyRing;
use super::envelope::{StoredRoot, WrapHeader};
use super::master::{Prefer, header, wrap};
use super::pages::page_name;
use super::root::ROOT;
use super::seal::{Key, Plaintext};
use crate::backend::crash_point;
use crate::domain::{Error, Result};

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
        let (revision, old) = self.stored_root().await?;
        let mut in_use = HashSet::<WrapHeader>::from_iter(old.wrapped.first_chunk().copied());
        for number in 0.. {
            let Some(page) = self.store.get(&page_name(number)).await? else { break };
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
        self.master.fetch_key_for(&old.wrapped, &old).await?;
        let keys = self.master.unwrap(ROOT, &old.wrapped)?;
        let with_new_epoch = Plaintext::from([&keys[..], Key::random().expose()].concat());
        let wrapped = wrap(&key, ROOT, &with_new_epoch);
        // These stay until the next rotation, for a node that dies while it writes a page.
        let kept = old.envelopes.into_iter().filter(|it| in_use.contains(&it.header));
        let new = StoredRoot { envelopes: envelope.into_iter().chain(kept).collect(), wrapped };
        match self.store.put(ROOT, Some(revision), new.encode()?).await? {
            true => Ok(true),
            false => Err(Error::Unavailable("another rotation is running; try again".into())),
        }
    }

    /// A lost race counts as a change, so that the next pass looks again.
    async fn rewrap_pages(&self) -> Result<u64> {
        let (root, mut changed) = (self.current_root().await?, 0);
        for number in 0.. {
            let name = page_name(number);
            let Some(stored) = self.store.get(&name).await? else { break };
            if stored.bytes.first_chunk::<{ size_of::<WrapHeader>() }>() != root.first_chunk() {
                let page = self.unwrap_page(number, &stored.bytes).await?;
                crash_point("rotation");
                self.write_page(number, Some(stored.number), &page).await?;
                crash_point("rotation");
                changed += 1;
            }
            self.store.scrub(&name).await?;
        }
        Ok(changed)
    }
}
