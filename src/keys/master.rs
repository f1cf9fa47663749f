//! The operator's master key, which wraps everything in the key store.
//!
//! A wrapped blob is a version byte, the id of its master key, and the sealed bytes.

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

/// The first key wraps. The others only unwrap, while a rotation is under way.
#[derive(Clone)]
pub struct MasterKeys {
    current: Key,
    former: Vec<Key>,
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
        let words =
            text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
        let mut keys = words.map(|word| {
            let bytes = BASE64_STANDARD.decode(word).map(Zeroizing::new).map_err(|_| invalid())?;
            Key::from_slice(&bytes).ok_or_else(invalid)
        });
        Ok(Self {
            current: keys.next().ok_or_else(invalid)??,
            former: keys.collect::<Result<_>>()?,
        })
    }

    /// `context` binds the blob to its place, so that one cannot stand in for another.
    pub(super) fn wrap(&self, context: &str, plain: &[u8]) -> Bytes {
        let mut wrapped = header(&self.current).to_vec();
        self.current.seal(context.as_bytes(), plain, &mut wrapped);
        wrapped.into()
    }

    pub(super) fn unwrap(&self, context: &str, wrapped: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let damaged =
            || Error::internal(format!("{context} is damaged in the key store; restore a backup"));
        let (named, sealed) = wrapped.split_first_chunk::<HEADER_BYTES>().ok_or_else(damaged)?;
        if named[0] != WRAP_VERSION {
            return Err(Error::internal(
                "a newer tokenvault wrote the key store; upgrade this node",
            ));
        }
        let key =
            std::iter::once(&self.current).chain(&self.former).find(|key| header(key) == *named);
        let key = key.ok_or_else(|| {
            Error::internal("wrong master key: this vault was sealed with another")
        })?;
        key.open(context.as_bytes(), sealed).ok_or_else(damaged)
    }
}

fn header(key: &Key) -> [u8; HEADER_BYTES] {
    let id = hmac_key(key.expose()).chain_update("master key id").finalize().into_bytes();
    std::array::from_fn(|at| if at == 0 { WRAP_VERSION } else { id[at] })
}
