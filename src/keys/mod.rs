//! Keys: the master key wraps the root keys and the pages, and a page holds a key per entity.
//!
//! Blanking an entity's slot makes every copy of it unreadable, so the log can stay immutable.

mod audit;
mod backup;
mod cursor;
mod envelope;
mod epochs;
mod locks;
mod master;
mod page;
mod pages;
mod recycled;
mod rekey;
mod ring;
mod root;
mod rotation;
mod seal;
mod service;
mod sqlite;
mod stream;
mod suite;
#[cfg(test)]
mod tests;

use async_trait::async_trait;
use bytes::Bytes;

pub use audit::audit_epoch;
pub use backup::KeyImport;
pub use epochs::{Finish, keys_too_old};
pub use locks::JetStreamKeys;
pub use master::{MasterKeys, Prefer};
pub use page::PAGE_KEYS;
pub use ring::{KeyRing, Run, SEALED_OVERHEAD};
pub use root::RootKeys;
pub use seal::{Key, Plaintext};
pub use sqlite::SqliteKeys;
pub use suite::Suite;

use crate::domain::Result;

/// Named blobs, already wrapped, kept apart from the log.
#[async_trait]
pub trait KeyStore: Send + Sync {
    /// The newest revision, never a stale one.
    async fn get(&self, name: &str) -> Result<Option<Revision>>;

    /// Gives `visit` the name and bytes of every revision, oldest first, if that is quicker than many gets.
    async fn scan(&self, _visit: &mut Visit<'_>) -> Result<()> {
        Ok(())
    }

    /// Stores durably if the newest revision is still `replaces`, and says whether it did.
    async fn put(&self, name: &str, replaces: Option<u64>, bytes: Bytes) -> Result<bool>;

    /// Removes every revision but the newest.
    async fn scrub(&self, name: &str) -> Result<()>;

    /// Makes unreadable whatever `scrub` has left on a disk. Until the last call, it may leave the latest for a later one.
    async fn settle(&self, _is_last: bool) -> Result<()> {
        Ok(())
    }

    /// Fails if the store was removed or replaced since it was opened.
    async fn check_present(&self) -> Result<()> {
        Ok(())
    }
}

pub type Visit<'a> = dyn FnMut(&str, &[u8]) + Send + 'a;

pub struct Revision {
    pub number: u64,
    pub bytes: Bytes,
}
