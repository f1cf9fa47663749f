//! The index must answer as a scan of the model does, whatever it has been through.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use rand::prelude::*;
use serde_json::{Value, json};

use super::definitions::{Definition, NAMES};
use super::model::{COLLECTIONS, IDS, Model, Token, WORDS, expiry_json, one, some};
use super::orders::{self, COUNTED, SORTS};
use super::queries::Queries;
use super::{Fixture, area, copy};
use crate::access::Caller;
use crate::domain::json::convert;
use crate::domain::selector::Selector;
use crate::features::admin;
use crate::features::admin::ApplicationChange;
use crate::query::parse;

const SEED: u64 = 1;
/// One commit and one second each.
const ROUNDS: i64 = 150;

struct Run {
    fixture: Fixture,
    producers: [Caller; 2],
    model: Model,
    indexes: BTreeMap<&'static str, Definition>,
    rng: StdRng,
    /// How often each thing happened, to prove that the run was worth its time.
    seen: Vec<String>,
    segments: BTreeSet<u64>,
}

#[tokio::test(flavor = "multi_thread")]
async fn the_index_agrees_with_a_scan() {
    let mut run = Run::new().await;
    run.write_and_check(ROUNDS).await;
    // Each segment came from a flush or a merge, and only a merge removes one.
    let merged = run.segments.difference(&run.saved_segments()).count();
    assert!(run.segments.len() >= 20 && merged >= 10, "{merged} of {}", run.segments.len());

    run.fixture.node.close().await.unwrap();
    let (saved, dir) = (run.saved_segments(), run.fixture.dir.path().to_owned());
    copy(&dir.join("index"), &dir.join("reopened"));
    run.open("reopened").await;
    assert!(run.saved_segments().iter().max() >= saved.iter().max(), "the index was rebuilt");
    run.check(50);
    run.write_and_check(ROUNDS / 10).await;

    run.fixture.node.close().await.unwrap();
    run.open("replayed").await;
    run.check(50);
    run.write_and_check(ROUNDS / 10).await;
    run.fixture.node.close().await.unwrap();

    let counts = run.seen.iter().counts();
    // Seven types of event, and the eight things that are noted below.
    assert!(
        counts.len() == 15 + SORTS.len() + COUNTED.len()
            && counts.values().all(|count| *count >= 10),
        "{counts:?}"
    );
}

impl Run {
    async fn new() -> Self {
        let fixture = Fixture::new().await;
        let rights = ["token:create", "token:update", "token:delete"];
        let fields = convert(&json!({"name": "crm", "type": "private", "permissions": rights}));
        let change = fields.map(|fields| ApplicationChange::Create {
            has_unique_name: false,
            fields,
            with_key: true,
            expires_at: None,
        });
        let issued =
            fixture.node.admin.change_application(&fixture.admin(), "", change, None).await;
        let other = fixture.vault.authenticate(&issued.unwrap().key.unwrap()).unwrap();
        Self {
            producers: [fixture.admin(), other],
            fixture,
            model: Model::default(),
            indexes: BTreeMap::new(),
            rng: StdRng::seed_from_u64(SEED),
            seen: Vec::new(),
            segments: BTreeSet::new(),
        }
    }

    async fn open(&mut self, index: &str) {
        self.fixture.reopen(index).await;
        self.check_backfilled().await;
    }

    fn saved_segments(&self) -> BTreeSet<u64> {
        self.fixture.vault.follower.index.snapshot().saved_segments()
    }

