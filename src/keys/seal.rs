//! AES-256-GCM. Sealed bytes are the nonce, the ciphertext and the tag.

use std::ops::{Deref, DerefMut};

use hmac::Mac;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

use crate::domain::blind::HmacSha256;

pub const KEY_BYTES: usize = 32;
pub const NONCE_BYTES: usize = 12;
pub const TAG_BYTES: usize = 16;

/// Wiped on drop, and unprintable.
#[derive(Clone)]
pub struct Key(Zeroizing<[u8; KEY_BYTES]>);

/// Bytes that are wiped on drop. `Zeroizing` takes a byte at a time, which is slower than decrypting.
pub struct Plaintext(Vec<u8>);

impl From<Vec<u8>> for Plaintext {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl Plaintext {
    /// For what is itself sealed or hashed, and so need not be wiped.
    pub fn into_bytes(mut self) -> bytes::Bytes {
        std::mem::take(&mut self.0).into()
    }
}

impl Deref for Plaintext {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Plaintext {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl Drop for Plaintext {
    fn drop(&mut self) {
        self.0.fill(0);
        zeroize::optimization_barrier(&self.0[..]);
    }
}

impl Key {
    pub fn new(bytes: [u8; KEY_BYTES]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn from_slice(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self::new)
    }

    pub fn random() -> Self {
        Self::new(rand::random())
    }

    pub fn expose(&self) -> &[u8; KEY_BYTES] {
        &self.0
    }

    /// Appends to `out`. A random nonce is safe here: no key seals anywhere near 2^32 messages.
    pub fn seal(&self, context: &[u8], plain: &[u8], out: &mut Vec<u8>) {
        self.seal_with_nonce(rand::random(), context, plain, out);
    }

    /// For more messages than random nonces allow: the nonce is a keyed hash of the content.
    /// Equal messages are then sealed alike.
    pub fn seal_alike(&self, hasher: &HmacSha256, context: &[u8], plain: &[u8], out: &mut Vec<u8>) {
        let hash = hasher.clone().chain_update(context).chain_update([0]).chain_update(plain);
        let hash = hash.finalize().into_bytes();
        self.seal_with_nonce(std::array::from_fn(|at| hash[at]), context, plain, out);
    }

    /// A key of its own for one purpose.
    pub fn derived(from: &HmacSha256, purpose: impl AsRef<[u8]>) -> Self {
        Self::new(from.clone().chain_update(purpose).finalize().into_bytes().into())
    }

    pub fn seal_with_nonce(
        &self,
        nonce: [u8; NONCE_BYTES],
        context: &[u8],
        plain: &[u8],
        out: &mut Vec<u8>,
    ) {
        out.reserve(NONCE_BYTES + plain.len() + TAG_BYTES);
        out.extend_from_slice(&nonce);
        let start = out.len();
        out.extend_from_slice(plain);
        let tag = self.cipher().seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(context),
            &mut out[start..],
        );
        out.extend_from_slice(tag.expect("GCM refuses only messages of 64 GiB").as_ref());
    }

    /// `None` if the bytes, the key or the context differ from those sealed.
    pub fn open(&self, context: &[u8], sealed: &[u8]) -> Option<Plaintext> {
        let (nonce, rest) = sealed.split_first_chunk::<NONCE_BYTES>()?;
        let mut plain = Plaintext(rest.to_vec());
        let length = self
            .cipher()
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), &mut plain)
            .ok()?
            .len();
        plain.truncate(length);
        Some(plain)
    }

    fn cipher(&self) -> LessSafeKey {
        LessSafeKey::new(
            UnboundKey::new(&AES_256_GCM, self.expose()).expect("the key has 32 bytes"),
        )
    }
}
