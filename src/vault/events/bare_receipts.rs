//! Judges a receipt of format 1 or 2, which says neither who sent its event nor what that held.
//!
//! Its commit and its token's present state tell much of both.

use super::check::{Checked, Command};
use super::identity::{Name, Origin};
use super::repeats::{Likeness, Sender, Verdict};
use crate::domain::json::merge_patch;
use crate::domain::receipt::Bare;
use crate::domain::text::normalized;
use crate::domain::token::{Editor, Owners, PackedFields, Record};
use crate::domain::{Change, Result, Token};
use crate::index::Stored;
use crate::protocol::event::EventType;
use crate::vault::Edit;

impl Edit<'_, '_> {
    /// `token` is the one to which the receipt's event applied, unless that is gone or was an object.
    pub fn judge_bare(
        &self,
        event: &Checked,
        name: &Name,
        bare: &Bare,
        token: Option<&Stored<Token>>,
    ) -> Result<Verdict> {
        let unchanged = token.filter(|stored| Some(stored.position) == bare.position);
        let stamp = match (unchanged, token) {
            // That event leaves no stamp.
            _ if bare.change == Change::HistoryErased => None,
            (Some(stored), _) => Some(stored.value.last_change()),
            (None, Some(stored)) if bare.change == Change::Created => Some(stored.value.created),
            _ => None,
        };
        let sender = match stamp.filter(|stamp| stamp.at == bare.occurred_at) {
            Some(stamp) if stamp.by == self.caller.application.id => Sender::Caller,
            None if self.caller.ordinal < bare.next_ordinal => Sender::Unknown,
            _ => Sender::Another,
        };
        let likeness = match unchanged {
            _ if name.origin == Origin::File => Likeness::SameOutline,
            _ if !self.fits_outline(event, bare, token)? => Likeness::OtherOutline,
            _ if !could_have_made(event, token)? => Likeness::OtherOutline,
            Some(stored) => self.compare_with(event, &stored.value)?,
            None => Likeness::SameOutline,
        };
        Ok(Verdict { sender, likeness, revision: unchanged.map(Stored::revision) })
    }

    fn fits_outline(
        &self,
        event: &Checked,
        bare: &Bare,
        token: Option<&Stored<Token>>,
    ) -> Result<bool> {
        let changes: &[Change] = match event.kind {
            EventType::TokenCreated => &[Change::Created],
            EventType::TokenUpdated | EventType::ObjectUpdated => &[Change::Updated],
            EventType::TokenArchived => &[Change::Archived],
            EventType::TokenRestored => &[Change::Restored],
            EventType::TokenDeleted => &[Change::TokenDeleted, Change::Deleted],
            EventType::ObjectDeleted => &[Change::Deleted],
            EventType::TokenHistoryErased => &[Change::HistoryErased],
            EventType::ObjectCreated | EventType::CollectionCreated => &[],
        };
        let is_its_token = match (token, &event.token_id) {
            (Some(stored), Some(id)) => stored.value.id == *id,
            (Some(_), None) => event.kind == EventType::TokenCreated,
            // A token that has the id now was not the receipt's, unless it came after that one's end.
            (None, Some(id)) => self.find_token(id)?.is_none_or(|now| {
                Some(now.position) == bare.position
                    || bare.position.is_none()
                    || now.ordinal >= bare.next_ordinal
            }),
            (None, None) => true,
        };
        Ok(is_its_token
            && changes.contains(&bare.change)
            && event.if_revision.is_none()
            && event.occurred_at.is_none_or(|at| at == bare.occurred_at))
    }

    /// `stored` is the state that the receipt's event left.
    fn compare_with(&self, event: &Checked, stored: &Token) -> Result<Likeness> {
        let is_same = match &event.command {
            Ok(Command::Create { token, .. }) => holds(stored, &token.token()?),
            Ok(Command::Update(patch, _)) => self.changes_nothing(stored, patch),
            _ => return Ok(Likeness::SameOutline),
        };
        Ok(Likeness::Compared { is_same })
    }

    fn changes_nothing(&self, stored: &Token, patch: &PackedFields) -> bool {
        let mut patch = patch.unpack();
        let data = patch.data.take().map(|changes| {
            let mut data = stored.data_value();
            merge_patch(&mut data, changes);
            data
        });
        let editor = Editor { owners: Owners::All, ..self.editor(self.now()) };
        editor
            .update(stored, &patch, data)
            .is_ok_and(|new| holds(stored, &new) && holds(&new, stored))
    }
}

/// A token keeps its type, and remembers its owners, however it changes.
fn could_have_made(event: &Checked, token: Option<&Stored<Token>>) -> Result<bool> {
    let Some(Stored { value: token, .. }) = token else { return Ok(true) };
    let fits = |sent: &Token| {
        let is_owner = |id| token.object_ids().any(|own| normalized(own) == normalized(id));
        sent.kind == token.kind
            && (sent.object_ids().all(|id| is_owner(id) || token.may_have_left(id))
                || token.object_ids().next().is_none())
    };
    Ok(match &event.command {
        Ok(Command::Create { token, .. }) => fits(&token.token()?),
        _ => true,
    })
}

/// Whether `stored` has all that `sent` has. A token that several creates share has more.
fn holds(stored: &Token, sent: &Token) -> bool {
    let has_record = |sent: &Record| {
        stored.records.iter().any(|record| {
            (&record.collection, &record.object_id) == (&sent.collection, &sent.object_id)
                && record.expires_at == sent.expires_at
                && sent.tags.iter().all(|tag| record.tags.contains(tag))
        })
    };
    let comparable = |token: &Token| token.data.as_ref().map(|it| it.comparable().into_owned());
    (stored.kind, stored.derived.value) == (sent.kind, sent.derived.value)
        && comparable(stored) == comparable(sent)
        && (stored.is_shared() || stored.expressions == sent.expressions)
        && (stored.is_shared() || stored.payment.status == sent.payment.status)
        && sent.containers.iter().all(|path| stored.containers.contains(path))
        && sent.metadata.iter().all(|(key, value)| stored.metadata.get(key) == Some(value))
        && sent.records.iter().all(has_record)
}
