//! One suite for both back ends.

use std::path::Path;
use std::sync::Arc;

use async_nats::jetstream::consumer::pull;

use super::page::PAGE_KEYS;
use super::seal::Key;
use super::*;
use crate::domain::collection::Collection;
use crate::domain::{Entity, KeySlot, KeySlots, Ordinal, TenantOrdinal, Timestamp};
use crate::format::encode_entity;
use crate::testing::{self, NatsServer, files_holding};

#[tokio::test]
async fn sqlite_keeps_the_contract() {
    let dir = tempfile::tempdir().unwrap();
    contract(Arc::new(SqliteKeys::open(&dir.path().join("keys")).unwrap()), dir.path(), false)
        .await;
}

#[tokio::test]
async fn jetstream_keeps_the_contract() {
    let server = NatsServer::start();
    contract(
        Arc::new(JetStreamKeys::open(&testing::connect(&server).await).await.unwrap()),
        server.dir(),
        true,
    )
    .await;
}

#[tokio::test]
async fn a_start_reads_the_newest_revision_of_each_page_with_a_consumer_or_without() {
    let (server, master) = (NatsServer::start(), MasterKeys::generate());
    let (nats, master) = (testing::connect(&server).await, MasterKeys::parse(&master).unwrap());
    let store: Arc<dyn KeyStore> = Arc::new(JetStreamKeys::open(&nats).await.unwrap());
    let ring = async || KeyRing::new(RootKeys::create(&store, &master).await.unwrap());
    // More than one batch, with gaps, and with an old revision that is yet to be scrubbed.
    let (writer, end) = (ring().await, 40 * PAGE_KEYS);
    writer.provide(Ordinal(end)).await.unwrap();
    writer.erase(&slots([1, 9 * PAGE_KEYS])).await.unwrap();
    let (revision, mut page) = writer.read_page(5).await.unwrap().unwrap();
    page.keys[..32].fill(0);
    assert!(writer.write_page(5, Some(revision), &page).await.unwrap());
    let mut sealed = Vec::new();
    writer
        .seal(TenantOrdinal(1), Ordinal(end - 1), KeySlot(end - 1), b"last", &mut sealed)
        .unwrap();

    let mut config = nats.stream("keys").await.unwrap().unwrap().cached_info().config.clone();
    for scanned in [40, 0] {
        let started = ring().await;
        assert_eq!(started.scan_pages().await.len(), scanned);
        started.load(Ordinal(end)).await.unwrap();
        assert_eq!(started.blank(), slots([1, 5 * PAGE_KEYS, 9 * PAGE_KEYS]));
        assert_eq!(
            *started.unseal(TenantOrdinal(1), Ordinal(end - 1), &sealed).unwrap().unwrap(),
            b"last"
        );
        assert!(
            ring().await.load(Ordinal(end + 1)).await.unwrap_err().to_string().contains("page 40")
        );

        config.max_consumers = 1;
        nats.jetstream.update_stream(&config).await.unwrap();
        let occupant = pull::Config { durable_name: Some("other".into()), ..Default::default() };
        nats.jetstream.create_consumer_on_stream(occupant, &config.name).await.unwrap();
    }
}

async fn contract(store: Arc<dyn KeyStore>, files: &Path, is_locked: bool) {
    only_the_newest_revision_is_replaced(&*store).await;
    an_erased_key_leaves_no_trace(store, files, is_locked).await;
}

async fn only_the_newest_revision_is_replaced(store: &dyn KeyStore) {
    assert!(store.get("a").await.unwrap().is_none());
    assert!(store.put("a", None, "one".into()).await.unwrap());
    assert!(!store.put("a", None, "two".into()).await.unwrap());
    let first = store.get("a").await.unwrap().unwrap();
    assert!(store.put("b", None, "other".into()).await.unwrap());
    assert!(store.put("a", Some(first.number), "three".into()).await.unwrap());
    assert!(!store.put("a", Some(first.number), "four".into()).await.unwrap());
    let raced = tokio::join!(store.scrub("a"), store.scrub("a"));
    assert_eq!(raced, (Ok(()), Ok(())));
    assert_eq!(store.get("a").await.unwrap().unwrap().bytes, "three");
}

async fn an_erased_key_leaves_no_trace(store: Arc<dyn KeyStore>, files: &Path, is_locked: bool) {
    let master = MasterKeys::parse(&MasterKeys::generate()).unwrap();
    let ring = async || KeyRing::new(RootKeys::create(&store, &master).await.unwrap());
    let (writer, follower) = (ring().await, ring().await);
    assert!(
        follower.load(Ordinal(1)).await.unwrap_err().to_string().contains("key page 0 is missing")
    );
    writer.provide(Ordinal(5_000)).await.unwrap();
    follower.provide(Ordinal(5_000)).await.unwrap();
    let entity =
        encode_entity(&Entity::from(Collection::without_schema("people", Timestamp::now())))
            .unwrap();
    let [erased, kept] = [4_100, 4_101].map(|ordinal| {
        let mut sealed = Vec::new();
        writer
            .seal(TenantOrdinal(1), Ordinal(ordinal), KeySlot(ordinal), &entity, &mut sealed)
            .unwrap();
        sealed
    });
    assert!(follower.open(TenantOrdinal(1), Ordinal(4_100), &erased).unwrap().is_some());
    assert!(
        follower.open(TenantOrdinal(2), Ordinal(4_100), &erased).is_err()
            && follower.open(TenantOrdinal(1), Ordinal(4_101), &erased).is_err()
    );

    let old_page = store.get("page-1").await.unwrap().unwrap().bytes.slice(1_000..1_032);
    // On NATS it is locked, and a test of the whole vault shows that its lock moves on.
    assert_eq!(files_holding(files, &old_page).is_empty(), is_locked);
    writer.erase(&slots([4_100])).await.unwrap();
    assert_eq!(files_holding(files, &old_page), Vec::<std::path::PathBuf>::new());
    let later = ring().await;
    later.load(Ordinal(5_000)).await.unwrap();
    assert!(
        later.open(TenantOrdinal(1), Ordinal(4_100), &erased).unwrap().is_none()
            && later.open(TenantOrdinal(1), Ordinal(4_101), &kept).unwrap().is_some()
    );

    let other = MasterKeys::parse(&MasterKeys::generate()).unwrap();
    let refusal = RootKeys::load(&store, &other).await.err().unwrap();
    assert!(refusal.to_string().contains("wrong master key"));
}

/// Test case 14 of the GCM specification (McGrew and Viega).
#[test]
fn sealing_is_aes_256_gcm() {
    let mut sealed = Vec::new();
    Key::from_slice(&[0; 32]).unwrap().seal_with_nonce([0; 12], &[], &[0; 16], &mut sealed);
    assert_eq!(
        hex::encode(&sealed[12..]),
        "cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919"
    );
}

fn slots<const N: usize>(numbers: [u32; N]) -> KeySlots {
    numbers.into_iter().map(KeySlot).collect()
}
