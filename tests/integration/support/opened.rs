//! All that someone with the master key can read in a log. It shares no code with the product.

use base64::prelude::*;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use uuid::Uuid;

use super::{MASTER_KEY, NatsServer, Node};

/// The id's hash, the variant of its evidence, sender, outline, content and revision.
type Receipt = ([u8; 16], u32, u32, [u8; 8], [u8; 8], u64);
/// Tenant, ordinal, kind of change, time, previous position, receipts and sealed entity.
type Entry = (u32, u32, u32, i64, Option<u64>, Vec<Receipt>, Option<Vec<u8>>);
/// Time, next ordinal, inbox sequence, entries and notes.
type Commit = (i64, u32, (u64, Option<i64>), Vec<Entry>, Vec<u8>);

impl Node {
    /// The plaintext of every entry of the log that opens with any key of the store's first page.
    pub fn readable_in_log(&self, nats: Option<&NatsServer>) -> String {
        let [root, page] = ["root", "page-0"].map(|name| self.key_blob(nats, name));
        readable(&self.log_messages(nats), &root, 0, &page)
    }

    /// Each sealed entity of a log that was never compacted, and the hash in each receipt.
    pub fn sealed_in_log(&self, nats: Option<&NatsServer>) -> Vec<Vec<u8>> {
        let entries = self.log_messages(nats).into_iter().flat_map(|message| decode(&message).3);
        let parts = |(.., receipts, sealed): Entry| {
            receipts.into_iter().map(|it| it.0.to_vec()).chain(sealed)
        };
        entries.flat_map(parts).collect()
    }

    /// The same for a backup's log, with the keys of another backup or its own.
    pub fn readable_in_backup(&self, log: &str, keys: &str) -> String {
        let keys = self.records(keys, "keys");
        let (log, recycled) =
            (self.records(log, "log"), keys.get(3).filter(|_| keys[2] == b"recycled"));
        let pages = [(0, &keys[1])].into_iter().chain(recycled.map(|page| (3 << 18, page)));
        pages.map(|(number, page)| readable(&log, &keys[0], number, page)).collect()
    }
}

fn readable(messages: &[Vec<u8>], root: &[u8], number: u32, page: &[u8]) -> String {
    let master = key(&BASE64_STANDARD.decode(MASTER_KEY).unwrap());
    let identity = Uuid::from_slice(&open(&master, b"root", &root[9..]).unwrap()[..16]).unwrap();
    let context = format!("key page {number} of vault {identity}");
    let page = open(&master, context.as_bytes(), &page[9..]).unwrap();
    let commits: Vec<_> = messages.iter().map(|message| decode(message)).collect();
    let keys: Vec<_> = page.chunks(32).take(commits.last().unwrap().1 as usize).map(key).collect();
    let mut text = String::new();
    for (tenant, ordinal, .., sealed) in commits.into_iter().flat_map(|commit| commit.3) {
        let Some(sealed) = sealed else { continue };
        let context = [tenant.to_be_bytes(), ordinal.to_be_bytes()].concat();
        let sealed = &sealed[1 + 4 * usize::from(sealed[0] - 4).min(2)..];
        let plain = keys.iter().find_map(|key| open(key, &context, sealed));
        text += &String::from_utf8_lossy(&plain.unwrap_or_default());
    }
    text
}

fn decode(message: &[u8]) -> Commit {
    let commit = &message[41..message.len() - 32];
    bincode::serde::decode_from_slice(commit, bincode::config::standard()).unwrap().0
}

pub fn key(bytes: &[u8]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, bytes).unwrap())
}

pub fn open(key: &LessSafeKey, context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let (nonce, mut rest) =
        (Nonce::try_assume_unique_for_key(&sealed[..12]).unwrap(), sealed[12..].to_vec());
    key.open_in_place(nonce, Aad::from(context), &mut rest).ok().map(|plain| plain.to_vec())
}
