//! The whole vault in one process, on the embedded stores and a clock that the tests move.

mod definitions;
mod expiry;
mod flush;
mod lookups;
mod model;
mod orders;
mod phones;
mod property;
mod queries;
mod records;
mod secrets;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use serde_json::Value;

use super::{Node, Options};
use crate::access::{Caller, Capability, DEFAULT_REASON};
use crate::domain::application::Permission;
use crate::domain::selector::{Area, Selector};
use crate::domain::{Result, Timestamp};
use crate::index::Tuning;
use crate::keys::MasterKeys;
use crate::stores::Stores;
use crate::vault::{Page, Settings, Vault};
use crate::vendors::piiano::store::{self, Selected};

const ADMIN_KEY: &str = "the admin's key";
const MASTER_KEY: &str = "dG9rZW52YXVsdCB0ZXN0IGtleSwgbm90IHNlY3JldCE=";
/// 2030-01-01T00:00:00Z.
const START_SECONDS: i64 = 1_893_456_000;

struct Fixture {
    node: Arc<Node>,
    vault: Arc<Vault>,
    seconds: Arc<AtomicI64>,
    dir: tempfile::TempDir,
}

impl Fixture {
    async fn new() -> Self {
        let (dir, seconds) = (tempfile::tempdir().unwrap(), Arc::default());
        let node = open(dir.path(), "index", &seconds).await;
        node.admin.found(ADMIN_KEY.to_owned()).await.unwrap();
        Self { vault: Arc::clone(&node.vault), node, seconds, dir }
    }

    async fn reopen(&mut self, index: &str) {
        self.node = open(self.dir.path(), index, &self.seconds).await;
        self.vault = Arc::clone(&self.node.vault);
    }

    fn set_clock(&self, seconds: i64) {
        self.seconds.store(seconds, Ordering::Relaxed);
    }

    fn admin(&self) -> Caller {
        self.vault.authenticate(ADMIN_KEY).unwrap()
    }

    /// The admin as Piiano's routes see it.
    fn admin_with_reason(&self) -> Caller {
        self.admin().with_capability(&[Capability::System], DEFAULT_REASON).unwrap()
    }

    async fn publish(&self, caller: &Caller, events: &[Value]) -> Result<()> {
        let events = events.iter().map(|event| event.to_string().into()).collect();
        self.vault.publish(caller, events).await.map(drop)
    }

    /// The total and the ids of a native search, newest first.
    fn search(&self, text: &str, size: usize) -> (u64, Vec<String>) {
        let query = crate::query::parse(text).expect(text).active_by_default();
        let page = Page { size, ..Page::default() };
        let (admin, mut ids) = (self.admin(), Vec::new());
        let found =
            self.vault.reader(&admin).search(Permission::TokenSearch, query, page, |shown| {
                ids.push(shown.token.id.to_owned());
                Ok(0)
            });
        (found.unwrap().total, ids)
    }

    fn select<T>(&self, area: &Area, selector: &Selector, view: impl Fn(Selected) -> T) -> Vec<T> {
        let (caller, mut all) = (self.admin_with_reason(), Vec::new());
        let keep = |selected: Selected| {
            all.push(view(selected));
            Ok(())
        };
        store::select(&self.vault.reader(&caller), area, selector, keep).unwrap();
        all
    }
}

/// Opens the vault in `dir`, with the index in its folder `index`.
async fn open(dir: &Path, index: &str, seconds: &Arc<AtomicI64>) -> Arc<Node> {
    let seconds = Arc::clone(seconds);
    let options = Options {
        vault: Settings {
            clock: Arc::new(move || time(seconds.load(Ordering::Relaxed))),
            ..Settings::default()
        },
        tuning: Tuning { flush_events: 16, ..Options::default().tuning },
        ..Options::default()
    };
    let (stores, master) = (Stores::embedded(dir).unwrap(), MasterKeys::parse(MASTER_KEY).unwrap());
    let node = Node::open(stores, master, &dir.join(index), options).await.unwrap();
    node.vault.caught_up().await.unwrap();
    node
}

/// An index is reopened as a copy, because sled may keep its lock for a moment after it is dropped.
fn copy(from: &Path, to: &Path) {
    std::fs::create_dir(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().flatten() {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy(&from, &to);
        } else {
            std::fs::copy(from, to).unwrap();
        }
    }
}

/// The tests count time in seconds from their start.
fn time(seconds: i64) -> Timestamp {
    Timestamp::from_micros((START_SECONDS + seconds) * 1_000_000)
}

fn area(collection: &str, archived: bool) -> Area {
    Area { collection: collection.to_owned(), subtenants: Arc::default(), archived }
}
