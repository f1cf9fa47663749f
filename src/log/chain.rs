//! The frame around a commit, and the MAC chain that orders and authenticates commits.
//!
//! A frame is `version | position | previous MAC | commit | MAC`. Only the commit's
//! encoding may change with the version, so any node can tell an authentic
//! message that it cannot read from a foreign one.
//!
//! A compaction writes thinned frames. After the previous MAC, each has the first position for which it stands,
//! and the MAC that its commit had. So it takes the same place in the chain.

use bytes::Bytes;
use hmac::Mac as _;

use super::head::{CheckedMessage, CommitId, Link, Mac, lost, tag_of};
use super::{BLOCK_OVERHEAD_BYTES, Head, Log, settled, unpack};
use crate::backend::background::Pacer;
use crate::backend::{Message, codec};
use crate::domain::blind::HmacSha256;
use crate::domain::feed::CommitTag;
use crate::domain::{Position, Result, Sequence};
use crate::format::{COMMIT_VERSION, Commit, Entry, THINNED_VERSION};

/// A large commit takes milliseconds to hash, and a search should not wait for all of that.
const MAC_STEP_BYTES: usize = 8 << 10;

pub struct Chain(HmacSha256);

/// A commit out of its order. If a compaction has dropped the one that was asked for, it is the next.
pub struct Fetched {
    /// The first position for which it stands.
    pub first: Position,
    pub position: Position,
    pub tag: CommitTag,
    pub commit: Commit,
}

struct Frame {
    version: u8,
    link: Link,
    commit: Bytes,
}

impl Chain {
    /// The most that a message takes beyond its entries.
    pub const OVERHEAD_BYTES_MAX: usize = 128 + BLOCK_OVERHEAD_BYTES;

    pub fn new(key: &HmacSha256, identity: uuid::Uuid) -> Self {
        Self(key.clone().chain_update(identity))
    }

    /// The most that a message with these entries takes.
    pub fn bytes_max(entries: &[Entry]) -> usize {
        Self::OVERHEAD_BYTES_MAX + entries.iter().map(Entry::bytes_max).sum::<usize>()
    }

    /// The message that follows `head`, and the head once it is stored.
    pub fn link(&self, head: &Head, commit: &Commit) -> Result<(Bytes, Head)> {
        let position = head.position + 1;
        let mut bytes = opening(COMMIT_VERSION, position, &head.mac, commit);
        codec::encode_into(commit, &mut bytes)?;
        let (mac, mut next) = (self.sign(&mut bytes), head.clone());
        next.advance(head.sequence + 1, position, mac, commit);
        Ok((bytes.into(), next))
    }

    /// The frame that stands for all commits after `after`, and up to `last`.
    pub fn thinned(&self, after: CommitId, last: CommitId, commit: &Commit) -> Result<Bytes> {
        let mut bytes = opening(THINNED_VERSION, last.position, &after.mac, commit);
        bytes.extend((after.position + 1).0.to_be_bytes());
        bytes.extend(last.mac);
        codec::encode_into(&(commit, &commit.remains), &mut bytes)?;
        self.sign(&mut bytes);
        Ok(bytes.into())
    }

    /// Moves `head` past the message. `None` if it is foreign: forged, or a copy of an old commit.
    pub fn follow(&self, head: &mut Head, message: &Message) -> Result<Option<Commit>> {
        head.follow(self.check(message))
    }

    /// The costly half of `follow`, which needs no order.
    pub fn check(&self, message: &Message) -> CheckedMessage {
        let link = self.authenticate(&message.bytes).map(|frame| (frame.link, frame.decode()));
        CheckedMessage { sequence: message.sequence, link }
    }

    /// The commit in a frame, wherever that stands in the chain. `None` if it is forged.
    pub fn read(&self, frame: &Bytes) -> Result<Option<Fetched>> {
        self.authenticate(frame).map(Frame::fetched).transpose()
    }

    /// Reads a commit that `head` has passed.
    pub async fn fetch(&self, log: &dyn Log, head: &Head, position: Position) -> Result<Fetched> {
        settled(log, || async {
            let frame = self.frame_at(log, head.sequence_of(position), position).await?;
            frame.ok_or_else(|| lost(position))?.fetched()
        })
        .await
    }

    /// Whether the log still holds the commit at which `head` stands.
    pub async fn agrees(&self, log: &dyn Log, head: &Head) -> Result<bool> {
        Ok(head.position == Position(0) || self.holds(log, head.last_commit()).await?)
    }

