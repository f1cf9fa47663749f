//! One producer. Nobody else touches its tokens, so it knows what every reply must be.
//!
//! All producers number their events from 1, and all add to one counter on condition of its revision.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rand::prelude::*;
use serde_json::{Value, json};

use super::model::Model;
use super::rig::Endpoints;
use crate::support::*;

/// Keeps the comparison short, and within one page.
const TOKENS_MAX: usize = 40;
const PAUSE: Duration = Duration::from_millis(40);

pub const COUNTER: &str = "counter";

pub struct Client {
    key: String,
    /// Where the log has its key.
    key_position: String,
    pub model: Model,
    pub counts: Counts,
    random: StdRng,
    serial: u64,
    last_event_id: u64,
    /// Of its last acknowledged write.
    position: u64,
}

#[derive(Debug, Default)]
pub struct Counts {
    events: usize,
    refused: usize,
    unanswered: usize,
    duplicates: usize,
    reads: usize,
    clashes: usize,
    pub increments: u64,
    overtaken: usize,
}

impl Client {
    pub fn new(admin: &Http, number: u64, seed: u64) -> Self {
        let model = Model { owner: format!("c{number}"), ..Model::default() };
        let rules = [rule(1, "/", "reveal", &TOKEN_RIGHTS)];
        let fields = json!({"name": model.owner, "type": "private", "rules": rules});
        let made = patiently(|| admin.post("/applications", fields.clone()));
        Self {
            model,
            counts: Counts::default(),
            random: StdRng::seed_from_u64(seed),
            serial: 0,
            last_event_id: 0,
            position: made.header("vault-position").parse().unwrap(),
            key_position: made.header("vault-position").to_owned(),
            key: made.expect(201)["key"].as_str().unwrap().to_owned(),
        }
    }

    pub fn work(&mut self, endpoints: &Endpoints, is_over: &AtomicBool) {
        while !is_over.load(Ordering::Relaxed) {
            match self.random.random_range(0..14) {
                _ if !endpoints.take_turn() => {}
                0 => self.write_once(endpoints),
                1 => self.be_refused(endpoints),
                2 => self.read(endpoints),
                3 => self.reuse_an_id(endpoints),
                4..8 => self.increment(endpoints),
                _ => self.write_until_answered(endpoints),
            }
            std::thread::sleep(PAUSE);
        }
    }

    /// With event ids, a batch can be sent again until its fate is known.
    fn write_until_answered(&mut self, endpoints: &Endpoints) {
        let mut next = self.model.clone();
        let batch: Vec<_> = (0..self.random.random_range(1..=4))
            .map(|_| {
                let event = self.change(&next);
                next.apply(&event);
                with(event, json!({"id": self.fresh_event_id()}))
            })
            .collect();
        let (reply, tries) = self.send_until_answered(endpoints, &batch);
        let statuses = each(&self.acknowledge(endpoints, reply, &batch)["results"], "status");
        let all = |wanted: &str| statuses.iter().all(|status| status == wanted);
        assert!(all("applied") || (all("duplicate") && tries > 1), "{statuses:?} at try {tries}");
        self.counts.duplicates += usize::from(all("duplicate"));
    }

    /// Another producer may send the very same event, with the same id. Only one of them may count.
    fn increment(&mut self, endpoints: &Endpoints) {
        let Some(counter) = self.get(endpoints, COUNTER) else { return };
        let event = updated(COUNTER, json!({"data": counter["data"].as_u64().unwrap() + 1}));
        let condition = json!({"id": self.fresh_event_id(), "if_revision": counter["revision"]});
        let (reply, tries) = self.send_until_answered(endpoints, &[with(event, condition)]);
        if reply.status == 409 {
            assert_eq!(reply.json["errors"][0]["field"], "if_revision");
            // Its id is unused, and a clash needs one that is not.
            self.last_event_id -= 1;
            self.counts.overtaken += 1;
            return;
        }
        let result = &self.acknowledge(endpoints, reply, &[])["results"][0];
        assert!(result["status"] == "applied" || tries > 1, "{result} at the first try");
        assert!(result["revision"].as_u64() > counter["revision"].as_u64(), "{result}");
        self.counts.increments += 1;
    }

