//! Small sealed values that all nodes share, outside the log.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Stores;
use crate::backend::codec;
use crate::domain::{Error, Result};
use crate::keys::{KeyRing, Plaintext, audit_epoch};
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
            let sealed = sealed.unwrap_or_default();
            keys.reach_epoch(audit_epoch(&sealed)).await?;
            let decode =
                |(_, plain): (u8, Plaintext)| codec::decode(plain.strip_prefix(&[VERSION])?).ok();
            let old: T = keys.root.open_audit(&sealed).and_then(decode).unwrap_or_default();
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
        Err(Error::Unavailable("other nodes keep changing a mark first; try again".into()))
    }
}
