//! What one request touched. The vault notes it as it works, and the API makes it an audit entry.

use parking_lot::Mutex;

use super::Token;
use super::audit_entry::AuditEntry;
use super::id_list::IdList;

#[derive(Default)]
pub struct AuditScope(Mutex<Touched>);

/// How many ids a trail had at some point.
#[derive(Clone, Copy, Default)]
pub struct Mark(usize, usize);

#[derive(Default)]
struct Touched {
    token_ids: IdList,
    object_ids: IdList,
    revealed: bool,
    met_guess_limit: bool,
    is_charged: bool,
}

impl AuditScope {
    pub fn token(&self, id: &str) {
        self.0.lock().token_ids.push(id);
    }

    pub fn token_and_objects(&self, token: &Token) {
        self.token_of(&token.id, token.object_ids());
    }

    pub fn token_of<'a>(&self, id: &str, object_ids: impl IntoIterator<Item = &'a str>) {
        let mut touched = self.0.lock();
        touched.token_ids.push(id);
        object_ids.into_iter().for_each(|id| touched.object_ids.push(id));
    }

    pub fn object(&self, id: &str) {
        self.0.lock().object_ids.push(id);
    }

    /// The reply will hold plaintext, so it must wait for its audit entry.
    pub fn reveal(&self) {
        self.0.lock().revealed = true;
    }

    pub fn guess_limit(&self) {
        self.0.lock().met_guess_limit = true;
    }

    pub fn met_guess_limit(&self) -> bool {
        self.0.lock().met_guess_limit
    }

    /// Whether the request has yet to pay for its query. One that starts again pays only once.
    pub fn take_charge(&self) -> bool {
        !std::mem::replace(&mut self.0.lock().is_charged, true)
    }

    pub fn mark(&self) -> Mark {
        let touched = self.0.lock();
        Mark(touched.token_ids.len(), touched.object_ids.len())
    }

    /// Forgets the ids of a decision that was discarded.
    pub fn rewind(&self, Mark(tokens, objects): Mark) {
        let mut touched = self.0.lock();
        touched.token_ids.truncate(tokens);
        touched.object_ids.truncate(objects);
    }

    pub fn fill(&self, entry: &mut AuditEntry) {
        let Touched { token_ids, object_ids, revealed, .. } = std::mem::take(&mut *self.0.lock());
        (entry.token_ids, entry.object_ids) = (token_ids.distinct(), object_ids.distinct());
        entry.revealed = revealed && entry.status < 300;
    }
}
