//! A vault as plain lists, and the random events that change it.
//!
//! It shares no rule with the product, and looks an object's expiry up where the product copies it.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;
use serde_json::{Value, json};

use super::time;

pub const KINDS: [&str; 5] = ["card", "gift_card", "bank", "social_security_number", "token"];
/// Each with its brand as a card. The first two end alike.
pub const NUMBERS: [(&str, &str); 3] = [
    ("5123450000000008", "mastercard"),
    ("4000000000040008", "visa"),
    ("4508750015741019", "visa"),
];
pub const CARD_EXPIRIES: [(u32, u32); 3] = [(2029, 12), (2030, 1), (2031, 6)];
pub const WORDS: [&str; 3] = ["Gold", "gold", "Zoë"];
pub const KEYS: [&str; 2] = ["plan", "team"];
pub const CONTAINERS: [&str; 4] = ["/pci/", "/pci/high/", "/shop-1/", "/shop-12/eu/"];
pub const COLLECTIONS: [&str; 2] = ["people", "staff"];
pub const OBJECTS: [&str; 6] = ["o1", "o2", "o3", "o4", "o5", "o6"];
pub const IDS: u32 = 150;
/// Stands for no expiry, since it is later than any.
pub const NEVER: i64 = i64::MAX;

#[derive(Default, Clone)]
pub struct Model {
    pub now: i64,
    /// Oldest first.
    pub tokens: Vec<Token>,
    /// The expiry of each collection's objects.
    pub objects: BTreeMap<(&'static str, &'static str), i64>,
}

#[derive(Clone)]
pub struct Token {
    pub id: String,
    pub secret: Secret,
    pub is_pci: bool,
    pub containers: BTreeSet<&'static str>,
    pub metadata: BTreeMap<&'static str, &'static str>,
    pub records: Vec<Record>,
    pub created: Stamp,
    pub modified: Option<Stamp>,
}

#[derive(Clone, Copy)]
pub struct Secret {
    pub kind: &'static str,
    /// A place in `NUMBERS`, `CARD_EXPIRIES` and `WORDS`.
    pub pick: usize,
}

#[derive(Clone)]
pub struct Record {
    pub collection: &'static str,
    pub object: Option<&'static str>,
    pub subtenant: Option<&'static str>,
    pub tags: BTreeSet<&'static str>,
    expires: i64,
    archived: i64,
}

#[derive(Clone, Copy)]
pub struct Stamp {
    pub at: i64,
    /// Which of the producers.
    pub by: usize,
}

impl Model {
    pub fn record_expiry(&self, record: &Record) -> i64 {
        let object = record.object.map_or(NEVER, |id| self.objects[&(record.collection, id)]);
        record.expires.min(record.archived).min(object)
    }

    pub fn expiry(&self, token: &Token) -> i64 {
        token.records.iter().map(|record| self.record_expiry(record)).max().unwrap()
    }

    /// Makes a valid event, and applies it.
    pub fn step(&mut self, rng: &mut StdRng, by: usize) -> Value {
        let stamp = Stamp { at: self.now - rng.random_range(0..20), by };
        let id = format!("t{}", rng.random_range(0..IDS));
        let object = self.objects.keys().copied().choose(rng);
        let mut event = match (self.tokens.iter().position(|token| token.id == id), object) {
            (_, Some(object)) if rng.random_bool(0.08) => self.change_object(rng, object),
            (None, _) => self.create(rng, id, stamp),
            (Some(at), _) => self.change_token(rng, at, stamp),
        };
        for record in self.tokens.iter().flat_map(|token| &token.records) {
            if let Some(id) = record.object {
                self.objects.entry((record.collection, id)).or_insert(NEVER);
            }
        }
        event["occurred_at"] = json!(time(stamp.at));
        event
    }

    fn create(&mut self, rng: &mut StdRng, id: String, created: Stamp) -> Value {
        let token = Token {
            id,
            secret: Secret { kind: one(rng, &KINDS), pick: rng.random_range(0..3) },
            is_pci: rng.random(),
            containers: [one(rng, &CONTAINERS), one(rng, &CONTAINERS)].into(),
            metadata: some(rng, &KEYS).into_iter().map(|key| (key, one(rng, &WORDS))).collect(),
            records: vec![Record::random(rng, self.now)],
            created,
            modified: None,
        };
        let event = token.creation(&token.records[0]);
        self.tokens.push(token);
        event
    }

    fn change_token(&mut self, rng: &mut StdRng, at: usize, stamp: Stamp) -> Value {
        let restored = |it: &Record| self.record_expiry(&Record { archived: NEVER, ..it.clone() });
        let can_restore = self.tokens[at].records.iter().any(|record| restored(record) > self.now);
        let (token, new) = (&mut self.tokens[at], Record::random(rng, self.now));
        token.modified = Some(stamp);
        let tie = |record: &Record| (record.collection, record.object, record.subtenant);
        let can_share = token.is_pci && token.records.iter().all(|old| tie(old) != tie(&new));
        let mut event = json!({"token_id": token.id});
        let kind = match rng.random_range(0..12) {
            0..5 if can_share => {
                token.records.push(new.clone());
                return token.creation(&new);
            }
            5 => {
                for record in token.records.iter_mut().filter(|record| record.archived == NEVER) {
                    record.archived = stamp.at;
                }
                "token.archived"
            }
            6 if can_restore => {
                token.records.iter_mut().for_each(|record| record.archived = NEVER);
                "token.restored"
            }
            7 => {
                self.tokens.remove(at);
                "token.deleted"
            }
            _ => {
                event["token"] = token.patch(rng, new);
                event["for_all_owners"] = true.into();
                "token.updated"
            }
        };
        event["type"] = kind.into();
        event
    }

