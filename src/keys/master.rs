//! The operator's master key, which wraps everything in the key store.
//!
//! A wrapped blob is a version byte, the id of its master key, and the sealed bytes.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hmac::Mac;
use zeroize::Zeroizing;

use super::seal::Key;
use crate::domain::blind::hmac_key;
use crate::domain::{Error, Result};

const WRAP_VERSION: u8 = 1;
const HEADER_BYTES: usize = 9;

/// Several while a rotation is under way. A new vault and a rotation wrap with the first.
#[derive(Clone)]
pub struct MasterKeys {
    first: Key,
    others: Vec<Key>,
    /// Read again when a blob names a key that we lack, so that a rotation needs no restart.
    file: Option<PathBuf>,
}

impl MasterKeys {
    /// A new key, in the form that `parse` reads.
    pub fn generate() -> Zeroizing<String> {
        Zeroizing::new(BASE64_STANDARD.encode(Key::random().expose()))
    }

    /// Reads base64 keys, apart by commas or white space.
    pub fn parse(text: &str) -> Result<Self> {
        let invalid = || {
            Error::invalid(
                "",
                "a master key is 32 bytes in base64; `tokenvault keys generate` makes one",
            )
        };
        let words = text
            .split(|c: char| c == ',' || c == '\u{feff}' || c.is_whitespace())
            .filter(|word| !word.is_empty());
        let mut keys = words.map(|word| {
            let bytes = BASE64_STANDARD.decode(word).map(Zeroizing::new).map_err(|_| invalid())?;
            Key::from_slice(&bytes).ok_or_else(invalid)
        });
        Ok(Self {
            first: keys.next().ok_or_else(invalid)??,
            others: keys.collect::<Result<_>>()?,
            file: None,
        })
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map(Zeroizing::new);
        let text = text.map_err(|error| {
            Error::invalid(
                "",
                format!("cannot read the master key from {}: {error}", path.display()),
            )
        })?;
        Ok(Self { file: Some(path.to_owned()), ..Self::parse(&text)? })
    }

    pub(super) fn is_first(&self, wrapped: &[u8]) -> bool {
        wrapped.starts_with(&header(&self.first))
    }

    /// `context` binds the blob to its place, so that one cannot stand in for another.
    pub(super) fn wrap(&self, context: &str, plain: &[u8]) -> Bytes {
        wrap(&self.first, context, plain)
    }

    /// Wraps with the key that wrapped `example`.
    pub(super) fn wrap_like(&self, example: &[u8], context: &str, plain: &[u8]) -> Result<Bytes> {
        Ok(wrap(&self.key_of(example)?, context, plain))
    }

    pub(super) fn unwrap(&self, context: &str, wrapped: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let damaged =
            || Error::internal(format!("{context} is damaged in the key store; restore a backup"));
        let sealed = wrapped.get(HEADER_BYTES..).ok_or_else(damaged)?;
        self.key_of(wrapped)?.open(context.as_bytes(), sealed).ok_or_else(damaged)
    }

    fn key_of(&self, wrapped: &[u8]) -> Result<Key> {
        if wrapped.first() != Some(&WRAP_VERSION) {
            return Err(Error::internal(
                "the key store is damaged, or a newer tokenvault wrote it",
            ));
        }
        let find = |keys: &Self| {
            std::iter::once(&keys.first)
                .chain(&keys.others)
                .find(|key| wrapped.starts_with(&header(key)))
                .cloned()
        };
        let found = find(self).or_else(|| find(&Self::read(self.file.as_ref()?).ok()?));
        // A running node goes on with what it has, until it is given the new key.
        found.ok_or_else(|| {
            Error::Unavailable("wrong master key: this vault is sealed with another".into())
        })
    }
}

fn wrap(key: &Key, context: &str, plain: &[u8]) -> Bytes {
    let mut wrapped = header(key).to_vec();
    key.seal(context.as_bytes(), plain, &mut wrapped);
    wrapped.into()
}

fn header(key: &Key) -> [u8; HEADER_BYTES] {
    let id = hmac_key(key.expose()).chain_update("master key id").finalize().into_bytes();
    std::array::from_fn(|at| if at == 0 { WRAP_VERSION } else { id[at] })
}
