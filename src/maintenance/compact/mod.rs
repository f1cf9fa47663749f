//! Rewrites the log without what can no longer be read, while nodes serve.
//!
//! Each commit that is kept has its position and its place in the chain, so no node has anything to rebuild.
//! If a rekey has begun, it puts all that it keeps under the new keys, and then finishes the rekey.

mod survey;
mod thinner;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use tokio::sync::mpsc;

use self::survey::{Plan, Survey};
use self::thinner::{Tally, Thinner};
use crate::backend::{Message, crash_point};
use crate::domain::{Error, Position, Result, Sequence, Timestamp};
use crate::features::changes::LeaseRecord;
use crate::format::Horizon;
use crate::keys::{Finish, KeyRing, RootKeys};
use crate::log::{BLOCK_OVERHEAD_BYTES, BaseWriter, Chain, Marked, Succession};
use crate::stores::Stores;
use crate::vault::Audited;

/// A running node says within a few seconds that the trail has its writes.
const AWAIT_AUDIT_FOR: Duration = Duration::from_secs(8);
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub struct Compacted {
    pub position: Position,
    pub horizon: Horizon,
    /// Of the commits up to there, before and after.
    pub bytes: [u64; 2],
    /// The subscription that is furthest behind, if it has held the horizon back.
    pub held_by: Option<String>,
    /// How many tokens and objects keep the history that was to go.
    pub spared: u64,
    /// Set if it has finished a rekey.
    pub rekeyed_at: Option<Timestamp>,
}

/// Without `keep_history`, whatever lives keeps all of its states.
pub async fn compact(
    stores: &Stores,
    keys: &Arc<KeyRing>,
    keep_history: Option<Duration>,
    now: Timestamp,
) -> Result<Compacted> {
    stores.check_fit().await?;
    stores.clock.check()?;

    let succession = Succession::prepare(Arc::clone(&stores.volumes)).await?;
    let mut survey = Survey::new(stores, keys, keep_history, now);
    let plan = survey.announce().await?;
    await_audit(stores, keys, survey.last_notes()).await?;
    let announced = survey.end();
    let mut thin_to = async |end, base: Option<&mut BaseWriter>| {
        let (dropping, spared) = survey.dropping(plan.horizon).await?;
        let bytes_max = stores.log.message_bytes_max() - BLOCK_OVERHEAD_BYTES;
        let thinner = Thinner::new(keys, dropping, Audited::read(stores, keys).await?, bytes_max);
        thin(stores, Chain::new(&keys.root), thinner, end, base).await.map(|tally| (tally, spared))
    };
    let mut base_bytes = None;
    if succession.is_limited() {
        base_bytes = Some(thin_to(announced, None).await?.0.bytes[1]);
    }
    let filled = async {
        let (end, mut base) = succession.switch(base_bytes).await?;
        let outcome = thin_to(end, Some(&mut base)).await?;
        base.finish().await.map(|()| outcome)
    };
    let (Tally { position, bytes }, spared) = succession.conclude(filled.await).await?;
    let Plan { horizon, held_by } = plan;
    let rekeyed_at = match horizon.epoch > keys.root.floor() {
        true => Some(finish_rekey(stores, &keys.root, horizon.epoch).await?),
        false => None,
    };
    Ok(Compacted { position, horizon, bytes, held_by, spared, rekeyed_at })
}

/// The log is under the new keys by now, and so is its high-water mark.
async fn finish_rekey(stores: &Stores, root: &RootKeys, epoch: u32) -> Result<Timestamp> {
    for of in [Marked::Audit, Marked::Usage, Marked::Runs, Marked::Trimmed] {
        let reseal =
            async |sealed: &[u8]| Ok(root.open_mark(sealed).await?.map(|it| root.seal_audit(&it)));
        stores.reseal_mark(of, reseal).await?;
    }
    let reseal = async |sealed: &[u8]| {
        LeaseRecord::open(root, sealed).await?.map(|it| it.seal(root)).transpose()
    };
    stores.reseal_mark(Marked::Lease, reseal).await?;
    crash_point("compaction");
    let finish = Finish { trail_end: stores.audit.end().await?, at: Timestamp::now() };
    root.finish_rekey(epoch, finish).await.map(|()| Timestamp::now())
}

/// The commits of a node that has crashed stay whole, until another completes the trail from them.
async fn await_audit(
    stores: &Stores,
    keys: &KeyRing,
    last_notes: impl Iterator<Item = (&[u8], Sequence)> + Clone,
) -> Result<()> {
    let start = Instant::now();
    loop {
        let audited = Audited::read(stores, keys).await?;
        let is_behind = last_notes.clone().any(|(notes, sequence)| audited.lacks(notes, sequence));
        if !is_behind || start.elapsed() > AWAIT_AUDIT_FOR {
            return Ok(());
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

/// Without a base, it only counts.
async fn thin(
    stores: &Stores,
    chain: Chain,
    mut thinner: Thinner,
    end: Sequence,
    mut base: Option<&mut BaseWriter>,
) -> Result<Tally> {
    // The next batch is thinned while this one syncs.
    let (sender, mut thinned) = mpsc::channel::<Vec<Message>>(1);
    stores.log.end().await?;
    let mut batches = stores.log.read(Sequence(0), end);
    let thin = tokio::spawn(async move {
        while let Some(batch) = batches.try_next().await? {
            chain.unpack(batch).await?.into_iter().try_for_each(|message| thinner.push(message))?;
            sender.send(thinner.take()).await.map_err(Error::internal)?;
        }
        let (rest, tally) = thinner.finish(end)?;
        sender.send(rest).await.map_err(Error::internal).map(|()| tally)
    });
    while let Some(frames) = thinned.recv().await {
        if let Some(base) = &mut base {
            base.push(frames).await?;
        }
    }
    thin.await.map_err(Error::internal)?
}
