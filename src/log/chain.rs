//! The frame around a commit, and the MAC chain that orders and authenticates commits.
//!
//! A frame is `version | position | previous MAC | commit | MAC`. Only the commit's
//! encoding may change with the version, so any node can tell an authentic
//! message that it cannot read from a foreign one.

use std::sync::Arc;

use bytes::Bytes;
use hmac::Mac as _;
use serde::{Deserialize, Serialize};

use super::{Log, settled, unpack};
use crate::backend::background::Pacer;
use crate::backend::{Message, codec};
use crate::domain::blind::HmacSha256;
use crate::domain::feed::CommitTag;
use crate::domain::{Error, Ordinal, Position, Result, Sequence, Timestamp};
use crate::format::{COMMIT_VERSION, Commit, Entry};

/// A large commit takes milliseconds to hash, and a search should not wait for all of that.
const MAC_STEP_BYTES: usize = 8 << 10;

/// A last commit that is further ahead had a wrong clock, or this node has. To follow it could
/// date a year of commits alike.
const AHEAD_MAX: std::time::Duration = std::time::Duration::from_hours(24);

type Mac = [u8; 32];

pub struct Chain(HmacSha256);

/// How far a reader has come.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// Our own count of commits. Unlike a sequence, it survives a restore.
    pub position: Position,
    /// The last message read, whether a commit or foreign.
    pub sequence: Sequence,
    pub next_ordinal: Ordinal,
    pub inbox_sequence: Sequence,
    recorded_at: Option<Timestamp>,
    mac: Mac,
    /// Before the first, each commit's sequence is its position.
    stretches: Arc<Vec<Stretch>>,
    /// How many commits shared a message with the one before.
    packed: u64,
}

/// Commits that lie in one pack, or else in consecutive messages.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Stretch {
    first: Position,
    sequence: Sequence,
    is_pack: bool,
}

/// Finds one commit in a store, and tells it from any other.
#[derive(Clone, Copy, PartialEq)]
pub struct CommitId {
    pub position: Position,
    pub sequence: Sequence,
    pub(super) mac: Mac,
}

/// A message whose MAC has been checked, and whose place in the chain has not.
pub struct CheckedMessage {
    pub sequence: Sequence,
    /// `None` if it is forged.
    link: Option<Link>,
}

struct Link {
    position: Position,
    previous: Mac,
    commit: Result<Commit>,
    mac: Mac,
}

struct Frame {
    version: u8,
    position: Position,
    previous: Mac,
    commit: Bytes,
    mac: Mac,
}

impl Chain {
    /// The most that a message takes beyond its entries.
    pub const OVERHEAD_BYTES_MAX: usize = 128;

    pub fn new(key: &HmacSha256, identity: uuid::Uuid) -> Self {
        Self(key.clone().chain_update(identity))
    }

    /// The most that a message with these entries takes.
    pub fn bytes_max(entries: &[Entry]) -> usize {
        Self::OVERHEAD_BYTES_MAX + entries.iter().map(Entry::bytes_max).sum::<usize>()
    }

    /// The message that follows `head`, and the head once it is stored.
    pub fn link(&self, head: &Head, commit: &Commit) -> Result<(Bytes, Head)> {
        let mut bytes = Vec::with_capacity(Self::OVERHEAD_BYTES_MAX + commit.bytes_max());
        bytes.push(COMMIT_VERSION);
        bytes.extend((head.position + 1).0.to_be_bytes());
        bytes.extend(head.mac);
        codec::encode_into(commit, &mut bytes)?;
        let mac: Mac = self.0.clone().chain_update(&bytes).finalize().into_bytes().into();
        bytes.extend(mac);
        let mut next = head.clone();
        next.advance(head.sequence + 1, mac, commit);
        Ok((bytes.into(), next))
    }

    /// Moves `head` past the message. `None` if it is foreign: forged, or a copy of an old commit.
    pub fn follow(&self, head: &mut Head, message: &Message) -> Result<Option<Commit>> {
        head.follow(self.check(message))
    }

