use std::collections::BTreeSet;
use std::path::Path;

use rand::prelude::*;

use super::*;
use crate::audit::SqliteAudit;
use crate::domain::Timestamp;
use crate::domain::audit_entry::AuditEntry;
use crate::keys::{KeyRing, KeyStore, MasterKeys, SqliteKeys};

struct Trail {
    auditor: Auditor,
    keys: Arc<KeyRing>,
    /// The ids of each batch.
    batches: Vec<Vec<String>>,
}

impl Trail {
    async fn new(dir: &Path) -> Self {
        let store: Arc<dyn KeyStore> = Arc::new(SqliteKeys::open(&dir.join("keys")).unwrap());
        let master = MasterKeys::parse(&MasterKeys::generate()).unwrap();
        Self::under(
            Arc::new(KeyRing::new(RootKeys::create(&store, &master).await.unwrap())),
            &dir.join("audit"),
        )
    }

    fn under(keys: Arc<KeyRing>, path: &Path) -> Self {
        let store = Arc::new(SqliteAudit::open(path).unwrap());
        Self { auditor: Auditor::new(store, Arc::clone(&keys), 10), keys, batches: Vec::new() }
    }

    fn index(&self, dir: &Path) -> TrailIndex {
        TrailIndex::open(dir.join("index"), Arc::clone(&self.keys.root))
    }

    async fn grow(&mut self, random: &mut StdRng, batches: usize) {
        for _ in 0..batches {
            let count = random.random_range(0..6);
            let ids = (0..count).map(|_| random.random_range(0..20).to_string()).collect_vec();
            let mut entry = AuditEntry::new("test", 200);
            entry.token_ids = ids.iter().step_by(2).map(String::as_str).collect();
            entry.object_ids = ids.iter().skip(1).step_by(2).map(String::as_str).collect();
            self.auditor.record(entry).await.unwrap();
            self.auditor.flush().await.unwrap();
            self.batches.push(ids);
        }
    }

    /// Gives how far the index has covered.
    async fn check(&self, index: &TrailIndex) -> u64 {
        let (first, mut least) = (self.auditor.store.first().await.unwrap(), u64::MAX);
        for id in (0..21).map(|id| id.to_string()) {
            let Candidates { sequences, covered } =
                index.candidates(&self.auditor, &[&id]).await.unwrap();
            let naming = (1..=covered.0).filter(|at| self.batches[*at as usize - 1].contains(&id));
            let kept = |it: &Sequence| (first..covered).contains(it);
            let wanted: BTreeSet<_> = naming.map(Sequence).filter(kept).collect();
            assert_eq!(sequences.into_iter().filter(kept).collect::<BTreeSet<_>>(), wanted, "{id}");
            least = least.min(covered.0);
        }
        least
    }

    async fn check_whole(&self, index: &TrailIndex) {
        for _ in 0..2 {
            index.catch_up(&self.auditor).await.unwrap();
        }
        assert_eq!(self.check(index).await, self.batches.len() as u64);
    }
}

fn files(dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(dir.join("index")).unwrap().map(|it| it.unwrap().path()).sorted().collect()
}

#[tokio::test]
async fn it_names_exactly_the_batches_through_merges_restarts_and_damage() {
    let (dir, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(1));
    let mut trail = Trail::new(dir.path()).await;
    let mut index = trail.index(dir.path());
    for round in 0..24 {
        trail.grow(&mut random, 8).await;
        trail.check(&index).await;
        trail.check_whole(&index).await;
        let file = files(dir.path()).choose(&mut random).unwrap().clone();
        let mut bytes = fs::read(&file).unwrap();
        let at = random.random_range(0..bytes.len());
        bytes[at] ^= 1;
        match round % 4 {
            1 => fs::write(file, bytes).unwrap(),
            2 => fs::remove_file(file).unwrap(),
            _ => {}
        }
        index = trail.index(dir.path());
        let covered = trail.check(&index).await;
        assert!(covered > 0 || matches!(round % 4, 1 | 2), "a restart keeps its runs");
    }
    assert!(files(dir.path()).len() < 10, "it merges");
}

#[tokio::test]
async fn it_follows_retention_and_is_not_believed_of_another_trail() {
    let (dir, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(2));
    let mut trail = Trail::new(dir.path()).await;
    let index = trail.index(dir.path());
    trail.grow(&mut random, 40).await;
    trail.check_whole(&index).await;
    let (old_files, limit) = (files(dir.path()), Timestamp::now().plus(Duration::from_millis(1)));
    tokio::time::sleep(Duration::from_millis(5)).await;
    trail.grow(&mut random, 12).await;
    trail.auditor.store.keep_for(Duration::ZERO, limit).await.unwrap();
    trail.check_whole(&index).await;
    assert!(!old_files.iter().any(|file| file.exists()));

    let mut restored = Trail::under(Arc::clone(&trail.keys), &dir.path().join("restored"));
    restored.grow(&mut random, 60).await;
    assert_eq!(restored.check(&index).await, 0);
    restored.check_whole(&index).await;
}

#[tokio::test]
async fn a_flush_that_is_dropped_stores_no_batch_twice() {
    let dir = tempfile::tempdir().unwrap();
    let auditor = Trail::new(dir.path()).await.auditor;
    for count in 1..=20 {
        auditor.record(AuditEntry::new("test", 200)).await.unwrap();
        let _ = futures_util::FutureExt::now_or_never(auditor.flush());
        auditor.flush().await.unwrap();
        assert_eq!(auditor.store.end().await.unwrap(), Sequence(count));
    }
}
