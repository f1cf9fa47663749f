//! A commit of formats 1 and 2. These types are frozen.

use foldhash::HashSet;
use serde::Deserialize;

use super::{Commit, Entry, InboxPlace};
use crate::domain::blind::Digest;
use crate::domain::receipt::{Bare, Evidence, Receipt};
use crate::domain::{Change, Ordinal, Position, Sequence, TenantOrdinal, Timestamp};

#[derive(Deserialize)]
pub struct ReleasedCommit<'a> {
    recorded_at: Timestamp,
    next_ordinal: Ordinal,
    inbox_sequence: Sequence,
    #[serde(borrow)]
    entries: Vec<ReleasedEntry<'a>>,
}

#[derive(Deserialize)]
struct ReleasedEntry<'a> {
    tenant: TenantOrdinal,
    ordinal: Ordinal,
    change: Change,
    occurred_at: Timestamp,
    previous: Option<Position>,
    receipt: Option<Digest>,
    sealed: Option<&'a [u8]>,
}

impl<'a> ReleasedCommit<'a> {
    /// A receipt has only its id's hash, so what the commit says beside that becomes its evidence.
    pub fn upgrade(self, position: Position) -> Commit<&'a [u8]> {
        let Self { recorded_at, next_ordinal, inbox_sequence, entries } = self;
        let may_follow = |it: &&ReleasedEntry<'_>| {
            it.previous == Some(position) || it.change == Change::HistoryErased
        };
        let repeated: HashSet<_> = entries.iter().filter(may_follow).map(|it| it.ordinal).collect();
        let upgrade =
            |ReleasedEntry { tenant, ordinal, change, occurred_at, previous, receipt, sealed }| {
                let position = Some(position).filter(|_| !repeated.contains(&ordinal));
                let evidence = Evidence::Bare(Bare { change, occurred_at, next_ordinal, position });
                let receipts =
                    receipt.into_iter().map(|digest| Receipt { digest, evidence }).collect();
                Entry { tenant, ordinal, change, occurred_at, previous, receipts, sealed }
            };
        let entries = entries.into_iter().map(upgrade).collect();
        let inbox = InboxPlace { sequence: inbox_sequence, stored_by: None };
        Commit { entries, ..Commit::empty(recorded_at, next_ordinal, inbox) }
    }
}