    /// The costly half of `follow`, which needs no order.
    pub fn check(&self, message: &Message) -> CheckedMessage {
        let link = self.authenticate(&message.bytes).map(|frame| {
            let Frame { position, previous, mac, .. } = frame;
            Link { position, previous, commit: frame.decode(), mac }
        });
        CheckedMessage { sequence: message.sequence, link }
    }

    /// The commit in a frame, wherever that stands in the chain. `None` if it is forged.
    pub fn read(&self, frame: &Bytes) -> Result<Option<(Position, Commit, CommitTag)>> {
        let open = |frame: Frame| Ok((frame.position, frame.decode()?, tag_of(&frame.mac)));
        self.authenticate(frame).map(open).transpose()
    }

    /// Reads a commit that `head` has passed.
    pub async fn fetch(
        &self,
        log: &dyn Log,
        head: &Head,
        position: Position,
    ) -> Result<(Commit, CommitTag)> {
        settled(log, || async {
            let frame = self.frame_at(log, head.sequence_of(position), position).await?;
            let frame = frame.ok_or_else(|| lost(position))?;
            Ok((frame.decode()?, tag_of(&frame.mac)))
        })
        .await
    }

    /// Whether the log still holds the commit at which `head` stands.
    pub async fn agrees(&self, log: &dyn Log, head: &Head) -> Result<bool> {
        Ok(head.position == Position(0) || self.holds(log, head.last_commit()).await?)
    }

    /// The position of the log's last message. `None` if that is no commit.
    pub async fn last_position(&self, log: &dyn Log) -> Result<Option<Position>> {
        Ok(self.last_frame(log).await?.map(|frame| frame.position))
    }

    /// When the log's last message was recorded. `None` if that is no commit.
    pub async fn last_time(&self, log: &dyn Log) -> Result<Option<Timestamp>> {
        self.last_frame(log).await?.map(|frame| Ok(frame.decode()?.recorded_at)).transpose()
    }

    pub(super) async fn holds(&self, log: &dyn Log, commit: CommitId) -> Result<bool> {
        let frame = self.frame_at(log, commit.sequence, commit.position).await?;
        Ok(frame.is_some_and(|frame| frame.mac == commit.mac))
    }

    async fn frame_at(
        &self,
        log: &dyn Log,
        sequence: Sequence,
        position: Position,
    ) -> Result<Option<Frame>> {
        let frames = unpack(log.get(sequence).await?.map(|bytes| Message { sequence, bytes }));
        let mut claiming = frames.iter().filter(|frame| claims(&frame.bytes, position));
        Ok(claiming.find_map(|frame| self.authenticate(&frame.bytes)))
    }

    async fn last_frame(&self, log: &dyn Log) -> Result<Option<Frame>> {
        let last = log.last().await?.map(|bytes| Message { sequence: Sequence(0), bytes });
        Ok(unpack(last).last().and_then(|frame| self.authenticate(&frame.bytes)))
    }

    fn authenticate(&self, bytes: &Bytes) -> Option<Frame> {
        let (signed, mac) = bytes.split_last_chunk()?;
        let (mut hasher, mut pacer) = (self.0.clone(), Pacer::new());
        for piece in signed.chunks(MAC_STEP_BYTES) {
            hasher.update(piece);
            pacer.step();
        }
        hasher.verify_slice(mac).ok()?;
        let (&version, rest) = signed.split_first()?;
        let (position, rest) = rest.split_first_chunk()?;
        let (previous, commit) = rest.split_first_chunk()?;
        Some(Frame {
            version,
            position: Position(u64::from_be_bytes(*position)),
            previous: *previous,
            commit: bytes.slice_ref(commit),
            mac: *mac,
        })
    }
}

