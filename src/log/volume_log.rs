//! The volumes as one log, whose sequences no compaction changes. Nothing above this follows a switch.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::Mutex;

use super::layout::{Layout, Tail, gone};
use super::volumes::{Span, Volumes};
use super::{Log, Turns};
use crate::backend::{Batches, Message};
use crate::domain::{Error, Result, Sequence};

/// During a compaction, so that a node has left the old volumes before they are deleted.
pub(super) const LOOK_EVERY: Duration = Duration::from_millis(500);
/// In an outage, asking for the layout must not delay the error by much.
const LOOK_FOR: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct VolumeLog {
    volumes: Arc<dyn Volumes>,
    /// The writer shares it. With an older layout than its head's, it could append to a closed tail.
    known: Arc<Known>,
}

struct Known {
    layout: ArcSwap<Layout>,
    looked_at: Mutex<Instant>,
    incarnation: AtomicI64,
}

struct Reading {
    log: VolumeLog,
    span: Span,
    source: Option<Source>,
}

/// The read of one volume.
struct Source {
    layout: Arc<Layout>,
    batches: Batches,
    end: Sequence,
}

impl VolumeLog {
    /// `end` must be its first call, as it is of any reader.
    pub fn new(volumes: Arc<dyn Volumes>) -> Self {
        let (layout, looked_at) = (ArcSwap::from_pointee(Layout::first()), Instant::now().into());
        Self { volumes, known: Arc::new(Known { layout, looked_at, incarnation: 0.into() }) }
    }

    fn layout(&self) -> Arc<Layout> {
        self.known.layout.load_full()
    }

    /// Says whether the layout is no longer `used`.
    async fn look(&self, used: &Layout) -> Result<bool> {
        let mut looked_at = self.known.looked_at.lock().await;
        if self.layout().tails == used.tails {
            *looked_at = Instant::now();
            self.known.layout.store(Arc::new(Layout::load(&*self.volumes, used).await?));
        }
        Ok(self.layout().tails != used.tails)
    }

    /// Gives the failure back, unless a compaction explains it.
    async fn explain(&self, used: &Layout, failure: Error) -> Result<()> {
        let has_changed = match failure {
            Error::Unavailable(_) => tokio::time::timeout(LOOK_FOR, self.look(used)).await.ok(),
            _ => Some(self.look(used).await),
        };
        if has_changed == Some(Ok(true)) { Ok(()) } else { Err(failure) }
    }

    fn batches(&self, span: Span) -> Batches {
        let next = |mut reading: Reading| async move {
            Ok(reading.next_batch().await?.map(|batch| (batch, reading)))
        };
        stream::try_unfold(Reading { log: self.clone(), span, source: None }, next).boxed()
    }

    async fn source(&self, layout: Arc<Layout>, span: Span) -> Result<Source> {
        if let Some(base) = layout.base_for(span.after + 1) {
            let end = span.end.min(base.end());
            let batches = base.read(&*self.volumes, Span { end, ..span }).await?;
            return Ok(Source { layout, batches, end });
        }
        let (Tail { volume, after }, last) = layout.tail_for(span.after + 1);
        let end = last.map_or(span.end, |last| last.min(span.end));
        let own = Span { after: span.after - after.0, end: end - after.0, ..span };
        let renumber = move |mut batch: Vec<Message>| {
            batch.iter_mut().for_each(|message| message.sequence = after + message.sequence.0);
            batch
        };
        let batches = self.volumes.read(volume, own).await?.map_ok(renumber).boxed();
        Ok(Source { layout, batches, end })
    }
}

