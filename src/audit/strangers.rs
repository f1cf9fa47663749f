//! Counts the requests that have no valid key. Anyone can send those, so they must not fill the trail.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::domain::audit_entry::AuditEntry;

const PERIOD: Duration = Duration::from_mins(1);
/// Each takes two entries in a period.
const KINDS_MAX: usize = 16;
const OTHER_KINDS: &str = "other requests";

/// The operation, the status and the source.
type Kind = (String, u16, Option<String>);

#[derive(Default)]
pub struct Strangers {
    since: Option<Instant>,
    /// The entry that counts the repeats of each kind. It has the time of the first.
    repeats: BTreeMap<Kind, Option<AuditEntry>>,
}

impl Strangers {
    /// The first of its kind in a period is to be stored at once, without its caller's notes.
    pub fn count(&mut self, entry: AuditEntry) -> Option<AuditEntry> {
        self.since.get_or_insert_with(Instant::now);
        let mut kind = (entry.operation, entry.status, entry.source);
        if self.repeats.len() >= KINDS_MAX && !self.repeats.contains_key(&kind) {
            kind = (OTHER_KINDS.to_owned(), entry.status, None);
        }
        let first = || AuditEntry { source: kind.2.clone(), ..AuditEntry::new(&kind.0, kind.1) };
        match self.repeats.get_mut(&kind) {
            Some(Some(repeats)) => repeats.count = repeats.count.saturating_add(1),
            Some(none) => *none = Some(first()),
            None => {
                self.repeats.insert(kind.clone(), None);
                return Some(first());
            }
        }
        None
    }

    pub fn is_due(&self) -> bool {
        self.since.is_some_and(|since| since.elapsed() >= PERIOD)
    }

    /// Ends the period.
    pub fn take(&mut self) -> impl Iterator<Item = AuditEntry> + use<> {
        std::mem::take(self).repeats.into_values().flatten()
    }
}
