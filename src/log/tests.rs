//! One suite for both back ends.

use futures_util::TryStreamExt;

use super::volumes::Volume;
use super::*;
use crate::backend::Message;
use crate::backend::nats::{Nats, NatsOptions};
use crate::domain::Sequence;
use crate::testing::{self, NatsServer};

#[tokio::test]
async fn sqlite_keeps_the_contract() {
    let dir = tempfile::tempdir().unwrap();
    SqliteVolumes::new(dir.path()).create_first().unwrap();
    contract(async || Arc::new(SqliteVolumes::new(dir.path())) as Arc<dyn Volumes>).await;
}

#[tokio::test]
async fn jetstream_keeps_the_contract() {
    let server = NatsServer::start();
    contract(async || on_nats(&testing::connect(&server).await).await.unwrap()).await;
}

async fn on_nats(nats: &Nats) -> Result<Arc<dyn Volumes>> {
    let volumes = JetStreamVolumes::new(nats);
    if volumes.is_used().await?.is_none() {
        volumes.create_first().await?;
    }
    volumes.is_used().await.map(|_| Arc::new(volumes) as _)
}

async fn contract(volumes: impl AsyncFn() -> Arc<dyn Volumes>) {
    let open = async || VolumeLog::new(volumes().await);
    let (log, rival) = (open().await, open().await);
    assert_eq!((log.end().await, log.get(Sequence(1)).await), (Ok(Sequence(0)), Ok(None)));

    let mut stored = Vec::new();
    for after in 0..40 {
        let (ours, theirs) =
            (Bytes::from(format!("ours {after}")), Bytes::from(format!("theirs {after}")));
        let (won, lost) = tokio::join!(
            log.append(Sequence(after), ours.clone()),
            rival.append(Sequence(after), theirs.clone())
        );
        assert_ne!(won.clone().unwrap(), lost.unwrap(), "exactly one of two racers wins");
        stored.push(if won.unwrap() { ours } else { theirs });
    }
    assert_eq!(log.append(Sequence(39), "stale".into()).await, Ok(false));
    assert_eq!(log.append(Sequence(41), "early".into()).await, Ok(false));
    for after in 40..43 {
        stored.push(vec![after as u8; log.message_bytes_max()].into());
        assert_eq!(log.append(Sequence(after), stored[after as usize].clone()).await, Ok(true));
    }

    let reopened = open().await;
    assert_eq!(
        (reopened.end().await, reopened.get(Sequence(7)).await),
        (Ok(Sequence(43)), Ok(Some(stored[6].clone())))
    );
    for after in [0, 39, 43] {
        for batches in [
            reopened.read(Sequence(after), Sequence(43)),
            reopened.read_gently(Sequence(after), Sequence(43)),
        ] {
            let read: Vec<Message> = batches.try_concat().await.unwrap();
            assert!(read.iter().map(|message| message.sequence.0).eq(after + 1..=43));
            assert!(read.iter().map(|message| &message.bytes).eq(&stored[after as usize..]));
        }
    }

    // `log` and `rival` hear of nothing until their next call.
    let succession = Succession::prepare(volumes().await).await.unwrap();
    let (end, mut base) = succession.switch(None).await.unwrap();
    assert_eq!((end, log.append(end, "late".into()).await), (Sequence(43), Ok(false)));
    assert_eq!((log.end().await, log.append(end, "next".into()).await), (Ok(end), Ok(true)));
    assert_eq!(rival.get(end + 1).await, Ok(Some("next".into())));
    let kept = |sequence: u64| Message {
        sequence: Sequence(sequence),
        bytes: vec![sequence as u8; 70_000].into(),
    };
    base.push([5, 20, 21, 43].map(kept).into()).await.unwrap();
    succession.conclude(base.finish().await).await.unwrap();
    assert_eq!(volumes().await.list().await, Ok(vec![Volume::tail(1), Volume::base(1)]));

    let loser = Succession::prepare(volumes().await).await.unwrap();
    let (_, base) = loser.switch(None).await.unwrap();
    Succession::prepare(volumes().await).await.unwrap();
    assert_eq!(loser.conclude(base.finish().await).await, Err(base::taken_over()));
    for log in [reopened, log, open().await] {
        assert_eq!(log.end().await, Ok(end + 1));
        assert_eq!(log.get(Sequence(6)).await, Ok(Some(kept(20).bytes)));
        for (after, end, wanted) in
            [(0, 44, &[5, 20, 21, 43, 44][..]), (5, 7, &[20]), (20, 21, &[21])]
        {
            let read = log.read(Sequence(after), Sequence(end)).try_concat().await.unwrap();
            assert!(read.iter().map(|message| &message.sequence.0).eq(wanted));
        }
    }
}

#[tokio::test]
async fn a_cluster_is_asked_again_before_it_is_called_damaged() {
    let servers = NatsServer::cluster();
    let options = NatsOptions::new(&servers[0].url);
    let nats = Nats::connect(&options, 3).await.unwrap();
    let mut opened = on_nats(&nats).await;
    // The first tries meet the cluster's first election.
    for _ in 0..30 {
        if opened.is_err() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            opened = on_nats(&nats).await;
        }
    }
    let (log, tries) = (VolumeLog::new(opened.unwrap()), std::cell::Cell::new(0));
    let lagging = || async {
        if tries.replace(tries.get() + 1) < 2 { Err(Error::internal("missing")) } else { Ok(()) }
    };
    assert_eq!((settled(&log, lagging).await, tries.get()), (Ok(()), 3));
}
