//! The MAC chain that orders and authenticates commits.

use std::sync::Arc;

use bytes::Bytes;

use super::frame::{self, Frame};
use super::head::{CheckedMessage, CommitId, Link, Mac, lost, tag_of};
use super::{BLOCK_OVERHEAD_BYTES, Head, Log, settled, unpack};
use crate::backend::Message;
use crate::domain::feed::CommitTag;
use crate::domain::{Error, Position, Result, Sequence};
use crate::format::{COMMIT_VERSION, Commit, Entry, Horizon, THINNED_VERSION};
use crate::keys::{RootKeys, Suite, keys_too_old};

pub struct Chain(Arc<RootKeys>);

/// A commit out of its order. If a compaction has dropped the one that was asked for, it is the next.
pub struct Fetched {
    /// The first position for which it stands.
    pub first: Position,
    pub position: Position,
    pub tag: CommitTag,
    pub commit: Commit,
}

impl Chain {
    /// The most that a message takes beyond its entries, even once it is thinned and sealed.
    pub const OVERHEAD_BYTES_MAX: usize = 298 + BLOCK_OVERHEAD_BYTES;

    pub fn new(root: &Arc<RootKeys>) -> Self {
        Self(Arc::clone(root))
    }

    /// The frames in these messages. It first fetches any keys that they name, or they would pass for foreign.
    pub async fn unpack(
        &self,
        messages: impl IntoIterator<Item = Message>,
    ) -> Result<Vec<Message>> {
        let frames = unpack(messages);
        let epoch = frames.iter().map(|frame| Self::epoch_of(&frame.bytes)).max();
        self.0.reach_epoch(epoch.unwrap_or(0)).await.map(|()| frames)
    }

    /// That of the keys which the frame says it is under.
    pub fn epoch_of(frame: &Bytes) -> u32 {
        Frame::parse(frame).map_or(0, |frame| frame.link.epoch)
    }

    /// The most that a message with these entries takes.
    pub fn bytes_max(entries: &[Entry]) -> usize {
        Self::OVERHEAD_BYTES_MAX + entries.iter().map(Entry::bytes_max).sum::<usize>()
    }

    /// The message that follows `head`, and the head once it is stored.
    pub fn link(&self, head: &Head, commit: &Commit) -> Result<(Bytes, Head)> {
        let position = head.position + 1;
        let opening = opening(COMMIT_VERSION, position, &head.mac, commit);
        let (bytes, mac) = frame::finish(&*self.suite(head.horizon)?, opening, commit)?;
        let mut next = head.clone();
        next.advance(head.sequence + 1, position, mac, commit);
        Ok((bytes, next))
    }

    /// The frame that stands for all commits after `after`, and up to `last`.
    pub fn thinned(&self, after: CommitId, last: CommitId, commit: &Commit) -> Result<Bytes> {
        let mut bytes = opening(THINNED_VERSION, last.position, &after.mac, commit);
        bytes.extend((after.position + 1).0.to_be_bytes());
        bytes.extend(last.mac);
        Ok(frame::finish(&*self.suite(commit.horizon)?, bytes, &(commit, &commit.remains))?.0)
    }

    /// Moves `head` past the message. `None` if it is foreign: forged, or a copy of an old commit.
    pub fn follow(&self, head: &mut Head, message: &Message) -> Result<Option<Commit>> {
        head.follow(self.check(message))
    }

    /// The costly half of `follow`, which needs no order.
    pub fn check(&self, message: &Message) -> CheckedMessage {
        let link = self
            .authenticate(&message.bytes)
            .map(|(frame, suite)| (frame.link, frame.decode(&suite)));
        CheckedMessage { sequence: message.sequence, link }
    }

    /// The commit in a frame, wherever that stands in the chain. `None` if it is forged.
    pub fn read(&self, frame: &Bytes) -> Result<Option<Fetched>> {
        self.authenticate(frame).map(fetched).transpose()
    }

