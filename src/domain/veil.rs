//! What a rekey lays over the hashes that leave the vault, so that the old keys can test none of them.
//!
//! A hash inside a sealed entity needs no change. A veil can be lifted, so a search needs no other index.

use aes::Aes256;
use aes::cipher::{BlockDecrypt, BlockEncrypt, KeyInit};

const BLOCK_BYTES: usize = 16;

/// AES, as a permutation of hashes that are one or two blocks long. Two blocks overlap.
#[derive(Clone)]
pub struct Veil(Aes256);

impl Veil {
    pub fn new(key: &[u8; 32]) -> Self {
        Self(Aes256::new(key.into()))
    }

    pub fn over<const N: usize>(&self, mut hash: [u8; N]) -> [u8; N] {
        for start in [0, N - BLOCK_BYTES] {
            self.0.encrypt_block((&mut hash[start..][..BLOCK_BYTES]).into());
        }
        hash
    }

    pub fn lift<const N: usize>(&self, mut hash: [u8; N]) -> [u8; N] {
        for start in [N - BLOCK_BYTES, 0] {
            self.0.decrypt_block((&mut hash[start..][..BLOCK_BYTES]).into());
        }
        hash
    }
}
