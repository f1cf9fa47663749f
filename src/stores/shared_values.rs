//! Small sealed values that all nodes share, outside the log.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Stores;
use crate::backend::codec;
use crate::domain::{Error, Result};
use crate::keys::{KeyRing, Plaintext};
use crate::log::Marked;

const VERSION: u8 = 1;
const TRIES_MAX: usize = 32;

impl Stores {
    /// Gives the value as it then is. `change` may run again, if another node was first.
    /// A value that does not open was left by an earlier vault of the same name.
    pub async fn update_mark<T>(
        &self,
        keys: &KeyRing,
        of: Marked,
        mut change: impl FnMut(&mut T),
    ) -> Result<T>
    where
        T: Default + Clone + PartialEq + Serialize + DeserializeOwned,
    {
        let marks = &self.marks;
        for _ in 0..TRIES_MAX {
            let (revision, sealed) = marks.get(of).await?.map(|it| (it.sequence, it.bytes)).unzip();
            let plain = keys.root.open_mark(&sealed.unwrap_or_default()).await?;
            let decode = |plain: Plaintext| codec::decode(plain.strip_prefix(&[VERSION])?).ok();
            let old: T = plain.and_then(decode).unwrap_or_default();
            let mut new = old.clone();
            change(&mut new);
            if new == old
                || marks
                    .put(of, revision, keys.root.seal_audit(&codec::encode(&(VERSION, &new))?))
                    .await?
            {
                return Ok(new);
            }
        }
        Err(contended())
    }

    /// Stores the mark as `reseal` gives it back, if it does.
    pub async fn reseal_mark(
        &self,
        of: Marked,
        reseal: impl AsyncFn(&[u8]) -> Result<Option<Bytes>>,
    ) -> Result<()> {
        for _ in 0..TRIES_MAX {
            let Some(stored) = self.marks.get(of).await? else { return Ok(()) };
            let Some(anew) = reseal(&stored.bytes).await? else { return Ok(()) };
            if self.marks.put(of, Some(stored.sequence), anew).await? {
                return Ok(());
            }
        }
        Err(contended())
    }
}

fn contended() -> Error {
    Error::Unavailable("other nodes keep changing a mark first; try again".into())
}