impl Head {
    /// The rest of `Chain::follow`.
    pub fn follow(
        &mut self,
        CheckedMessage { sequence, link }: CheckedMessage,
    ) -> Result<Option<Commit>> {
        let next = self.position + 1;
        let Some(link) = link.filter(|link| link.position >= next) else {
            self.sequence = sequence;
            return Ok(None);
        };
        if link.position != next || link.previous != self.mac {
            return Err(lost(next));
        }
        let commit = link.commit?;
        self.advance(sequence, link.mac, &commit);
        Ok(Some(commit))
    }

    /// The time for the next commit, which does not go back although clocks differ.
    pub fn commit_time(&self, now: Timestamp) -> Timestamp {
        self.recorded_at
            .filter(|last| *last <= now.plus(AHEAD_MAX))
            .map_or(now, |last| last.max(now))
    }

    /// How many sequences so far held no commit.
    pub fn foreign_messages(&self) -> u64 {
        self.sequence.0 + self.packed - self.position.0
    }

    /// Whether the message says that it is the next commit, whatever its MAC.
    pub fn is_claimed_by(&self, message: &[u8]) -> bool {
        claims(message, self.position + 1) || message.get(9..41) == Some(&self.mac)
    }

    /// That of the commit at which it stands.
    pub fn tag(&self) -> CommitTag {
        tag_of(&self.mac)
    }

    pub(super) fn last_commit(&self) -> CommitId {
        let position = self.position;
        CommitId { position, sequence: self.sequence_of(position), mac: self.mac }
    }

    fn advance(&mut self, sequence: Sequence, mac: Mac, commit: &Commit) {
        let is_pack = self.sequence_of(self.position) == sequence;
        let first = if is_pack { self.position } else { self.position + 1 };
        (self.position, self.packed) = (self.position + 1, self.packed + u64::from(is_pack));
        if self.sequence_of(self.position) != sequence {
            let stretches = Arc::make_mut(&mut self.stretches);
            stretches.pop_if(|last| last.first == first);
            stretches.push(Stretch { first, sequence, is_pack });
        }
        (self.sequence, self.mac, self.recorded_at) = (sequence, mac, Some(commit.recorded_at));
        (self.next_ordinal, self.inbox_sequence) = (commit.next_ordinal, commit.inbox_sequence);
    }

    pub fn sequence_of(&self, position: Position) -> Sequence {
        match self.stretches[..self.stretches.partition_point(|it| it.first <= position)].last() {
            Some(Stretch { sequence, is_pack: true, .. }) => *sequence,
            Some(Stretch { first, sequence, .. }) => *sequence + (position.0 - first.0),
            None => Sequence(position.0),
        }
    }
}

fn claims(frame: &[u8], position: Position) -> bool {
    frame.get(1..9) == Some(&position.0.to_be_bytes())
}

impl Frame {
    fn decode(&self) -> Result<Commit> {
        Commit::decode(self.version, self.position, &self.commit)
    }
}

fn tag_of(mac: &Mac) -> CommitTag {
    std::array::from_fn(|at| mac[at])
}

