//! Keyed hashes: how values are compared without being stored.
//!
//! Every hash covers the tenant, so equal values in two tenants have nothing in common.

use arc_swap::ArcSwap;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::TokenType;
use super::text::{folded, normalized};
use super::veil::Veil;
use crate::domain::TenantOrdinal;

pub type HmacSha256 = Hmac<Sha256>;

/// 128 bits, so that no two values collide even among billions.
pub type Digest = [u8; 16];

/// What a hash is of. The log holds hashes, so these numbers never change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    EventId = 0,
    TokenId = 1,
    Tag = 2,
    ObjectId = 3,
    Subtenant = 4,
    Last4 = 5,
    Data = 6,
    FoldedData = 7,
    Metadata = 8,
    FoldedMetadata = 9,
    Fingerprint = 10,
    CreatedBy = 11,
    ModifiedBy = 12,
    Account = 13,
    Value = 14,
    SharedValue = 15,
    Object = 16,
    Owner = 17,
    Property = 18,
    ExpiringRecord = 19,
    DeterministicId = 20,
    /// An object from which a record inherits nothing.
    PlainObject = 21,
    /// A main number that is not also an `Account`.
    Number = 22,
    DefinedText = 23,
    DefinedWord = 24,
    DefinedPrefix = 25,
    ChangeId = 26,
    TokenRef = 27,
    /// An object that only the token's history still names.
    FormerObject = 28,
    /// An inbox message's `Nats-Msg-Id`, with an event's place in it.
    MessageId = 29,
    Outline = 30,
    /// The body of a call with an idempotency key.
    Request = 31,
    /// The secret with which all nodes hash what they count.
    Usage = 32,
    DefinedNearWord = 33,
    DefinedRange = 34,
}

pub struct BlindKeys {
    index: HmacSha256,
    fingerprint: HmacSha256,
    /// One for each rekey, oldest first.
    pub veils: ArcSwap<Vec<Veil>>,
}

/// Hashes values for one tenant.
#[derive(Clone, Copy)]
pub struct Blinder<'a> {
    keys: &'a BlindKeys,
    pub tenant: TenantOrdinal,
}

/// Text that can be found as written or ignoring case.
///
/// Most text is its own folded form and needs one hash: a search that ignores
/// case looks for the folded query under both subjects.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct CaseDigests {
    pub exact: Digest,
    pub folded: Option<Digest>,
}

/// Tells equal tokens apart from others, within a tenant and type. Shown as 44 hex digits.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(pub [u8; 22]);

impl BlindKeys {
    pub fn new(index: &[u8], fingerprint: &[u8]) -> Self {
        Self {
            index: hmac_key(index),
            fingerprint: hmac_key(fingerprint),
            veils: ArcSwap::default(),
        }
    }

    pub fn of(&self, tenant: TenantOrdinal) -> Blinder<'_> {
        Blinder { keys: self, tenant }
    }
}

impl Blinder<'_> {
    pub fn digest(self, subject: Subject, parts: &[&str]) -> Digest {
        self.hash(&self.keys.index, subject, parts)
    }

    /// For bytes that are no text, or whose spelling counts.
    pub fn digest_of_bytes(self, subject: Subject, bytes: &[u8]) -> Digest {
        leading(self.begin(&self.keys.index, subject).chain_update(bytes))
    }

    pub fn case_digests(self, [exact, caseless]: [Subject; 2], parts: &[&str]) -> CaseDigests {
        let differs = parts.iter().any(|part| folded(part) != normalized(part));
        CaseDigests {
            exact: self.digest(exact, parts),
            folded: differs.then(|| self.folded_digest(caseless, parts)),
        }
    }

    pub fn folded_digest(self, subject: Subject, parts: &[&str]) -> Digest {
        let parts: Vec<_> = parts.iter().map(|part| folded(part)).collect();
        self.digest(subject, &parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())
    }

    pub fn fingerprint(self, kind: TokenType, text: &str) -> Fingerprint {
        Fingerprint(self.hash(&self.keys.fingerprint, Subject::Fingerprint, &[kind.name(), text]))
    }

    /// A stored fingerprint as callers see it.
    #[inline]
    pub fn shown(self, stored: Fingerprint) -> Fingerprint {
        self.keys.veils.load().last().map_or(stored, |veil| Fingerprint(veil.over(stored.0)))
    }

    /// The reverse, in hex. Any other text stays as it is.
    pub fn stored_fingerprint(self, shown: &str) -> String {
        let bytes = hex::FromHex::from_hex(shown).map(|it: Vec<u8>| it.try_into());
        match (self.keys.veils.load().last(), bytes) {
            (Some(veil), Ok(Ok(bytes))) => Fingerprint(veil.lift(bytes)).text(),
            _ => shown.to_owned(),
        }
    }

    /// A hash as callers saw it before any rekey, and then after each.
    pub fn shown_through_time(self, digest: Digest) -> Vec<Digest> {
        let veils = self.keys.veils.load();
        [digest].into_iter().chain(veils.iter().map(|veil| veil.over(digest))).collect()
    }

    fn hash<const N: usize>(self, key: &HmacSha256, subject: Subject, parts: &[&str]) -> [u8; N] {
        let mut mac = self.begin(key, subject);
        for part in parts {
            mac.update(normalized(part).as_bytes());
            // Never part of UTF-8, so ("ab", "c") and ("a", "bc") differ.
            mac.update(&[0xff]);
        }
        leading(mac)
    }

    fn begin(self, key: &HmacSha256, subject: Subject) -> HmacSha256 {
        key.clone().chain_update(self.tenant.0.to_be_bytes()).chain_update([subject as u8])
    }
}

fn leading<const N: usize>(mac: HmacSha256) -> [u8; N] {
    let full = mac.finalize().into_bytes();
    std::array::from_fn(|at| full[at])
}

impl Subject {
    pub const DATA: [Self; 2] = [Self::Data, Self::FoldedData];
    pub const METADATA: [Self; 2] = [Self::Metadata, Self::FoldedMetadata];
}

impl Fingerprint {
    pub fn text(&self) -> String {
        String::from_utf8(self.digits().into()).expect("hex is ASCII")
    }

    /// `hex::encode` pushes a character at a time, which shows in the time of a search.
    #[inline]
    pub fn digits(&self) -> [u8; 44] {
        let digit = |half: u8| half + if half < 10 { b'0' } else { b'a' - 10 };
        let pairs = self.0.map(|byte| [digit(byte >> 4), digit(byte & 15)]);
        std::array::from_fn(|at| pairs.as_flattened()[at])
    }
}

pub fn hmac_key(key: &[u8]) -> HmacSha256 {
    HmacSha256::new_from_slice(key).expect("HMAC takes a key of any length")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_separate_tenants_subjects_and_parts() {
        let keys = BlindKeys::new(b"index", b"fingerprint");
        let digest = keys.of(TenantOrdinal(1)).digest(Subject::Tag, &["é", "b"]);
        assert_eq!(digest, keys.of(TenantOrdinal(1)).digest(Subject::Tag, &["e\u{301}", "b"]));
        assert_ne!(digest, keys.of(TenantOrdinal(2)).digest(Subject::Tag, &["é", "b"]));
        assert_ne!(digest, keys.of(TenantOrdinal(1)).digest(Subject::Data, &["é", "b"]));
        assert_ne!(digest, keys.of(TenantOrdinal(1)).digest(Subject::Tag, &["éb", ""]));
    }
}
