//! What one request touched. The vault notes it as it works, and the API makes it an audit entry.

use std::num::NonZeroU32;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use uuid::Uuid;

use super::audit_entry::{AuditEntry, random_id};
use super::id_list::IdList;
use super::{Change, Timestamp, Token};
use crate::domain::Text;

#[derive(Default)]
pub struct AuditScope {
    touched: Mutex<Touched>,
    /// What the API knows of a request that may write, before that begins.
    opening: Mutex<Option<AuditEntry>>,
    nonce: OnceLock<NonZeroU32>,
    warnings: Mutex<Vec<String>>,
}

/// How much a request had touched at some point.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    tokens: usize,
    objects: usize,
    revealed_tokens: usize,
    deleted: usize,
    revealed_objects: usize,
}

/// Held from before a write until its entry is recorded.
pub type Unrecorded = Arc<()>;

/// A count of the request's application that this node must share before it answers.
#[derive(Clone, Copy, PartialEq)]
pub struct Drawn {
    pub guesser: Uuid,
    pub count: u64,
    pub limit: u32,
}

#[derive(Default)]
struct Touched {
    token_ids: IdList,
    object_ids: IdList,
    revealed_ids: IdList,
    deleted_ids: IdList,
    revealed_objects: usize,
    revealed: bool,
    /// The id that its commits give for its entry.
    write: Option<(Uuid, Unrecorded)>,
    drawn: Vec<Drawn>,
    alarms: Vec<Alarm>,
    is_charged: bool,
    is_dry_run: bool,
}

/// Each gets an entry of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Alarm {
    ManyGuesses,
    GuessLimit,
}

impl AuditScope {
    pub fn open(&self, entry: AuditEntry) {
        *self.opening.lock() = Some(entry);
    }

    /// The entry of a write that is about to be decided, with the id that its final entry will have.
    pub fn begin_write(&self, unrecorded: Unrecorded) -> AuditEntry {
        let (id, _) = *self.touched.lock().write.get_or_insert_with(|| (random_id(), unrecorded));
        let entry = self.opening.lock().clone().unwrap_or_else(|| AuditEntry::new("write", 200));
        AuditEntry { id, time: Timestamp::now(), ..entry }
    }

    /// It tells this request from others.
    pub fn nonce(&self) -> NonZeroU32 {
        *self.nonce.get_or_init(rand::random)
    }

    pub fn has_written(&self) -> bool {
        self.touched.lock().write.is_some()
    }

    pub fn token(&self, id: &str) {
        self.touched.lock().token_ids.push(id);
    }

    /// For the token of an event that is being stored.
    pub fn changed_token(&self, id: &str, change: Change) {
        self.token(id);
        if change == Change::TokenDeleted {
            self.touched.lock().deleted_ids.push(id);
        }
    }

    pub fn token_and_objects(&self, token: &Token<impl Text>) {
        let mut touched = self.touched.lock();
        touched.token_ids.push(&token.id);
        token.object_ids().for_each(|id| touched.object_ids.push(id));
    }

    pub fn object(&self, id: &str) {
        self.touched.lock().object_ids.push(id);
    }

    /// The reply will hold plaintext, so it must wait for its audit entry.
    pub fn reveal(&self) {
        self.touched.lock().revealed = true;
    }

    pub fn reveal_token(&self, id: &str) {
        let mut touched = self.touched.lock();
        touched.revealed = true;
        if touched.revealed_ids.iter().next_back() != Some(id) {
            touched.revealed_ids.push(id);
        }
    }

    pub fn reveal_object(&self) {
        let mut touched = self.touched.lock();
        (touched.revealed, touched.revealed_objects) = (true, touched.revealed_objects + 1);
    }

    /// How many tokens and objects the reply holds in plain.
    pub fn reveals(&self) -> usize {
        let touched = self.touched.lock();
        touched.revealed_ids.len() + touched.revealed_objects
    }

    /// Else its entry would read as that of the real thing.
    pub fn dry_run(&self) {
        self.touched.lock().is_dry_run = true;
    }

    pub fn raise(&self, alarm: Alarm) {
        let alarms = &mut self.touched.lock().alarms;
        alarms.extend(Some(alarm).filter(|_| !alarms.contains(&alarm)));
    }

    pub fn take_alarms(&self) -> Vec<Alarm> {
        std::mem::take(&mut self.touched.lock().alarms)
    }

    /// The reply will say so, in any API. The text must fit a header.
    pub fn warn(&self, warning: String) {
        let all = &mut *self.warnings.lock();
        all.extend(Some(warning).filter(|warning| !all.contains(warning)));
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().clone()
    }

    pub fn draw(&self, drawn: Drawn) {
        let all = &mut self.touched.lock().drawn;
        all.extend(Some(drawn).filter(|_| !all.contains(&drawn)));
    }

    pub fn has_drawn(&self) -> bool {
        !self.touched.lock().drawn.is_empty()
    }

    pub fn take_drawn(&self) -> Vec<Drawn> {
        std::mem::take(&mut self.touched.lock().drawn)
    }

    /// Whether the request has yet to pay for its query. One that starts again pays only once.
    pub fn take_charge(&self) -> bool {
        !std::mem::replace(&mut self.touched.lock().is_charged, true)
    }

    pub fn mark(&self) -> Mark {
        let touched = self.touched.lock();
        Mark {
            tokens: touched.token_ids.len(),
            objects: touched.object_ids.len(),
            revealed_tokens: touched.revealed_ids.len(),
            deleted: touched.deleted_ids.len(),
            revealed_objects: touched.revealed_objects,
        }
    }

    /// Forgets the ids of a decision that was discarded.
    pub fn rewind(&self, mark: Mark) {
        let mut touched = self.touched.lock();
        touched.token_ids.truncate(mark.tokens);
        touched.object_ids.truncate(mark.objects);
        touched.revealed_ids.truncate(mark.revealed_tokens);
        touched.deleted_ids.truncate(mark.deleted);
        touched.revealed_objects = mark.revealed_objects;
    }

    /// Keep what it gives until the entry is recorded.
    #[must_use]
    pub fn fill(&self, entry: &mut AuditEntry) -> Option<Unrecorded> {
        let touched = std::mem::take(&mut *self.touched.lock());
        (entry.token_ids, entry.object_ids) =
            (touched.token_ids.distinct(), touched.object_ids.distinct());
        if touched.is_dry_run {
            entry.operation += " (dry run)";
        }
        entry.deleted_ids = touched.deleted_ids.distinct();
        entry.revealed = touched.revealed && entry.status < 300;
        if entry.revealed {
            entry.revealed_ids = touched.revealed_ids.distinct();
        }
        let (id, unrecorded) = touched.write?;
        entry.id = id;
        Some(unrecorded)
    }
}
