//! Which entries of the audit trail a caller has asked for.

use foldhash::HashSet;

use crate::access::Caller;
use crate::domain::Timestamp;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::text::normalized;

/// So many are in most batches, and looking them up would only add to the reading.
const LOOKED_UP_IDS_MAX: usize = 1_000;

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

/// Its ids are normalised.
#[derive(Default)]
pub struct Related {
    pub token_ids: HashSet<String>,
    pub object_ids: HashSet<String>,
}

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

    /// Ids of which every match names one, if there are few such.
    pub fn ids(&self) -> Option<Vec<&str>> {
        let Related { token_ids, object_ids } = &self.related;
        let ids = [self.token.as_ref()?].into_iter().chain(token_ids).chain(object_ids);
        let are_few = token_ids.len() + object_ids.len() < LOOKED_UP_IDS_MAX;
        are_few.then(|| ids.map(String::as_str).collect())
    }
}

impl Related {
    pub fn has_token(&self, id: &str) -> bool {
        self.token_ids.contains(&*normalized(id))
    }

    pub fn has_object(&self, id: &str) -> bool {
        self.object_ids.contains(&*normalized(id))
    }

    /// An entry with no object is from before the token had one, or from a release that noted none.
    fn is_in(&self, entry: &AuditEntry) -> bool {
        entry.object_ids.iter().any(|id| self.has_object(id))
            || (entry.object_ids.is_empty() && entry.token_ids.iter().any(|id| self.has_token(id)))
    }
}