    /// Whether a compaction has dropped that commit. Nothing then shows that it was of this history.
    pub async fn has_dropped(&self, log: &dyn Log, head: &Head) -> Result<bool> {
        let CommitId { position, sequence, .. } = head.last_commit();
        Ok(position > Position(0)
            && self
                .frame_at(log, sequence, position)
                .await?
                .is_some_and(|it| it.link.last > position))
    }

    /// The position of the log's last message. `None` if that is no commit.
    pub async fn last_position(&self, log: &dyn Log) -> Result<Option<Position>> {
        Ok(self.last_frame(log).await?.map(|frame| frame.link.last))
    }

    /// The log's last message. `None` if that is no commit.
    pub async fn last_commit(&self, log: &dyn Log) -> Result<Option<Commit>> {
        self.last_frame(log).await?.map(|frame| frame.decode()).transpose()
    }

    pub(super) async fn holds(&self, log: &dyn Log, commit: CommitId) -> Result<bool> {
        let frame = self.frame_at(log, commit.sequence, commit.position).await?;
        Ok(frame.is_some_and(|it| it.link.mac == commit.mac || it.link.last > commit.position))
    }

    async fn frame_at(
        &self,
        log: &dyn Log,
        sequence: Sequence,
        position: Position,
    ) -> Result<Option<Frame>> {
        let frames = unpack(log.get(sequence).await?.map(|bytes| Message { sequence, bytes }));
        let claims = |frame: Frame| (frame.link.first..=frame.link.last).contains(&position);
        let mut claiming = frames.iter().filter(|it| Frame::parse(&it.bytes).is_some_and(claims));
        Ok(claiming.find_map(|frame| self.authenticate(&frame.bytes)))
    }

    async fn last_frame(&self, log: &dyn Log) -> Result<Option<Frame>> {
        let last = log.last().await?.map(|bytes| Message { sequence: Sequence(0), bytes });
        Ok(unpack(last).last().and_then(|frame| self.authenticate(&frame.bytes)))
    }

    fn sign(&self, frame: &mut Vec<u8>) -> Mac {
        let mac: Mac = self.0.clone().chain_update(&frame).finalize().into_bytes().into();
        frame.extend(mac);
        mac
    }

    fn authenticate(&self, bytes: &Bytes) -> Option<Frame> {
        let (signed, mac): (_, &Mac) = bytes.split_last_chunk()?;
        let (mut hasher, mut pacer) = (self.0.clone(), Pacer::new());
        for piece in signed.chunks(MAC_STEP_BYTES) {
            hasher.update(piece);
            pacer.step();
        }
        hasher.verify_slice(mac).ok().and_then(|()| Frame::parse(bytes))
    }
}

impl Frame {
    /// What the bytes say that they are.
    fn parse(bytes: &Bytes) -> Option<Self> {
        let position = |bytes: &[u8; 8]| Position(u64::from_be_bytes(*bytes));
        let (signed, mac) = bytes.split_last_chunk()?;
        let (&version, rest) = signed.split_first()?;
        let (last, rest) = rest.split_first_chunk()?;
        let (previous, rest) = rest.split_first_chunk()?;
        let (first, (mac, commit)) = match version {
            THINNED_VERSION => {
                let (first, rest) = rest.split_first_chunk()?;
                (first, rest.split_first_chunk()?)
            }
            _ => (last, (mac, rest)),
        };
        let link =
            Link { first: position(first), last: position(last), previous: *previous, mac: *mac };
        Some(Self { version, link, commit: bytes.slice_ref(commit) })
    }

    fn decode(&self) -> Result<Commit> {
        Commit::decode(self.version, self.link.last, &self.commit)
    }

    fn fetched(self) -> Result<Fetched> {
        let Link { first, last, mac, .. } = self.link;
        Ok(Fetched { first, position: last, tag: tag_of(&mac), commit: self.decode()? })
    }
}

fn opening(version: u8, position: Position, previous: &Mac, commit: &Commit) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(Chain::OVERHEAD_BYTES_MAX + commit.bytes_max());
    bytes.push(version);
    bytes.extend(position.0.to_be_bytes());
    bytes.extend(previous);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::blind::hmac_key;
    use crate::domain::{Ordinal, TenantOrdinal, Timestamp};

    fn chain(identity: u128) -> Chain {
        Chain::new(&hmac_key(b"key"), uuid::Uuid::from_u128(identity))
    }

    fn link(chain: &Chain, head: &Head, next_ordinal: Ordinal) -> (Bytes, Head) {
        chain.link(head, &Commit::empty(Timestamp::now(), next_ordinal, Sequence(0))).unwrap()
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
        let commit = Commit { entries, ..Commit::empty(recorded_at, Ordinal(301), Sequence(0)) };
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
