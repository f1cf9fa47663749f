//! One producer. Nobody else touches its tokens, so it knows what every reply must be.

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

pub struct Client {
    pub model: Model,
    pub counts: Counts,
    random: StdRng,
    serial: u64,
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
}

impl Client {
    pub fn new(number: u64, seed: u64) -> Self {
        let model = Model { owner: format!("c{number}"), ..Model::default() };
        let random = StdRng::seed_from_u64(seed);
        Self { model, counts: Counts::default(), random, serial: 0, position: 0 }
    }

    pub fn work(&mut self, endpoints: &Endpoints, is_over: &AtomicBool) {
        while !is_over.load(Ordering::Relaxed) {
            match self.random.random_range(0..10) {
                _ if !endpoints.take_turn() => {}
                0 => self.write_once(endpoints),
                1 => self.be_refused(endpoints),
                2 => self.read(endpoints),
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
                with(event, json!({"id": self.fresh_id()}))
            })
            .collect();
        let mut tries = 0;
        let reply = eventually("a write", || {
            tries += 1;
            self.send(endpoints, &batch)
        });
        let statuses = each(&self.acknowledge(endpoints, reply, &batch)["results"], "status");
        let all = |wanted: &str| statuses.iter().all(|status| status == wanted);
        assert!(all("applied") || (all("duplicate") && tries > 1), "{statuses:?} at try {tries}");
        self.counts.duplicates += usize::from(all("duplicate"));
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
        let reply = endpoints.pick(&mut self.random).and_then(|endpoint| {
            let endpoint = endpoint.header("vault-min-position", &self.position.to_string());
            endpoint.try_send("GET", &format!("/vault/v1/tokens/{id}"), "").ok()
        });
        if let Some(reply) = reply.filter(|reply| reply.status != 503) {
            assert_eq!(reply.ok()["data"], token.data, "a stale read of {id}");
            self.counts.reads += 1;
        }
    }

    /// `None` if the batch may or may not be stored.
    fn send(&mut self, endpoints: &Endpoints, batch: &[Value]) -> Option<Reply> {
        let endpoint = endpoints.pick(&mut self.random)?;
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

    fn fresh_id(&mut self) -> String {
        self.serial += 1;
        format!("{}-{}", self.model.owner, self.serial)
    }
}