    async fn write_and_check(&mut self, rounds: i64) {
        for _ in 0..rounds {
            self.model.now += 1;
            self.fixture.set_clock(self.model.now);
            let (by, before) = (self.rng.random_range(0..2), self.model.clone());
            let count = if before.tokens.is_empty() { 20 } else { self.rng.random_range(1..12) };
            let mut events = (0..count).map(|_| self.model.step(&mut self.rng, by)).collect_vec();
            if !before.tokens.is_empty() && self.rng.random_bool(0.1) {
                events.push(json!({"type": "token.deleted", "token_id": "unknown"}));
                assert!(self.fixture.publish(&self.producers[by], &events).await.is_err());
                self.model = before;
                self.seen.push("a refused batch".to_owned());
            } else {
                self.publish_in_two(by, &events).await;
                self.seen.extend(events.iter().map(|event| event["type"].to_string()));
            }
            if self.rng.random_bool(0.3) {
                self.change_an_index().await;
            }
            // In the other rounds, the next writes meet a backfill that is under way.
            if self.rng.random_bool(0.3) {
                self.check_backfilled().await;
            }
            self.segments.extend(self.saved_segments());
            self.check(1);
        }
    }

    /// The second part is looked up before the first is stored, and must still be decided after it.
    async fn publish_in_two(&mut self, by: usize, events: &[Value]) {
        let (vault, producer) = (&self.fixture.vault, &self.producers[by]);
        let (first, second) = events.split_at(self.rng.random_range(0..events.len()));
        let early =
            vault.check_events(producer, &second.iter().map(Value::to_string).collect_vec(), None);
        self.fixture.publish(producer, first).await.unwrap();
        vault.publish_checked(producer, early.unwrap()).await.unwrap();
    }

    async fn change_an_index(&mut self) {
        let (_vault, admin) = (&self.fixture.vault, self.fixture.admin());
        let (name, new) = (one(&mut self.rng, &NAMES), Definition::random(&mut self.rng));
        if self.rng.random_bool(0.4) && self.indexes.remove(name).is_some() {
            self.fixture.node.admin.drop_index(&admin, name.to_owned()).await.unwrap();
            return self.seen.push("a dropped index".to_owned());
        }
        let is_new = self
            .fixture
            .node
            .admin
            .define_index(&admin, name, convert(&new.fields()))
            .await
            .unwrap();
        assert_eq!(is_new, self.indexes.insert(name, new).is_none());
        self.seen.push("a defined index".to_owned());
    }

    async fn check_backfilled(&mut self) {
        let (vault, admin) = (&self.fixture.vault, self.fixture.admin());
        vault.follower.index.searchable().await.unwrap();
        let reader = vault.reader(&admin);
        for (name, index) in &self.indexes {
            let failed = self.model.tokens.iter().filter(|token| index.fails_on(token)).count();
            let state = admin::index(&reader, name).unwrap();
            assert_eq!(
                (state.percent, state.for_managers.map(|details| details.failed)),
                (100, Some(failed as u64)),
                "{}",
                index.fields()
            );
            self.seen.extend((failed > 0).then(|| "a failing expression".to_owned()));
        }
        let defined = reader.snapshot.catalog.all_indexes().map(|index| index.ordinal.0).collect();
        assert!(reader.snapshot.indexes_with_terms().is_subset(&defined), "a dropped index stayed");
    }

    fn check(&mut self, times: usize) {
        for _ in 0..times {
            (0..3).for_each(|_| self.check_query());
            self.check_selector();
        }
    }

