//! Which entries of the audit trail a caller has asked for.

use foldhash::HashSet;
use memchr::memmem::Finder;

use crate::access::Caller;
use crate::domain::Timestamp;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::id_list::packed;

/// Searching a batch for more takes as long as decoding it.
const NEEDLES_MAX: usize = 32;

#[derive(Default)]
pub struct AuditFilter {
    /// A token's or an object's id.
    pub token: Option<String>,
    /// What belongs to the object with that id.
    pub related: Related,
    /// An application's name or id.
    pub application: Option<String>,
    /// The `sub` of a person's JWT.
    pub subject: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub revealed: Option<bool>,
    /// An operation to leave out.
    pub except: Option<String>,
}

#[derive(Default)]
pub struct Related {
    pub token_ids: HashSet<String>,
    pub object_ids: HashSet<String>,
}

/// Texts of which a batch with a match must hold one. Empty if there are no such.
pub struct Needles<'a>(Vec<Finder<'a>>);

impl AuditFilter {
    pub fn matches(&self, caller: &Caller, entry: &AuditEntry) -> bool {
        let is_application = |wanted: &String| {
            entry.application.as_ref() == Some(wanted)
                || wanted.parse().ok().is_some_and(|id| entry.application_id == Some(id))
        };
        let names = |id: &String| {
            entry.token_ids.contains(id)
                || entry.object_ids.contains(id)
                || (caller.is_of_tenant(entry.tenant.as_deref(), entry.time)
                    && self.related.is_in(entry))
        };
        caller.may_oversee(entry)
            && self.revealed.is_none_or(|wanted| self.is_revealed_in(entry) == wanted)
            && self.except.as_ref() != Some(&entry.operation)
            && self.token.iter().all(names)
            && self.application.iter().all(is_application)
            && (self.subject.is_none() || self.subject == entry.subject)
            && self.since.is_none_or(|since| entry.time >= since)
            && self.until.is_none_or(|until| entry.time < until)
    }

    /// One reply can hold some tokens in plain and others masked. The released formats do not say which.
    fn is_revealed_in(&self, entry: &AuditEntry) -> bool {
        let is_only_token =
            |id: &&String| entry.token_ids.contains(id) && !entry.object_ids.contains(id);
        let asked =
            self.token.as_ref().filter(is_only_token).filter(|_| !entry.revealed_ids.is_empty());
        asked.map_or(entry.revealed, |id| entry.revealed_ids.contains(id))
    }

    pub fn needles(&self) -> Needles<'_> {
        let Related { token_ids, object_ids } = &self.related;
        let others =
            token_ids.iter().chain(object_ids).filter(|id| self.token.as_ref() != Some(id));
        let are_few = token_ids.len() + object_ids.len() < NEEDLES_MAX;
        let ids = self.token.iter().chain(others).take_while(|_| are_few);
        let uuids =
            ids.clone().filter_map(|id| Some(Finder::new(packed(id)?.as_bytes()).into_owned()));
        // The released formats have every id as text.
        Needles(uuids.chain(ids.map(Finder::new)).collect())
    }
}

impl Related {
    /// An entry with no object is from before the token had one, or from a release that noted none.
    fn is_in(&self, entry: &AuditEntry) -> bool {
        entry.object_ids.iter().any(|id| self.object_ids.contains(id))
            || (entry.object_ids.is_empty()
                && entry.token_ids.iter().any(|id| self.token_ids.contains(id)))
    }
}

impl Needles<'_> {
    pub fn may_match(&self, encoded: &[u8]) -> bool {
        self.0.is_empty() || self.0.iter().any(|needle| needle.find(encoded).is_some())
    }
}
