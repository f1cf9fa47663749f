//! A decision that is made off the writer, against a snapshot, and that the writer then adopts.
//!
//! A decision reads only its own tenant. So it still holds if nothing of that tenant has changed,
//! and then needs only new ordinals and a new position, since other tenants have taken those.

use foldhash::HashMap;

use super::Transaction;
use crate::domain::{Change, Ordinal, Position, Result, TenantOrdinal};
use crate::format::InboxPlace;
use crate::write::group::Pending;

pub(super) type Step = Box<dyn Fn(&mut Transaction<'_>, Shift) -> Result<()> + Send>;

pub struct Draft {
    events: Vec<Pending>,
    last_steps: Vec<Step>,
    /// Those that it was given.
    position: Position,
    ordinals: std::ops::Range<Ordinal>,
    /// Where the inbox stood, and where the draft leaves it.
    inbox: (InboxPlace, InboxPlace),
}

/// From the places that a draft was given to those that it gets.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    ordinals: (Ordinal, Ordinal),
    positions: (Position, Position),
}

impl Transaction<'_> {
    /// For a step that stores ordinals or positions. A draft runs it once those are final.
    pub fn finally(
        &mut self,
        step: impl Fn(&mut Transaction<'_>, Shift) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let Some(steps) = &mut self.last_steps else { return step(self, Shift::default()) };
        steps.push(Box::new(step));
        Ok(())
    }

    pub(in crate::write) fn draft<T>(
        mut self,
        decide: impl FnOnce(&mut Self) -> Result<T>,
    ) -> (Result<T>, Draft) {
        self.last_steps = Some(Vec::new());
        let (outcome, head) = (self.attempt(decide), &self.snapshot.head);
        let draft = Draft {
            position: self.position(),
            ordinals: head.next_ordinal..self.state.next_ordinal,
            inbox: (head.inbox, self.state.inbox),
            last_steps: self.last_steps.unwrap_or_default(),
            events: self.group.into_events(),
        };
        (outcome, draft)
    }

    /// Says whether the draft still held.
    pub(in crate::write) fn adopt(
        &mut self,
        draft: &Draft,
        tenants: [TenantOrdinal; 2],
    ) -> Result<bool> {
        let has_changed = |tenant: TenantOrdinal| {
            self.snapshot.has_changed_since(tenant, draft.position - 1)
                || self.group.events().iter().any(|event| event.entry.tenant == tenant)
        };
        let (before, after) = draft.inbox;
        if tenants.into_iter().any(has_changed)
            || (before != after && !self.advance_inbox(before.sequence, after))
        {
            return Ok(false);
        }
        let shift = Shift {
            ordinals: (
                draft.ordinals.start,
                self.take_ordinals(draft.ordinals.end.0 - draft.ordinals.start.0)?,
            ),
            positions: (draft.position, self.position()),
        };
        let mut records = HashMap::default();
        for mut event in draft.events.iter().cloned() {
            if event.entry.ordinal.is_recycled() && event.entry.change == Change::Created {
                records.insert(event.entry.ordinal, self.take_recycled()?);
            }
            let moved = |it| records.get(&it).copied().unwrap_or_else(|| shift.ordinal(it));
            (event.entry.ordinal, event.key) =
                (moved(event.entry.ordinal), moved(event.key.ordinal()).slot());
            event.entry.previous = event.entry.previous.map(|previous| shift.position(previous));
            self.push(event)?;
        }
        draft.last_steps.iter().try_for_each(|step| step(self, shift)).map(|()| true)
    }
}

impl Shift {
    pub fn ordinal(self, ordinal: Ordinal) -> Ordinal {
        let (from, to) = self.ordinals;
        if ordinal < from || ordinal.is_recycled() { ordinal } else { to + (ordinal.0 - from.0) }
    }

    pub fn position(self, position: Position) -> Position {
        let (from, to) = self.positions;
        if position == from { to } else { position }
    }
}
