//! Takes the locks off the key pages on NATS, as someone with its files could. It shares no code with the product.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::opened::{key, open};
use super::{Bus, NatsServer};

/// For each number, a step and a secret.
pub type Locks = BTreeMap<u32, (u32, [u8; 16])>;

/// The newest revision, as it is stored.
pub fn stored_blob(nats: &NatsServer, stream: &str, name: &str) -> Vec<u8> {
    let mut stored = Bus::connect(&nats.url).messages(&format!("tokenvault_{stream}")).into_iter();
    stored
        .rfind(|(subject, _)| *subject == format!("tokenvault.{stream}.{name}"))
        .unwrap()
        .1
        .to_vec()
}

pub fn locks_in(table: &[u8]) -> Locks {
    bincode::serde::decode_from_slice(&table[1..], bincode::config::standard()).unwrap().0
}

/// For the first page or the first table. `None` if its lock has moved past it.
pub fn unlocked(name: &str, stored: &[u8], locks: &Locks) -> Option<Vec<u8>> {
    let [3, a, b, c, d, sealed @ ..] = stored else { return Some(stored.to_vec()) };
    let (step, mut secret) = locks[&0];
    for _ in 0..u32::from_be_bytes([*a, *b, *c, *d]).saturating_sub(step) {
        secret = Sha256::digest([b"next", &secret[..]].concat())[..16].try_into().unwrap();
    }
    open(&key(&Sha256::digest([b"key", &secret[..]].concat())), name.as_bytes(), sealed)
}

/// The root or the first page, as it is wrapped.
pub fn unlocked_blob(nats: &NatsServer, name: &str) -> Vec<u8> {
    super::eventually("a blob and its lock", || {
        let top = locks_in(&stored_blob(nats, "locks", "top"));
        let table = unlocked("locks-0", &stored_blob(nats, "keys", "locks-0"), &top)?;
        unlocked(name, &stored_blob(nats, "keys", name), &locks_in(&table))
    })
}
