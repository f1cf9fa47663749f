//! Turns the log's frames into those of a base: each commit without its dead entries, and no frame for one that has no other.

use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;

use crate::backend::Message;
use crate::domain::receipt::Receipt;
use crate::domain::{Error, KeySlots, Ordinal, Ordinals, Position, Result, Sequence};
use crate::format::{Commit, Entry, Header, Horizon, Remains, key_slot};
use crate::keys::KeyRing;
use crate::log::{Chain, CommitId, Head};
use crate::vault::Audited;

/// A frame takes the remains of earlier commits only while it stays below this.
const MERGED_BYTES_MAX: usize = 64 << 10;
/// The most that a bitmap spends on one member.
const SLOT_BYTES_MAX: usize = 10;

pub struct Dropping {
    pub horizon: Horizon,
    /// No state under these keys can be read.
    pub retired: KeySlots,
    pub living: Ordinals,
    /// For each entity that loses its earlier states, the position of the first that stays.
    pub first_kept: HashMap<Ordinal, Position>,
}

pub struct Tally {
    pub position: Position,
    /// Of the frames that came in, and of those that went out.
    pub bytes: [u64; 2],
}

pub struct Thinner {
    keys: Arc<KeyRing>,
    chain: Chain,
    dropping: Dropping,
    audited: Audited,
    frame_bytes_max: usize,
    head: Head,
    /// The last commit that has a frame.
    written: CommitId,
    /// The last of those since, which have lost all their entries. It has the remains of them all.
    emptied: Option<(CommitId, Commit)>,

    frames: Vec<Message>,
    bytes: [u64; 2],
}

impl Thinner {
    pub fn new(
        keys: &Arc<KeyRing>,
        dropping: Dropping,
        audited: Audited,
        frame_bytes_max: usize,
    ) -> Self {
        Self {
            keys: Arc::clone(keys),
            chain: Chain::new(&keys.root),
            dropping,
            audited,
            frame_bytes_max,
            head: Head::default(),
            written: Head::default().last_commit(),
            emptied: None,

            frames: Vec::new(),
            bytes: [0; 2],
        }
    }

    /// Takes the log's next frame.
    pub fn push(&mut self, message: Message) -> Result<()> {
        let Some(mut commit) = self.chain.follow(&mut self.head, &message)? else { return Ok(()) };
        self.bytes[0] += message.bytes.len() as u64;
        let id = self.head.last_commit();
        let stays_whole = self.audited.lacks(&commit.notes, id.sequence);
        // Another compaction may have announced a rekey since this one's horizon.
        let epoch = &mut self.dropping.horizon.epoch;
        *epoch = self.head.horizon.epoch.max(*epoch);
        let is_outdated = Chain::epoch_of(&message.bytes) < *epoch;
        // All commits of one message must be found under one sequence.
        let ends_a_pack = |(last, _): &(CommitId, _)| {
            last.sequence == self.written.sequence && last.sequence < id.sequence
        };
        let waiting = self.emptied.as_ref().and_then(|(_, commit)| commit.remains.as_deref());
        if stays_whole
            || waiting.map_or(0, bytes_max) + message.bytes.len() > MERGED_BYTES_MAX
            || self.emptied.as_ref().is_some_and(ends_a_pack)
        {
            self.write_emptied()?;
        }
        if stays_whole {
            let bytes = if is_outdated { self.frame(id, commit)? } else { message.bytes };
            self.write(id, bytes);
            return Ok(());
        }
        let earlier = self.emptied.take().and_then(|(_, commit)| commit.remains);
        let (is_alone, count) = (earlier.is_none(), commit.entries.len());
        self.thin(&mut commit, id.position, earlier.unwrap_or_default());
        if commit.entries.is_empty() && id.position < self.dropping.horizon.feed {
            self.emptied = Some((id, commit));
            return Ok(());
        }
        let is_whole = is_alone && commit.entries.len() == count && !self.cuts_history(&commit);
        let thinned = self.frame(id, commit)?;
        let is_no_gain = (is_whole && thinned.len() >= message.bytes.len())
            || thinned.len() > self.frame_bytes_max;
        self.write(id, if is_no_gain && !is_outdated { message.bytes } else { thinned });
        Ok(())
    }

