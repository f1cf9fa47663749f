//! The epochs that rotations and rekeys have begun, and following those of another process.
//!
//! While a rekey runs, the log has commits under its keys and under the ones before. Once it has
//! finished, its epoch is the *floor*, and nothing under earlier keys passes for the vault's own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::RootKeys;
use super::envelope::WrapHeader;
use super::root::Unwrapped;
use super::seal::{KEY_BYTES, Key};
use super::suite::Suite;
use crate::domain::blind::{HmacSha256, hmac_key};
use crate::domain::{Error, Result, Sequence, Timestamp};

/// A running node follows four times as often.
const FRESH_FOR: Duration = Duration::from_secs(2);

/// As the root stores it.
#[derive(Serialize, Deserialize)]
pub(super) struct Epoch {
    pub key: [u8; KEY_BYTES],
    pub cause: Cause,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Cause {
    /// `from` names the master key that it replaced.
    Rotation {
        at: Timestamp,
        from: WrapHeader,
    },
    Rekey {
        finish: Option<Finish>,
    },
}

/// When a rekey finished.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Finish {
    pub at: Timestamp,
    /// That of the audit trail. A restore gives no batch a later sequence than it had.
    pub trail_end: Sequence,
}

#[derive(Default)]
pub(super) struct Epochs {
    /// From epoch 1 on. Epoch 0 has no key.
    mixers: Vec<HmacSha256>,
    /// Oldest first.
    suites: Vec<Arc<Suite>>,
    floor: Option<(u32, Finish)>,
}

impl RootKeys {
    /// The one in which it seals.
    pub fn epoch(&self) -> u32 {
        self.epochs.load().mixers.len() as u32
    }

    pub fn floor(&self) -> u32 {
        self.epochs.load().floor.map_or(0, |(epoch, _)| epoch)
    }

    /// That of the last rekey, finished or not.
    pub fn latest_suite(&self) -> Arc<Suite> {
        Arc::clone(self.epochs.load().suites.last().expect("epoch 0 has one"))
    }

    /// `None` if no rekey began that epoch, or a later one has finished.
    pub fn suite(&self, epoch: u32) -> Option<Arc<Suite>> {
        let epochs = self.epochs.load();
        let is_current = epochs.floor.is_none_or(|(floor, _)| epoch >= floor);
        epochs.suites.iter().rfind(|suite| suite.epoch == epoch && is_current).cloned()
    }

    /// Newest first.
    pub fn suites_since(&self, epoch: u32) -> impl Iterator<Item = Arc<Suite>> + use<> {
        let suites = self.epochs.load().suites.clone();
        suites.into_iter().rev().take_while(move |suite| suite.epoch >= epoch)
    }

    /// That of the last rekey, if it has replaced the keys of this epoch.
    pub fn retirement_of(&self, epoch: u32) -> Option<Finish> {
        self.epochs.load().floor.filter(|(floor, _)| epoch < *floor).map(|(_, finish)| finish)
    }

    /// Until it succeeds after a rotation, nothing is sealed, since the old keys would open that.
    pub async fn follow(&self) -> Result<()> {
        let (asked_at, (revision, stored)) = (Instant::now(), self.stored().await?);
        let is_known = self.followed.read().as_ref().is_ok_and(|(known, _)| *known == revision);
        let followed = match is_known {
            true => Ok(()),
            false => Unwrapped::open(&stored, &self.master).await.map(|it| self.take_epochs(&it)),
        };
        *self.followed.write() = followed.clone().map(|()| (revision, asked_at));
        followed
    }

    /// For a process that may have been cut off or paused for a whole rekey.
    pub async fn follow_if_stale(&self) -> Result<()> {
        let is_stale = self.followed.read().as_ref().is_ok_and(|(_, at)| at.elapsed() > FRESH_FOR);
        match is_stale {
            true => self.follow().await,
            false => Ok(()),
        }
    }

    /// For what another node has sealed.
    pub async fn reach_epoch(&self, epoch: u32) -> Result<()> {
        if epoch > self.epoch() { self.follow().await } else { Ok(()) }
    }

    /// For what names no epoch: if it does not open, another node may know of a rekey first.
    pub async fn open_or_follow<T>(&self, open: impl Fn() -> Option<T>) -> Result<Option<T>> {
        match open() {
            None => self.follow().await.map(|()| open()),
            opened => Ok(opened),
        }
    }

    /// It knows of every rekey that was finished before this time. `None` if it lacks the master key.
    pub fn followed_at(&self) -> Option<Timestamp> {
        self.followed.read().as_ref().ok().map(|(_, at)| Timestamp::now().minus(at.elapsed()))
    }

    pub fn is_rekeying(&self) -> bool {
        self.latest_suite().epoch > self.floor()
    }

    pub fn check_followed(&self) -> Result<()> {
        self.followed.read().as_ref().map(drop).map_err(Error::clone)
    }

    /// `None` if that epoch is later than these keys.
    pub(super) fn in_epoch(&self, epoch: u32, key: Key) -> Option<Key> {
        let Some(at) = epoch.checked_sub(1) else { return Some(key) };
        Some(Key::derived(self.epochs.load().mixers.get(at as usize)?, key.expose()))
    }

    pub(super) fn in_known_epoch(&self, epoch: u32, key: Key) -> Key {
        self.in_epoch(epoch, key).expect("no epoch is ever dropped")
    }

    pub(super) fn take_epochs(&self, root: &Unwrapped) {
        // Two calls can race, and the older root must not be the last to be stored.
        let _turn = self.followed.write();
        let (later, own) = (Epochs::of(root), self.epochs.load());
        let age = |it: &Epochs| (it.mixers.len(), it.floor.map(|(epoch, _)| epoch));
        if age(&later) >= age(&own) {
            let veils = later.suites[1..].iter().map(|suite| suite.veil.clone());
            self.blind.veils.store(Arc::new(veils.collect()));
            self.epochs.store(Arc::new(later));
        }
    }
}

impl Epochs {
    fn of(root: &Unwrapped) -> Self {
        let suite = |epoch, keys| Arc::new(Suite::new(epoch, root.founding.identity(), keys));
        let mut all =
            Self { suites: vec![suite(0, root.founding.suite_keys())], ..Self::default() };
        for (epoch, Epoch { key, cause }) in (1..).zip(&root.epochs) {
            let mixer = hmac_key(key);
            if let Cause::Rekey { finish } = *cause {
                let keys = root.founding.suite_keys().map(|key| Key::derived(&mixer, key.expose()));
                all.suites.push(suite(epoch, keys));
                all.floor = finish.map(|it| (epoch, it)).or(all.floor);
            }
            all.mixers.push(mixer);
        }
        all
    }
}

pub fn keys_too_old() -> Error {
    Error::internal(
        "the keys are older than the log, from before a rotation; use those of a later backup",
    )
}