    fn reuse_an_id(&mut self, endpoints: &Endpoints) {
        let Some(id) = (1..=self.last_event_id).choose(&mut self.random) else { return };
        let batch = [with(self.create(), json!({"id": id.to_string()}))];
        if let Some(reply) = self.send(endpoints, &batch) {
            assert_eq!(reply.expect(409)["errors"][0]["field"], "id", "{batch:?}");
            self.counts.clashes += 1;
        }
    }

    /// Without event ids, nothing but the log's own condition keeps a resent commit single.
    fn write_once(&mut self, endpoints: &Endpoints) {
        let batch = vec![self.create(), self.create()];
        match self.send(endpoints, &batch) {
            Some(reply) => drop(self.acknowledge(endpoints, reply, &batch)),
            None => self.model.doubtful.push(batch),
        }
    }

    fn be_refused(&mut self, endpoints: &Endpoints) {
        let batch = [self.change(&self.model.clone()), event("token.deleted", "never-created")];
        if let Some(reply) = self.send(endpoints, &batch) {
            assert_eq!(reply.expect(404)["errors"].as_array().unwrap().len(), 1, "{batch:?}");
            self.counts.refused += 1;
        }
    }

    fn read(&mut self, endpoints: &Endpoints) {
        let active = self.model.tokens.iter().filter(|(_, token)| !token.is_archived);
        let Some((id, token)) = active.choose(&mut self.random) else { return };
        let (id, data) = (id.clone(), token.data);
        if let Some(found) = self.get(endpoints, &id) {
            assert_eq!(found["data"], data, "a stale read of {id}");
            self.counts.reads += 1;
        }
    }

    fn get(&mut self, endpoints: &Endpoints, id: &str) -> Option<Value> {
        let reply = self.pick(endpoints)?.try_send("GET", &format!("/vault/v1/tokens/{id}"), "");
        reply.ok().filter(|reply| reply.status != 503).map(Reply::ok)
    }

    fn pick(&mut self, endpoints: &Endpoints) -> Option<Http> {
        let endpoint = endpoints.pick(&mut self.random)?.key(&self.key);
        Some(endpoint.header("vault-min-position", &self.position.to_string()))
    }

    /// Also gives the number of tries.
    fn send_until_answered(&mut self, endpoints: &Endpoints, batch: &[Value]) -> (Reply, u32) {
        let mut tries = 0;
        let reply = eventually("a write", || {
            tries += 1;
            self.send(endpoints, batch)
        });
        (reply, tries)
    }

    /// `None` if the batch may or may not be stored.
    fn send(&mut self, endpoints: &Endpoints, batch: &[Value]) -> Option<Reply> {
        // Not its latest position, so that a node that is behind must find that out by itself.
        let endpoint = self.pick(endpoints)?.header("vault-min-position", &self.key_position);
        let reply = endpoint.try_send("POST", "/vault/v1/events", json!(batch).to_string());
        let reply = reply.ok().filter(|reply| reply.status != 503);
        self.counts.unanswered += usize::from(reply.is_none());
        reply
    }

    fn acknowledge(&mut self, endpoints: &Endpoints, reply: Reply, batch: &[Value]) -> Value {
        assert_eq!(reply.status, 200, "{} for {batch:?}", reply.text);
        self.position = self.position.max(reply.json["position"].as_u64().unwrap());
        batch.iter().for_each(|event| self.model.apply(event));
        self.counts.events += batch.len();
        endpoints.count_acknowledgement();
        reply.json
    }

    fn change(&mut self, model: &Model) -> Value {
        let Some((id, token)) = model.tokens.iter().choose(&mut self.random) else {
            return self.create();
        };
        match self.random.random_range(0..10) {
            0..3 if model.tokens.len() < TOKENS_MAX => self.create(),
            0..4 => event("token.deleted", id),
            4..6 if token.is_archived => event("token.restored", id),
            4..6 => event("token.archived", id),
            6 => event("token.history_erased", id),
            _ => updated(id, model.fields(token.data + 1)),
        }
    }

    fn create(&mut self) -> Value {
        created(&self.fresh_id(), self.model.fields(self.serial))
    }

    fn fresh_event_id(&mut self) -> String {
        self.last_event_id += 1;
        self.last_event_id.to_string()
    }

    fn fresh_id(&mut self) -> String {
        self.serial += 1;
        format!("{}-{}", self.model.owner, self.serial)
    }
}