    fn check_query(&mut self) {
        let admin = self.fixture.admin();
        let reader = self.fixture.vault.reader(&admin);
        let indexes = self.indexes.iter().map(|(name, index)| (*name, *index));
        let ready = indexes.filter(|(name, _)| admin::index(&reader, name).unwrap().percent == 100);
        // A backfill's pace must not change the events of the rounds that follow.
        let (model, rng) = (&self.model, &mut StdRng::from_rng(&mut self.rng));
        let queries = Queries {
            model,
            indexes: &ready.collect_vec(),
            producers: &self.producers.each_ref().map(|caller| caller.application.id.to_string()),
            fingerprint: &|id| reader.token(id).unwrap().token.derived.fingerprint.text(),
        };
        let (text, matching) = queries.random(rng);
        let is_seen = |token: &&Token| text.contains("status:") || model.expiry(token) > model.now;
        let found = matching.iter().copied().filter(is_seen).collect_vec();
        let case = format!("{text} at {}", model.now);

        let size = one(rng, &[2, 2, 2, 2, 2, 2, IDS as usize]);
        let ids = found.iter().take(size).map(|token| token.id.clone()).collect();
        assert_eq!(self.fixture.search(&text, size), (found.len() as u64, ids), "{case}");

        let sort = one(rng, &SORTS);
        let pages = orders::sorted(&reader, &text, sort, one(rng, &[3, 7, 50]));
        assert_eq!(pages, model.sorted(&found, sort), "{case} by {sort}");

        let by = one(rng, &COUNTED);
        let counted = if by == "status" { &matching } else { &found };
        let counts = reader.count_by(by.parse().unwrap(), parse(&text).unwrap()).unwrap();
        let wanted = (counted.len() as u64, model.counted(counted, by));
        assert_eq!((counts.total, counts.counts), wanted, "{case} by {by}");

        if !found.is_empty() {
            self.seen.extend(["a query with hits", sort, by].map(str::to_owned));
            self.seen.extend(text.starts_with("data.").then(|| "hits in an index".to_owned()));
        }
    }

    /// Piiano's search: record by record, with the tags and the expiry of the whole token.
    fn check_selector(&mut self) {
        let (model, rng) = (&self.model, &mut self.rng);
        let (collection, archived) = (one(rng, &COLLECTIONS), rng.random());
        let objects = model.objects.keys().filter(|key| key.0 == collection).map(|key| key.1);
        let mut lists = [
            (0..40).map(|_| format!("t{}", rng.random_range(0..IDS))).collect(),
            some(rng, &objects.collect_vec()).into_iter().map(str::to_owned).collect(),
            some(rng, &WORDS).into_iter().map(str::to_owned).collect_vec(),
        ];
        lists.iter_mut().filter(|_| rng.random()).for_each(Vec::clear);
        if lists.iter().all(Vec::is_empty) {
            lists[0] = (0..IDS).map(|number| format!("t{number}")).collect();
        }
        let [token_ids, object_ids, tags] = lists;
        let lets = |list: &[String], item: Option<&str>| {
            list.is_empty() || list.iter().any(|listed| Some(listed.as_str()) == item)
        };

        let mut wanted: Vec<Value> = Vec::new();
        for token in model.tokens.iter().filter(|token| lets(&token_ids, Some(&token.id))) {
            let records = token.records.iter().filter(|record| {
                record.collection == collection
                    && (model.record_expiry(record) <= model.now) == archived
                    && lets(&object_ids, record.object)
                    && tags.iter().all(|tag| token.tags().contains(tag.as_str()))
            });
            let records = records
                .map(|of| json!([of.object, of.subtenant, expiry_json(model.record_expiry(of))]))
                .collect_vec();
            if records.is_empty() {
                continue;
            }
            if records.len() < token.records.len() {
                self.seen.push("part of a shared id".to_owned());
            }
            if archived && model.expiry(token) > model.now {
                self.seen.push("an archived record of an active token".to_owned());
            }
            wanted.push(json!([token.id, token.tags(), expiry_json(model.expiry(token)), records]));
        }

        let case = format!("{collection} {archived} {token_ids:?} {object_ids:?} {tags:?}");
        let selector = Selector { token_ids, object_ids, tags };
        let found = self.fixture.select(&area(collection, archived), &selector, |selected| {
            let token = selected.shown.token;
            let records = selected.records.iter().map(|at| &token.records[*at]);
            let records = records.map(|of| json!([of.object_id, of.subtenant, of.expiry()]));
            let tags = BTreeSet::from_iter(token.tags());
            json!([token.id, tags, token.expiry(), records.collect_vec()])
        });
        assert_eq!(found, wanted, "{case} at {}", model.now);
    }
}
