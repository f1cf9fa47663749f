//! An index that is open: its newest snapshot, and how much of that the disk holds.

mod workers;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use parking_lot::{Condvar, Mutex};
use roaring::RoaringBitmap;

use super::merge::merge;
use super::segment::Segment;
use super::snapshot::{Part, Snapshot, replace};
use super::store::{Manifest, Store};
use super::{Increment, Tuning, tiers};
use crate::backend::crash_point;
use crate::domain::{Error, Result};
use crate::keys::KeyRing;
use crate::log::Head;

const FLUSH_BYTES: u64 = 64 << 20;
const BACKLOG_FLUSHES: usize = 4;
static NEVER_CANCELLED: AtomicBool = AtomicBool::new(false);

pub struct Generation {
    pub current: ArcSwap<Snapshot>,
    state: Mutex<State>,
    changed: Condvar,
    stopping: AtomicBool,
    /// Until it has first reached the log's end.
    pub is_replaying: AtomicBool,
    pub store: Store,
    keys: Arc<KeyRing>,
    pub tuning: Tuning,
    workers: Mutex<Vec<JoinHandle<()>>>,
    /// Held through a flush, which the flushing thread and a rebuild can both start.
    flush_turn: Mutex<()>,
}

struct State {
    /// What the manifest describes: the segments on disk, as of the last flush.
    saved: Snapshot,
    unsaved: Unsaved,
    /// The segments in memory that a flush is reading.
    flushing: Vec<Part>,
    last_write: Instant,
    /// When the memory was last full, and how long it had taken to fill.
    last_full: Option<(Instant, Duration)>,
    /// Whether a segment may not match the index definitions.
    may_be_outdated: bool,
}

#[derive(Default)]
struct Unsaved {
    touched: RoaringBitmap,
    events: usize,
    bytes: u64,
    since: Option<Instant>,
}

impl Generation {
    pub fn new(store: Store, keys: Arc<KeyRing>, snapshot: Snapshot, tuning: Tuning) -> Self {
        Self {
            current: ArcSwap::from_pointee(snapshot.clone()),
            state: Mutex::new(State {
                saved: snapshot,
                unsaved: Unsaved::default(),
                flushing: Vec::new(),
                last_write: Instant::now(),
                last_full: None,
                may_be_outdated: true,
            }),
            changed: Condvar::new(),
            stopping: AtomicBool::new(false),
            is_replaying: AtomicBool::new(true),
            store,
            keys,
            tuning,
            workers: Mutex::default(),
            flush_turn: Mutex::default(),
        }
    }

    pub fn add(&self, increment: Vec<Increment>, head: Head) -> Result<()> {
        let mut state = self.state.lock();
        // If the disk cannot keep up, writes slow down to it instead of filling memory.
        while self.is_full(&state.unsaved) && !state.flushing.is_empty() {
            self.changed.wait(&mut state);
        }
        assert!(head.sequence >= self.current.load().head.sequence, "one thread applies, in order");
        let was_outdated = state.may_be_outdated;
        let mut next = Snapshot { head, ..Snapshot::clone(&self.current.load()) };
        for increment in increment {
            state.may_be_outdated |= increment.notable.iter().any(|it| it.is_of_definition(&next));
            next.absorb(&increment);
            state.unsaved.touched |= increment.touched;
            state.unsaved.events += increment.events;
            state.unsaved.bytes += increment.part.segment.documents.rows.length();
        }
        while let Some(tier) = tiers::in_memory(&next.parts, &state.flushing) {
            let merged = merge(&tier, &next.deleted, None, &NEVER_CANCELLED)?;
            replace(&mut next.parts, &tier, &Arc::new(merged));
        }
        self.current.store(Arc::new(next));
        let now = Instant::now();
        (state.last_write, state.unsaved.since) = (now, state.unsaved.since.or(Some(now)));
        let is_full = self.is_full(&state.unsaved);
        if is_full {
            state.last_full = state.unsaved.since.map(|since| (now, now - since));
        }
        if is_full || state.may_be_outdated != was_outdated {
            self.changed.notify_all();
        }
        Ok(())
    }

    /// Whether the segments are few, and each has the terms of exactly the indexes that are defined.
    pub fn is_searchable(&self) -> bool {
        let State { may_be_outdated, saved, .. } = &*self.state.lock();
        !may_be_outdated && !tiers::is_scattered(&saved.parts, self.tuning.flush_events as u64)
    }

    /// While the files cannot be written, events wait in memory, and only so many may.
    pub fn check_room(&self) -> Result<()> {
        if self.store.folder.has_failed() {
            let Unsaved { events, bytes, .. } = self.state.lock().unsaved;
            if events / BACKLOG_FLUSHES >= self.tuning.flush_events || bytes >= 2 * FLUSH_BYTES {
                let cause =
                    "the index cannot be written, and has no room for more events in memory";
                return Err(Error::Unavailable(cause.into()));
            }
        }
        Ok(())
    }

    pub fn flush(&self) -> Result<()> {
        let _turn = self.flush_turn.lock();
        let (frozen, sources, unsaved) = {
            let mut state = self.state.lock();
            let frozen = self.current.load_full();
            state.flushing =
                frozen.parts.iter().filter(|part| part.is_in_memory()).cloned().collect();
            (frozen, state.flushing.clone(), std::mem::take(&mut state.unsaved))
        };
        // Watched here, since what follows must put `touched` back even if sled panics.
        let write =
            || merge(&sources, &frozen.deleted, Some(self.store.new_handle()), &NEVER_CANCELLED);
        let merged = self.store.folder.watch(write);
        crash_point("flush");

        let mut state = self.state.lock();
        state.flushing.clear();
        self.changed.notify_all();
        let merged = match merged {
            Ok(merged) => Arc::new(merged),
            Err(error) => {
                state.unsaved.touched |= unsaved.touched;
                state.unsaved.events += unsaved.events;
                state.unsaved.bytes += unsaved.bytes;
                state.unsaved.since = unsaved.since;
                return Err(error);
            }
        };
        let mut parts = std::mem::take(&mut state.saved.parts);
        parts.iter_mut().for_each(|part| part.hide(&unsaved.touched));
        parts.extend_from_slice(&sources);
        state.saved = Snapshot { parts, ..Snapshot::clone(&frozen) };
        self.install(&mut state, &sources, &merged)?;
        drop(state);
        crash_point("flush");
        self.store.sync()
    }

    /// Swaps a segment in for its sources, both for searches and in the manifest.
    fn install(&self, state: &mut State, sources: &[Part], merged: &Arc<Segment>) -> Result<()> {
        let mut next = Snapshot::clone(&self.current.load());
        replace(&mut next.parts, sources, merged);
        self.current.store(Arc::new(next));
        let saved = &mut state.saved;
        replace(&mut saved.parts, sources, merged);
        let segments = saved
            .parts
            .iter()
            .filter_map(|part| Some((part.segment.handle.as_ref()?.id, (*part.dead).clone())));
        self.store.put_manifest(&Manifest {
            identity: self.keys.root.identity,
            floor: self.store.floor,
            head: saved.head.clone(),
            deleted: (*saved.deleted).clone(),
            segments: segments.collect(),
        })
    }

    fn is_full(&self, unsaved: &Unsaved) -> bool {
        unsaved.events >= self.tuning.flush_events || unsaved.bytes >= FLUSH_BYTES
    }
}
