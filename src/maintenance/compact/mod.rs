//! Rewrites the log without what can no longer be read, while nodes serve.
//!
//! Each commit that is kept has its position and its place in the chain, so no node has anything to rebuild.

mod survey;
mod thinner;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use tokio::sync::mpsc;

use self::survey::Survey;
use self::thinner::Thinner;
use crate::backend::Message;
use crate::domain::{Error, Position, Result, Sequence, Timestamp};
use crate::format::Horizon;
use crate::keys::KeyRing;
use crate::log::{BLOCK_OVERHEAD_BYTES, BaseWriter, Succession, unpack};
use crate::stores::Stores;
use crate::vault::Audited;

/// A running node says within a few seconds that the trail has its writes.
const AWAIT_AUDIT_FOR: Duration = Duration::from_secs(8);
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub struct Compacted {
    pub position: Position,
    pub horizon: Horizon,
    /// Before and after.
    pub bytes: [u64; 2],
    /// The subscription that is furthest behind, if it has held the horizon back.
    pub held_by: Option<String>,
    /// How many tokens and objects keep the history that was to go.
    pub spared: u64,
}

/// Without `keep_history`, whatever lives keeps all of its states.
pub async fn compact(
    stores: &Stores,
    keys: &KeyRing,
    keep_history: Option<Duration>,
) -> Result<Compacted> {
    stores.check_fit().await?;
    stores.clock.check()?;
    let before = log_bytes(stores).await?;
    let succession = Succession::prepare(Arc::clone(&stores.volumes)).await?;
    let mut survey = Survey::new(stores, keys, keep_history, Timestamp::now());
    let plan = survey.announce().await?;
    let (end, base) = succession.switch().await?;
    let filled = async {
        let audited = await_audit(stores, keys, survey.last_notes()).await?;
        let (dropping, spared) = survey.dropping(plan.horizon).await?;
        let bytes_max = stores.log.message_bytes_max() - BLOCK_OVERHEAD_BYTES;
        let thinner = Thinner::new(keys, dropping, audited, bytes_max);
        fill(stores, base, thinner, end).await.map(|position| (position, spared))
    };
    let (filled, cleaned) = (filled.await, succession.clean_up().await);
    let ((position, spared), ()) = (filled?, cleaned?);
    let bytes = [before, log_bytes(stores).await?];
    Ok(Compacted { position, horizon: plan.horizon, bytes, held_by: plan.held_by, spared })
}

async fn log_bytes(stores: &Stores) -> Result<u64> {
    Ok(stores.sizes().await?.get("log").map_or(0, |size| size.bytes))
}

/// The commits of a node that has crashed stay whole, until another completes the trail from them.
async fn await_audit(
    stores: &Stores,
    keys: &KeyRing,
    last_notes: impl Iterator<Item = (&[u8], Sequence)> + Clone,
) -> Result<Audited> {
    let start = Instant::now();
    loop {
        let audited = Audited::read(stores, keys).await?;
        let is_behind = last_notes.clone().any(|(notes, sequence)| audited.lacks(notes, sequence));
        if !is_behind || start.elapsed() > AWAIT_AUDIT_FOR {
            return Ok(audited);
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

/// Gives the position of the base's last commit.
async fn fill(
    stores: &Stores,
    mut base: BaseWriter,
    mut thinner: Thinner,
    end: Sequence,
) -> Result<Position> {
    // The next batch is thinned while this one syncs.
    let (sender, mut thinned) = mpsc::channel::<Vec<Message>>(1);
    stores.log.end().await?;
    let mut batches = stores.log.read(Sequence(0), end);
    let thin = tokio::spawn(async move {
        while let Some(batch) = batches.try_next().await? {
            unpack(batch).into_iter().try_for_each(|message| thinner.push(message))?;
            sender.send(thinner.take()).await.map_err(Error::internal)?;
        }
        let (rest, position) = thinner.finish(end)?;
        sender.send(rest).await.map_err(Error::internal).map(|()| position)
    });
    while let Some(frames) = thinned.recv().await {
        base.push(frames).await?;
    }
    let position = thin.await.map_err(Error::internal)??;
    base.finish().await.map(|()| position)
}
