//! API keys: how they are made, and what is kept of them.

use hmac::Mac;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::Timestamp;
use super::blind::hmac_key;

/// For each application. Rotation needs two.
pub const KEYS_MAX: usize = 16;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ApiKey {
    pub id: Uuid,
    pub hash: KeyHash,
    pub created_at: Timestamp,
}

/// A fast hash is enough: it is stored only sealed, and generated keys are random.
pub type KeyHash = [u8; 32];

pub fn generate_key() -> String {
    derive_key("", &rand::random())
}

/// As unguessable as the nonce, and repeatable only with both inputs.
pub fn derive_key(from: &str, nonce: &[u8; 32]) -> String {
    let bytes = hmac_key(nonce).chain_update(from).finalize().into_bytes();
    format!("key_{}", hex::encode(&bytes[..24]))
}

pub fn hash_key(secret: &str) -> KeyHash {
    Sha256::digest(secret).into()
}
