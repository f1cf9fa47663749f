//! The input is a log's messages without their MACs, with `SEPARATOR` between them.
//!
//! No fuzzer guesses a MAC, so each message is tried as it is and then with a true one.

use bytes::{Buf, Bytes};
use hmac::Mac;

use super::{Target, assert_no_secret};
use crate::backend::{Message, codec};
use crate::domain::blind::HmacSha256;
use crate::domain::receipt::{Evidence, Receipt, Sent};
use crate::domain::token::Version;
use crate::domain::{Change, Entity, Ordinal, Position, TenantOrdinal, Timestamp};
use crate::format::{Commit, Entry, decode_entity, encode_entity};
use crate::keys::RootKeys;
use crate::log::{Chain, Head};

pub const TARGET: Target = Target {
    name: "commits",
    run,
    seeds,
    words:
        b"~~ \0 \x01 \xfb\xff\xff \xfc\xff\xff\xff\x7f \xfd\xff\xff\xff\xff\xff\xff\xff\xff \xfe",
};

pub const SEPARATOR: &[u8] = b"~~";
pub const MAC_BYTES: usize = 32;
const ENTITY_BYTES_MAX: usize = 1 << 20;
const POSITION_MAX: u64 = 10_000_000;
/// Where a frame holds the MAC of the one before.
const PREVIOUS: std::ops::Range<usize> = 9..9 + MAC_BYTES;

fn seeds() -> Vec<Vec<u8>> {
    let deletion = Entry::bare(
        TenantOrdinal::NONE,
        Ordinal(300),
        Change::TokenDeleted,
        Timestamp::from_micros(1),
    );
    let sent = Sent { sender: Ordinal::END, outline: [0; 8], content: [0; 8], revision: u64::MAX };
    let creation = Entry {
        change: Change::Created,
        previous: Some(Position(7)),
        receipts: [Receipt { digest: [0; 16], evidence: Evidence::Sent(sent) }].into(),
        sealed: Some(vec![0; 64].into()),
        ..deletion.clone()
    };
    let chain = Chain::new(&RootKeys::fixed(0));
    let (mut head, mut frames) = (Head::default(), Vec::new());
    for entries in [vec![creation], vec![deletion; 2]] {
        let (message, next) = chain.link(&head, &commit(entries)).unwrap();
        let mut frame = message[..message.len() - MAC_BYTES].to_vec();
        frame[PREVIOUS].fill(0);
        frames.push(frame);
        head = next;
    }
    let mut last = commit(Vec::new());
    last.remains.get_or_insert_default().retired.insert(Ordinal(300).slot());
    let thinned = chain.thinned(Head::default().last_commit(), head.last_commit(), &last).unwrap();
    vec![frames[0].clone(), frames.join(SEPARATOR), thinned[..thinned.len() - MAC_BYTES].to_vec()]
}

pub fn commit(entries: Vec<Entry>) -> Commit {
    Commit { entries, ..Commit::empty(Timestamp::from_micros(1), Ordinal(301), Default::default()) }
}

fn run(input: &[u8]) -> bool {
    let root = RootKeys::fixed(0);
    let (chain, signer) = (Chain::new(&root), root.latest_suite().chain.clone());
    let (mut head, mut last) = (Head::default(), Bytes::new());
    for frame in pieces(input) {
        let forged = Message { sequence: head.sequence + 1, bytes: Bytes::copy_from_slice(frame) };
        assert!(matches!(chain.follow(&mut head, &forged), Ok(None)), "a forgery is not skipped");

        let message = Message { sequence: head.sequence + 1, bytes: sign(&signer, frame, &last) };
        // A thinned frame can claim any position, and an error that names it would look like a leak.
        if (&message.bytes[1..]).get_u64() >= POSITION_MAX {
            continue;
        }
        let before = head.clone();
        match chain.follow(&mut head, &message) {
            Ok(Some(commit)) => {
                assert!(head.position > before.position);
                if message.bytes[0] <= crate::format::COMMIT_VERSION {
                    assert!(before.is_claimed_by(&message.bytes));
                    assert_eq!(head.position, before.position + 1);
                    check_commit(&chain, &commit);
                }
                last = message.bytes;
            }
            Ok(None) => assert_eq!(head.foreign_messages(), before.foreign_messages() + 1),
            Err(error) => {
                assert_eq!(head, before);
                assert_no_secret(error);
                return false;
            }
        }
    }
    head.position > Position(0)
}

/// The writer fits commits into messages by these bounds.
fn check_commit(chain: &Chain, commit: &Commit) {
    let bodies = || commit.entries.iter().filter_map(|entry| entry.sealed.as_ref());
    let bytes_max = Chain::OVERHEAD_BYTES_MAX + commit.bytes_max();
    let head = Head::default();
    assert!(chain.link(&head, commit).unwrap().0.len() <= bytes_max);
    // Nor does a fuzzer guess a seal, so a body is taken as already opened.
    // Its lengths must be possible, since `decode_entity` leaves those to the seal.
    let is_bounded = |body: &&Bytes| {
        codec::decode_within::<(Entity, &str, Option<Version>), ENTITY_BYTES_MAX>(body).is_ok()
    };
    for entity in bodies().filter(is_bounded).filter_map(|body| decode_entity(body).ok()) {
        let encoded = encode_entity(&entity).unwrap();
        assert_eq!(encode_entity(&decode_entity(&encoded).unwrap()).unwrap(), encoded);
    }
}

/// Adds the frame's MAC. Zeros in place of the previous one become that of the message `last`.
pub fn sign(signer: &HmacSha256, frame: &[u8], last: &[u8]) -> Bytes {
    let mut message = frame.to_vec();
    if let (Some(previous), Some(mac)) = (message.get_mut(PREVIOUS), last.last_chunk::<MAC_BYTES>())
        && previous == [0; MAC_BYTES]
    {
        previous.copy_from_slice(mac);
    }
    message.extend(signer.clone().chain_update(&message).finalize().into_bytes());
    message.into()
}

pub fn pieces(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memmem::find_iter(input, SEPARATOR).chain([input.len()]).map(move |end| {
        let piece = &input[start..end];
        start = end + SEPARATOR.len();
        piece
    })
}