fn lost(position: Position) -> Error {
    Error::internal(format!(
        "the commit at position {position} is missing or altered; restore the log from a backup"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::blind::hmac_key;
    use crate::domain::{TenantOrdinal, Timestamp};

    fn chain(identity: u128) -> Chain {
        Chain::new(&hmac_key(b"key"), uuid::Uuid::from_u128(identity))
    }

    fn link(chain: &Chain, head: &Head, next_ordinal: Ordinal) -> (Bytes, Head) {
        chain
            .link(
                head,
                &Commit {
                    recorded_at: Timestamp::now(),
                    notes: Bytes::new(),
                    next_ordinal,
                    inbox_sequence: Sequence(0),
                    entries: vec![],
                },
            )
            .unwrap()
    }

    fn follow(messages: &[&Bytes]) -> Result<Head> {
        let mut head = Head::default();
        for (sequence, bytes) in (1..).zip(messages) {
            chain(1).follow(
                &mut head,
                &Message { sequence: Sequence(sequence), bytes: (*bytes).clone() },
            )?;
        }
        Ok(head)
    }

    #[test]
    fn foreign_and_replayed_messages_are_skipped_and_counted() {
        let (first, head) = link(&chain(1), &Head::default(), Ordinal(1));
        let (second, _) = link(&chain(1), &head, Ordinal(2));
        let (other_vault, _) = link(&chain(2), &head, Ordinal(9));
        let head = follow(&[&first, &"junk".into(), &first, &other_vault, &second]).unwrap();
        assert_eq!((head.position.0, head.next_ordinal.0, head.foreign_messages()), (2, 2, 3));
        assert_eq!(
            (head.sequence_of(Position(1)), head.sequence_of(Position(2))),
            (Sequence(1), Sequence(5))
        );
    }

    #[test]
    fn each_commit_is_found_in_its_pack() {
        let (mut written, mut read) = (Head::default(), Head::default());
        let sequences = [1, 1, 1, 2, 3, 3, 4, 4, 6, 7, 9, 9].map(Sequence);
        for sequence in sequences {
            let bytes;
            (bytes, written) = link(&chain(1), &written, Ordinal(1));
            chain(1).follow(&mut read, &Message { sequence, bytes }).unwrap().unwrap();
        }
        assert!((1..=12).map(|position| read.sequence_of(Position(position))).eq(sequences));
        assert_eq!(read.foreign_messages(), 2);
    }

    #[test]
    fn a_mangled_commit_is_foreign_and_never_panics_even_with_a_true_mac() {
        use rand::prelude::*;

        let mut random = StdRng::seed_from_u64(1);
        let entry = super::Entry {
            tenant: TenantOrdinal(0),
            ordinal: Ordinal(300),
            change: crate::domain::Change::Created,
            occurred_at: Timestamp::from_micros(1),
            previous: Some(Position(7)),
            receipts: Default::default(),
            sealed: Some(vec![0xfd; 20].into()),
        };
        let (recorded_at, entries) = (entry.occurred_at, vec![entry; 3]);
        let commit = Commit {
            recorded_at,
            next_ordinal: Ordinal(301),
            inbox_sequence: Sequence(0),
            entries,
            notes: Bytes::new(),
        };
        let (whole, _) = chain(1).link(&Head::default(), &commit).unwrap();
        let (mut decoded, mut refused) = (0, 0);
        for _ in 0..5_000 {
            let (body, mac) = whole.split_at(whole.len() - 32);
            let (mut body, at) = (body.to_vec(), random.random_range(0..body.len()));
            match random.random_range(0..3) {
                0 => body[at] ^= random.random_range(1..=255),
                1 => body.insert(at, random.random_range(0xfa..=0xff)),
                _ => body.truncate(at),
            }
            assert_eq!(follow(&[&[&body, mac].concat().into()]).unwrap().position, Position(0));
            body.extend(chain(1).0.chain_update(&body).finalize().into_bytes());
            match follow(&[&body.into()]) {
                Ok(head) => decoded += head.position.0,
                Err(_) => refused += 1,
            }
        }
        assert!(decoded > 100 && refused > 100, "{decoded} decoded, {refused} refused");
    }

    #[test]
    fn a_gap_a_fork_or_a_newer_format_stops_the_reader_at_its_position() {
        let (first, head) = link(&chain(1), &Head::default(), Ordinal(1));
        let (second, head) = link(&chain(1), &head, Ordinal(2));
        let (third, _) = link(&chain(1), &head, Ordinal(3));
        let (fork, _) = link(&chain(1), &Head::default(), Ordinal(7));
        let mut newer = second[..second.len() - 32].to_vec();
        newer[0] = 4;
        newer.extend(chain(1).0.chain_update(&newer).finalize().into_bytes());
        for (messages, wanted) in [
            ([&first, &third], "position 2 is missing or altered"),
            ([&fork, &second], "position 2 is missing or altered"),
            ([&first, &newer.into()], "position 2 has format 4"),
        ] {
            assert!(follow(&messages).unwrap_err().to_string().contains(wanted), "{wanted}");
        }
    }
}