    /// The frames so far.
    pub fn take(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.frames)
    }

    /// Gives the last frames.
    pub fn finish(mut self, end: Sequence) -> Result<(Vec<Message>, Tally)> {
        if self.head.sequence != end {
            return Err(Error::Unavailable("reading the log was interrupted".into()));
        }
        self.write_emptied()?;
        if self.written.sequence < end {
            // The last message was foreign, and a reader must still come to its sequence.
            self.frames.push(Message { sequence: end, bytes: Bytes::new() });
        }
        Ok((self.frames, Tally { position: self.head.position, bytes: self.bytes }))
    }

    fn thin(&self, commit: &mut Commit, position: Position, mut remains: Box<Remains>) {
        let places = Vec::from_iter((0..commit.entries.len()).map(|at| commit.place_of(at)));
        if let Some(own) = commit.remains.take() {
            remains.retired |= own.retired;
            remains.ended |= own.ended;
            remains.receipts.extend(own.receipts);
        }
        let states = commit.entries.iter().zip(&places).filter(|(entry, _)| entry.sealed.is_some());
        let is_cut = |ordinal| self.dropping.first_kept.get(ordinal) == Some(&position);
        // Of an entity's states in one commit, the last has superseded the others.
        let last_places: HashMap<_, _> = states
            .filter(|(it, _)| is_cut(&it.ordinal))
            .map(|(it, place)| (it.ordinal, *place))
            .collect();
        for (mut entry, place) in std::mem::take(&mut commit.entries).into_iter().zip(places) {
            let first_kept = self.dropping.first_kept.get(&entry.ordinal).copied();
            let last_place = last_places.get(&entry.ordinal).filter(|_| entry.sealed.is_some());
            let is_superseded = first_kept.is_some_and(|first| position < first)
                || last_place.is_some_and(|last| place < *last);
            if self.is_dead(&entry, position) || is_superseded {
                match entry.sealed {
                    None if entry.ordinal.is_recycled() => _ = remains.ended.insert(entry.ordinal),
                    None => _ = remains.retired.insert(entry.ordinal.slot()),
                    Some(_) => {}
                }
                remains.receipts.extend(entry.receipts.iter().map(|it| (entry.ordinal, *it)));
                continue;
            }
            entry.previous.take_if(|previous| last_place.is_some() || Some(*previous) < first_kept);
            commit.entries.push(entry);
            remains.places.push(place);
        }
        if remains.places.last().is_some_and(|last| *last as usize + 1 == remains.places.len()) {
            remains.places.clear();
        }
        (commit.remains, commit.notes) = (Some(remains), Bytes::new());
    }

    fn is_dead(&self, entry: &Entry, position: Position) -> bool {
        match &entry.sealed {
            Some(sealed) if entry.ordinal.is_recycled() => {
                !self.dropping.living.contains(entry.ordinal)
                    || self.keys.has_lost(entry.ordinal, sealed)
            }
            Some(sealed) => self.dropping.retired.contains(key_slot(entry.ordinal, sealed)),
            None => position < self.dropping.horizon.feed,
        }
    }

    /// Whether an entity's history now starts here.
    fn cuts_history(&self, commit: &Commit) -> bool {
        let first_kept = |entry: &Entry| self.dropping.first_kept.get(&entry.ordinal);
        commit.entries.iter().any(|entry| first_kept(entry) == Some(&self.head.position))
    }

    fn write_emptied(&mut self) -> Result<()> {
        let Some((id, commit)) = self.emptied.take() else { return Ok(()) };
        self.frame(id, commit).map(|frame| self.write(id, frame))
    }

    fn frame(&self, id: CommitId, mut commit: Commit) -> Result<Bytes> {
        commit.horizon = commit.horizon.or_later(self.dropping.horizon);
        let remains = commit.remains.get_or_insert_default();
        remains.retired.bits.optimize();
        remains.ended.bits.optimize();
        for Entry { tenant, ordinal, sealed, .. } in &mut commit.entries {
            if let Some(old) = sealed
                .as_mut()
                .filter(|it| Header::read(*ordinal, it).0.epoch < commit.horizon.epoch)
                && let Some(new) = self.keys.reseal(*tenant, *ordinal, old)?
            {
                *old = new.into();
            }
        }
        self.chain.thinned(self.written, id, &commit)
    }

    fn write(&mut self, id: CommitId, bytes: Bytes) {
        self.bytes[1] += bytes.len() as u64;
        self.frames.push(Message { sequence: id.sequence, bytes });
        self.written = id;
    }
}

fn bytes_max(remains: &Remains) -> usize {
    let receipt_bytes = size_of::<u64>() + Receipt::BYTES_MAX;
    (remains.retired.len() + remains.ended.len()) as usize * SLOT_BYTES_MAX
        + remains.receipts.len() * receipt_bytes
}
