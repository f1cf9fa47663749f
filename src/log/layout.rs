//! Which volumes make up the log now. The volumes themselves tell, so nothing else can disagree.

use std::sync::Arc;

use super::base::Base;
use super::volumes::{Volume, Volumes};
use crate::domain::{Error, Result, Sequence};

pub struct Layout {
    /// The newest that is whole.
    pub base: Option<Arc<Base>>,
    /// The last is open. There are several from a compaction's start until its base is whole.
    pub tails: Vec<Tail>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Tail {
    pub volume: Volume,
    /// The log's sequence before its first message.
    pub after: Sequence,
}

impl Layout {
    /// That of a log that was never compacted. Its volume is closed or gone in any other.
    pub fn first() -> Self {
        Self { base: None, tails: vec![Tail { volume: Volume::FIRST, after: Sequence(0) }] }
    }

    pub async fn load(volumes: &dyn Volumes, known: &Self) -> Result<Self> {
        let (mut listed, mut is_retry) = (volumes.list().await?, false);
        loop {
            let failure = match Self::among(volumes, &listed, known).await {
                // A server that lags must not reopen a tail.
                Ok(layout)
                    if layout.open().volume < known.open().volume
                        && listed.contains(&known.open().volume) =>
                {
                    return Err(Error::Unavailable("the log's leader is changing".into()));
                }
                Ok(layout) => return Ok(layout),
                Err(failure) => failure,
            };
            // A compaction may have ended meanwhile, or replaced an unfinished base.
            let is_same = std::mem::replace(&mut listed, volumes.list().await?) == listed;
            if std::mem::replace(&mut is_retry, true) && is_same {
                return Err(failure);
            }
        }
    }

    pub fn open(&self) -> Tail {
        *self.tails.last().expect("a layout has an open tail")
    }

    pub fn base_for(&self, sequence: Sequence) -> Option<&Base> {
        self.base.as_deref().filter(|base| sequence <= base.end())
    }

    /// For a sequence after the base. It also gives that tail's last sequence, if it is closed.
    pub fn tail_for(&self, sequence: Sequence) -> (Tail, Option<Sequence>) {
        let next = self.tails.partition_point(|tail| tail.after < sequence).max(1);
        (self.tails[next - 1], self.tails.get(next).map(|next| next.after))
    }

    async fn among(volumes: &dyn Volumes, listed: &[Volume], known: &Self) -> Result<Self> {
        let mut base = None;
        for &volume in listed.iter().rev().filter(|volume| volume.is_base) {
            base = match known.base.as_ref().filter(|known| known.volume == volume) {
                Some(known) => Some(Arc::clone(known)),
                None => match volumes.extent(volume).await?.filter(|extent| extent.is_closed) {
                    Some(extent) => Base::load(volumes, volume, extent.end).await?.map(Arc::new),
                    None => None,
                },
            };
            if base.is_some() {
                break;
            }
        }
        let (first, mut after) =
            base.as_ref().map_or((0, Sequence(0)), |base| (base.volume.generation, base.end()));
        let mut tails = Vec::new();
        for volume in (first..).map(Volume::tail) {
            let extent = volumes.extent(volume).await?.ok_or_else(gone)?;
            tails.push(Tail { volume, after });
            if !extent.is_closed {
                break;
            }
            after = after + extent.end.0;
        }
        Ok(Self { base, tails })
    }
}

pub fn gone() -> Error {
    Error::internal("the log's stream is gone, or one of its files; restore it from a backup")
}