impl Reading {
    async fn next_batch(&mut self) -> Result<Option<Vec<Message>>> {
        while self.span.after < self.span.end {
            let Some(source) = &mut self.source else {
                let layout = self.log.layout();
                match self.log.source(Arc::clone(&layout), self.span).await {
                    Ok(source) => self.source = Some(source),
                    Err(failure) => self.log.explain(&layout, failure).await?,
                }
                continue;
            };
            match source.batches.try_next().await {
                Ok(Some(batch)) => match batch.last() {
                    Some(last) => {
                        self.span.after = last.sequence;
                        return Ok(Some(batch));
                    }
                    None => continue,
                },
                Ok(None) => self.span.after = source.end,
                Err(failure) => self.log.explain(&Arc::clone(&source.layout), failure).await?,
            }
            self.source = None;
        }
        Ok(None)
    }
}

#[async_trait]
impl Log for VolumeLog {
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Log>, Turns) {
        let (volumes, turns) = Arc::clone(&self.volumes).for_writer().await;
        (Arc::new(Self { volumes, known: Arc::clone(&self.known) }), turns)
    }

    async fn append(&self, after: Sequence, message: Bytes) -> Result<bool> {
        let layout = self.layout();
        let tail = layout.open();
        if after < tail.after {
            return Ok(false);
        }
        match self.volumes.append(tail.volume, after - tail.after.0, message).await {
            Err(failure) => {
                self.explain(&layout, failure).await?;
                Err(Error::Unavailable("the log has just been compacted".into()))
            }
            stored => stored,
        }
    }

    async fn end(&self) -> Result<Sequence> {
        let is_due = || self.known.looked_at.try_lock().is_ok_and(|at| at.elapsed() > LOOK_EVERY);
        if self.layout().tails.len() > 1 && is_due() {
            let _ = tokio::time::timeout(LOOK_FOR, self.look(&self.layout())).await;
        }
        loop {
            let layout = self.layout();
            let failure = match self.volumes.extent(layout.open().volume).await {
                Ok(Some(extent)) if !extent.is_closed => {
                    self.known.incarnation.store(extent.created, Ordering::Relaxed);
                    return Ok(layout.open().after + extent.end.0);
                }
                Ok(Some(_)) => Error::Unavailable("the log's leader is changing".into()),
                Ok(None) => gone(),
                Err(failure @ Error::Unavailable(_)) => return Err(failure),
                Err(failure) => {
                    self.explain(&layout, failure).await?;
                    continue;
                }
            };
            if !self.look(&layout).await? {
                return Err(failure);
            }
        }
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        loop {
            let layout = self.layout();
            let (tail, last) = layout.tail_for(sequence);
            let found = match layout.base_for(sequence) {
                Some(base) => base.get(&*self.volumes, sequence).await,
                None => self.volumes.get(tail.volume, sequence - tail.after.0).await,
            };
            match found {
                Err(failure) => self.explain(&layout, failure).await?,
                // It may lie in a tail that has just been opened.
                Ok(None) if last.is_none() && self.end().await? >= sequence => {
                    if self.layout().tails == layout.tails {
                        return Ok(None);
                    }
                }
                found => return found,
            }
        }
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        loop {
            self.end().await?;
            let layout = self.layout();
            match self.volumes.last(layout.open().volume).await {
                Err(failure) => self.explain(&layout, failure).await?,
                Ok(None) if layout.open().after.0 > 0 => {
                    return self.get(layout.open().after).await;
                }
                last => return last,
            }
        }
    }

    fn read(&self, after: Sequence, end: Sequence) -> Batches {
        self.batches(Span { after, end, is_gentle: false })
    }

    fn read_gently(&self, after: Sequence, end: Sequence) -> Batches {
        self.batches(Span { after, end, is_gentle: true })
    }

    fn may_recover_soon(&self) -> bool {
        self.volumes.may_recover_soon()
    }

    fn message_bytes_max(&self) -> usize {
        self.volumes.message_bytes_max()
    }

    fn settling_time(&self) -> Duration {
        self.volumes.settling_time()
    }

    fn compactions(&self) -> u32 {
        self.known.layout.load().base.as_ref().map_or(0, |base| base.volume.generation)
    }

    fn incarnation(&self) -> i64 {
        self.known.incarnation.load(Ordering::Relaxed)
    }
}
