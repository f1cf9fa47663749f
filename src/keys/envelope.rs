//! Master keys as a service has wrapped them. They lie in the root's blob, so they change with
//! it, and a backup has them.
//!
//! Such a blob is a version byte, and then in bincode the envelopes and the root as any blob is wrapped.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::backend::codec;
use crate::domain::{Error, Result};

const WITH_ENVELOPES: u8 = 2;
/// This is read before anything can authenticate it.
const BLOB_BYTES_MAX: usize = 1 << 20;

/// What a wrapped blob starts with: a version, and the id of its master key.
pub type WrapHeader = [u8; 9];

#[derive(Clone, Serialize, Deserialize)]
pub struct Envelope {
    pub header: WrapHeader,
    pub service: String,
    pub vault: Uuid,
    pub wrapped_key: Bytes,
}

pub struct StoredRoot {
    pub envelopes: Vec<Envelope>,
    pub wrapped: Bytes,
}

impl StoredRoot {
    pub fn decode(blob: &Bytes) -> Result<Self> {
        let Some(rest) = blob.strip_prefix(&[WITH_ENVELOPES]) else {
            return Ok(Self { envelopes: Vec::new(), wrapped: blob.clone() });
        };
        let (envelopes, wrapped) = codec::decode_within::<_, BLOB_BYTES_MAX>(rest)
            .map_err(|_| Error::internal("root is damaged in the key store; restore a backup"))?;
        Ok(Self { envelopes, wrapped })
    }

    pub fn encode(&self) -> Result<Bytes> {
        if self.envelopes.is_empty() {
            return Ok(self.wrapped.clone());
        }
        codec::encode(&(WITH_ENVELOPES, &self.envelopes, &self.wrapped)).map(Bytes::from)
    }

    /// That of the master key which wrapped this blob.
    pub fn envelope_for(&self, blob: &[u8]) -> Option<&Envelope> {
        self.envelopes.iter().find(|envelope| blob.starts_with(&envelope.header))
    }
}
