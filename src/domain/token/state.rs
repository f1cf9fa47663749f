//! What a token brings along from another vault, beyond the fields of a create.

use itertools::Itertools;

use super::patch::{check_copies, check_tags, label};
use super::{Record, Strategy, Token, Untrusted};
use crate::domain::limits::RECORDS_MAX;
use crate::domain::text::check_count;
use crate::domain::{Error, Result, Stamp, collection};
use crate::protocol::state::{RecordState, TokenState};

impl Token {
    /// `None` if the fields of a create say everything.
    pub fn state(&self) -> Option<TokenState> {
        let is_plain = matches!(&self.records[..], [only]
            if only.archived_at.is_none() && only.created_at == self.created.at);
        let state = TokenState {
            modified_at: self.modified.map(|stamp| stamp.at),
            unverified: self.payment.unverified,
            untrusted: self.added.untrusted.iter().flat_map(|it| it.sources.clone()).collect(),
            records: (0..self.records.len())
                .filter(|_| !is_plain)
                .map(|at| self.state_of(at))
                .collect(),
        };
        (state != TokenState::default()).then_some(state)
    }

    pub fn take_state(&mut self, state: TokenState) -> Result<()> {
        self.modified = state.modified_at.map(|at| Stamp { at, ..self.created });
        let own = self.own_sources();
        let sources =
            own.into_iter().filter(|it| state.untrusted.contains(it)).unique().collect_vec();
        let untrusted = Untrusted { author: None, sources, is_mixed: false };
        self.added.untrusted = Some(untrusted).filter(|it| !it.sources.is_empty());
        if state.records.is_empty() {
            return Ok(());
        }
        let may_be_shared = self.strategy.shares_ids() || self.strategy == Strategy::Deterministic;
        check_count("records", state.records.len(), if may_be_shared { RECORDS_MAX } else { 1 })?;
        check_copies(state.records.iter().flat_map(|record| &record.tags), 1)?;
        for (at, record) in state.records.iter().enumerate().filter(|_| state.records.len() > 1) {
            let givers = &mut self.added.givers;
            givers
                .metadata
                .add(at, record.gave_metadata.iter().filter(|it| self.metadata.contains_key(*it)));
            givers
                .containers
                .add(at, record.gave_containers.iter().filter(|it| self.containers.contains(it)));
        }
        let record = |(at, state)| {
            Record::of_state(state, self.strategy).map_err(|it| it.under(&format!("records[{at}]")))
        };
        self.records = state.records.into_iter().enumerate().map(record).try_collect()?;
        Ok(())
    }

    fn state_of(&self, place: usize) -> RecordState {
        let (record, givers) = (self.records[place].clone(), &self.added.givers);
        RecordState {
            collection: record.collection,
            object_id: record.object_id,
            subtenant: record.subtenant,
            tags: record.tags,
            created_at: record.created_at,
            expires_at: record.expires_at,
            archived_at: record.archived_at,
            gave_metadata: givers.metadata.of(place).cloned().collect(),
            gave_containers: givers.containers.of(place).cloned().collect(),
        }
    }
}

impl Record {
    fn of_state(state: RecordState, strategy: Strategy) -> Result<Self> {
        collection::check_name("collection", &state.collection)?;
        if strategy == Strategy::Pointer && state.object_id.is_none() {
            return Err(Error::invalid("object_id", "is required for a pointer token"));
        }
        Ok(Self {
            collection: state.collection,
            object_id: label("object_id", state.object_id)?,
            subtenant: label("subtenant", state.subtenant)?,
            tags: check_tags(state.tags)?,
            created_at: state.created_at,
            expires_at: state.expires_at,
            archived_at: state.archived_at,
            object_expires_at: None,
        })
    }
}