    fn change_object(&mut self, rng: &mut StdRng, key: (&'static str, &'static str)) -> Value {
        let (collection, id) = key;
        if rng.random_bool(0.2) {
            self.objects.remove(&key);
            for token in &mut self.tokens {
                token.records.retain(|old| (old.collection, old.object) != (collection, Some(id)));
            }
            self.tokens.retain(|token| !token.records.is_empty());
            return json!({"type": "object.deleted", "collection": collection, "object_id": id});
        }
        let expiry = random_expiry(rng, self.now);
        self.objects.insert(key, expiry);
        json!({
            "type": "object.updated", "collection": collection, "object_id": id,
            "object": {"expires_at": expiry_json(expiry)},
        })
    }
}

impl Token {
    pub fn tags(&self) -> BTreeSet<&'static str> {
        self.records.iter().flat_map(|record| record.tags.clone()).collect()
    }

    fn creation(&self, record: &Record) -> Value {
        let mut token = json!({
            "type": self.secret.kind, "data": self.secret.data(),
            "strategy": if self.is_pci { "pci" } else { "randomized" },
            "containers": self.containers, "metadata": self.metadata, "tags": record.tags,
            "collection": record.collection, "object_id": record.object,
            "subtenant": record.subtenant, "expires_at": expiry_json(record.expires),
        });
        if self.secret.kind == "token" {
            token["search_indexes"] = json!(["{{ data }}"]);
        }
        json!({"type": "token.created", "token_id": self.id, "token": token})
    }

    /// Changes one thing, and gives the merge patch for it.
    fn patch(&mut self, rng: &mut StdRng, new: Record) -> Value {
        let is_shared = self.records.len() > 1;
        let records = self.records.iter_mut();
        match rng.random_range(0..7) {
            0 => {
                self.secret.pick = rng.random_range(0..3);
                json!({"data": self.secret.data()})
            }
            1 => {
                self.containers = [one(rng, &CONTAINERS)].into();
                json!({"containers": self.containers})
            }
            2 => {
                let (key, value) = (one(rng, &KEYS), maybe(rng, &WORDS));
                self.metadata.remove(key);
                self.metadata.extend(value.map(|value| (key, value)));
                json!({"metadata": {key: value}})
            }
            3 => {
                records.for_each(|record| record.tags.clone_from(&new.tags));
                json!({"tags": new.tags})
            }
            4 => {
                records.for_each(|record| record.subtenant = new.subtenant);
                json!({"subtenant": new.subtenant})
            }
            5 if !is_shared => {
                records.for_each(|old| (old.collection, old.object) = (new.collection, new.object));
                json!({"collection": new.collection, "object_id": new.object})
            }
            _ => {
                records.for_each(|record| record.expires = new.expires);
                json!({"expires_at": expiry_json(new.expires)})
            }
        }
    }
}

impl Secret {
    pub fn ssn(self) -> String {
        format!("123-45-{}", self.last4())
    }

    pub fn last4(self) -> &'static str {
        &NUMBERS[self.pick].0[12..]
    }

    pub fn data(self) -> Value {
        let ((number, _), (year, month)) = (NUMBERS[self.pick], CARD_EXPIRIES[self.pick]);
        match self.kind {
            "card" => json!({"number": number, "expiration_month": month, "expiration_year": year}),
            "gift_card" => json!({"number": number}),
            "bank" => json!({"routing_number": "021000322", "account_number": number}),
            "token" => WORDS[self.pick].into(),
            _ => self.ssn().into(),
        }
    }
}

impl Record {
    fn random(rng: &mut StdRng, now: i64) -> Self {
        Self {
            collection: one(rng, &COLLECTIONS),
            object: maybe(rng, &OBJECTS),
            subtenant: maybe(rng, &KEYS),
            tags: some(rng, &WORDS).into_iter().collect(),
            expires: random_expiry(rng, now),
            archived: NEVER,
        }
    }
}

pub fn one<T: Copy>(rng: &mut StdRng, items: &[T]) -> T {
    *items.choose(rng).unwrap()
}

pub fn some<T: Copy>(rng: &mut StdRng, items: &[T]) -> Vec<T> {
    items.iter().copied().filter(|_| rng.random_bool(0.4)).collect()
}

pub fn expiry_json(expiry: i64) -> Value {
    json!((expiry != NEVER).then(|| time(expiry)))
}

fn maybe<T: Copy>(rng: &mut StdRng, items: &[T]) -> Option<T> {
    rng.random_bool(0.7).then(|| one(rng, items))
}

fn random_expiry(rng: &mut StdRng, now: i64) -> i64 {
    if rng.random() { NEVER } else { now + rng.random_range(-5..40) }
}
