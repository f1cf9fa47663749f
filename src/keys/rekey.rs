//! Beginning and finishing a rekey in the root. The compaction between them rewrites the log.

use std::time::Duration;

use super::envelope::StoredRoot;
use super::epochs::{Cause, Epoch};
use super::root::{ROOT, Unwrapped};
use super::rotation::raced;
use super::{Finish, RootKeys};
use crate::domain::{Error, Result, Timestamp};

/// An older master key may be the one that was stolen.
const ROTATED_WITHIN: Duration = Duration::from_hours(24);

impl RootKeys {
    /// One that has not finished goes on, unless the master key was rotated since.
    pub async fn begin_rekey(&self) -> Result<()> {
        self.change_epochs(|epochs| match epochs.last().map(|last| last.cause) {
            Some(Cause::Rekey { finish: None }) => Ok(()),
            Some(Cause::Rotation { at, .. }) if at.plus(ROTATED_WITHIN) > Timestamp::now() => {
                epochs.push(Epoch { key: rand::random(), cause: Cause::Rekey { finish: None } });
                Ok(())
            }
            _ => Err(Error::invalid(
                "",
                "whoever has the master key would get the new keys too, so a rekey needs a new one. \
                 Make it with `tokenvault keys generate`, and give it before the old one, to every node and to this command",
            )),
        })
        .await
    }

    /// Call it once nothing that counts is under earlier keys.
    pub async fn finish_rekey(&self, epoch: u32, finish: Finish) -> Result<()> {
        self.change_epochs(|epochs| {
            if let Cause::Rekey { finish: own } = &mut epochs[epoch as usize - 1].cause {
                own.get_or_insert(finish);
            }
            Ok(())
        })
        .await
    }

    async fn change_epochs(
        &self,
        change: impl FnOnce(&mut Vec<Epoch>) -> Result<()>,
    ) -> Result<()> {
        let (revision, old) = self.stored().await?;
        let mut root = Unwrapped::open(&old, &self.master).await?;
        change(&mut root.epochs)?;
        let wrapped = self.master.wrap_like(&old.wrapped, ROOT, &root.encode()?)?;
        if !self.store.put(ROOT, Some(revision), StoredRoot { wrapped, ..old }.encode()?).await? {
            return Err(raced());
        }
        self.store.scrub(ROOT).await?;
        self.follow().await
    }
}