    /// Reads a commit that `head` has passed.
    pub async fn fetch(&self, log: &dyn Log, head: &Head, position: Position) -> Result<Fetched> {
        settled(log, || async {
            let frame = self.frame_at(log, head.sequence_of(position), position).await?;
            fetched(frame.ok_or_else(|| lost(position))?)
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
                .is_some_and(|(it, _)| it.link.last > position))
    }

    /// The position of the log's last message. `None` if that is no commit.
    pub async fn last_position(&self, log: &dyn Log) -> Result<Option<Position>> {
        Ok(self.last_frame(log).await?.map(|(frame, _)| frame.link.last))
    }

    /// That of the keys which the log's last message says it is under.
    pub async fn last_epoch(&self, log: &dyn Log) -> Result<u32> {
        let last = log.last().await?.map(|bytes| Message { sequence: Sequence(0), bytes });
        Ok(unpack(last).last().map_or(0, |frame| Self::epoch_of(&frame.bytes)))
    }

    /// The log's last message. `None` if that is no commit.
    pub async fn last_commit(&self, log: &dyn Log) -> Result<Option<Commit>> {
        self.last_frame(log).await?.map(|(frame, suite)| frame.decode(&suite)).transpose()
    }

    /// Whether the log has this commit, and not another in its place. `None` if it has neither, as yet or any more.
    pub async fn has(&self, log: &dyn Log, commit: CommitId) -> Result<Option<bool>> {
        let Some(bytes) = log.get(commit.sequence).await? else { return Ok(None) };
        let frames = self.unpack([Message { sequence: commit.sequence, bytes }]).await?;
        Ok(match frames.first().and_then(|it| self.authenticate(&it.bytes)) {
            Some((frame, _)) if frame.link.last > commit.position => None,
            frame => Some(frame.is_some_and(|(it, _)| it.link.mac == commit.mac)),
        })
    }

    pub(super) async fn holds(&self, log: &dyn Log, commit: CommitId) -> Result<bool> {
        let frame = self.frame_at(log, commit.sequence, commit.position).await?;
        Ok(frame.is_some_and(|(it, _)| it.link.mac == commit.mac || it.link.last > commit.position))
    }

    async fn frame_at(
        &self,
        log: &dyn Log,
        sequence: Sequence,
        position: Position,
    ) -> Result<Option<Authentic>> {
        let frames =
            self.unpack(log.get(sequence).await?.map(|bytes| Message { sequence, bytes })).await?;
        let claims = |frame: Frame| (frame.link.first..=frame.link.last).contains(&position);
        let mut claiming = frames.iter().filter(|it| Frame::parse(&it.bytes).is_some_and(claims));
        Ok(claiming.find_map(|frame| self.authenticate(&frame.bytes)))
    }

    async fn last_frame(&self, log: &dyn Log) -> Result<Option<Authentic>> {
        let last = log.last().await?.map(|bytes| Message { sequence: Sequence(0), bytes });
        Ok(self.unpack(last).await?.last().and_then(|frame| self.authenticate(&frame.bytes)))
    }

    /// A node that has yet to read a rekey's commits can know that it has finished.
    fn suite(&self, horizon: Horizon) -> Result<Arc<Suite>> {
        self.0.suite(horizon.epoch).ok_or_else(|| match horizon.epoch > self.0.epoch() {
            true => keys_too_old(),
            false => just_rekeyed(),
        })
    }

    fn authenticate(&self, bytes: &Bytes) -> Option<Authentic> {
        let frame = Frame::parse(bytes)?;
        let suite = self.0.suite(frame.link.epoch)?;
        frame::is_authentic(&suite, bytes).then_some((frame, suite))
    }
}

pub fn just_rekeyed() -> Error {
    Error::Unavailable("the vault has just been rekeyed; try again".into())
}

type Authentic = (Frame, Arc<Suite>);

fn fetched((frame, suite): Authentic) -> Result<Fetched> {
    let Link { first, last, mac, .. } = frame.link;
    Ok(Fetched { first, position: last, tag: tag_of(&mac), commit: frame.decode(&suite)? })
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
    use hmac::Mac as _;

    use super::*;
    use crate::domain::{Ordinal, TenantOrdinal, Timestamp};

    fn chain(identity: u128) -> Chain {
        Chain::new(&RootKeys::fixed(identity))
    }

    fn link(chain: &Chain, head: &Head, next_ordinal: Ordinal) -> (Bytes, Head) {
        chain
            .link(head, &Commit::empty(Timestamp::now(), next_ordinal, Default::default()))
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

    #[tokio::test]
    async fn the_keys_from_before_a_rekey_forge_no_commit() {
        use crate::keys::{KeyRing, KeyStore, MasterKeys, Prefer, SqliteKeys};
        let (dir, [old, new]) =
            (tempfile::tempdir().unwrap(), [(); 2].map(|()| MasterKeys::generate()));
        let store: Arc<dyn KeyStore> =
            Arc::new(SqliteKeys::open(&dir.path().join("keys")).unwrap());
        let thief =
            Chain::new(&RootKeys::create(&store, &MasterKeys::parse(&old).unwrap()).await.unwrap());
        let both = MasterKeys::parse(&format!("{} {}", *new, *old)).unwrap();
        let keys = KeyRing::new(RootKeys::load(&store, &both).await.unwrap().unwrap());
        keys.rotate(Prefer::GivenKey).await.unwrap();
        keys.root.begin_rekey().await.unwrap();

        let (chain, start) = (Chain::new(&keys.root), Head::default());
        let horizon = Horizon { epoch: keys.root.epoch(), ..Horizon::default() };
        let announcement = Commit { horizon, ..start.empty_commit(Timestamp::now()) };
        let (first, head) = chain.link(&start, &announcement).unwrap();
        let counts = |head: &Head, bytes: &Bytes| {
            let message = Message { sequence: head.sequence + 1, bytes: bytes.clone() };
            chain.follow(&mut head.clone(), &message).unwrap().is_some()
        };
        let mut unaware = head.clone();
        unaware.horizon.epoch = 0;
        assert!(!counts(&head, &link(&thief, &unaware, Ordinal(1)).0));
        assert!(counts(&head, &link(&chain, &head, Ordinal(1)).0));
        // Nor can a whole log of the thief's take the place of the vault's.
        assert!(counts(&start, &first));
        let finish = crate::keys::Finish { at: Timestamp::now(), trail_end: Sequence(0) };
        keys.root.finish_rekey(horizon.epoch, finish).await.unwrap();
        assert!(!counts(&start, &first));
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
        let commit =
            Commit { entries, ..Commit::empty(recorded_at, Ordinal(301), Default::default()) };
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
            body.extend(
                chain(1).0.latest_suite().chain.clone().chain_update(&body).finalize().into_bytes(),
            );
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
        newer.extend(
            chain(1).0.latest_suite().chain.clone().chain_update(&newer).finalize().into_bytes(),
        );
        for (messages, wanted) in [
            ([&first, &third], "position 2 is missing or altered"),
            ([&fork, &second], "position 2 is missing or altered"),
            ([&first, &newer.into()], "position 2 has format 4"),
        ] {
            assert!(follow(&messages).unwrap_err().to_string().contains(wanted), "{wanted}");
        }
    }
}
