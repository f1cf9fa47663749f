//! The half of a publish that needs no state, and so need not wait for earlier writes.

use super::ahead::{Ahead, Encoding};
use crate::access::Caller;
use crate::backend::background::Pacer;
use crate::backend::touch;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::data::Checksums;
use crate::domain::limits::{EVENTS_MAX, ID_CHARS_MAX};
use crate::domain::text::check_length;
use crate::domain::token::{Editor, PackedFields};
use crate::domain::{Error, Result, Timestamp, Token, json};
use crate::index::{HashedTerm, Lookup};
use crate::protocol::event::{Event, EventType, ObjectFields};
use crate::vault::Vault;
use crate::vault::tokens::Prepared;

const WRITES: &[Permission] =
    &[Permission::TokenCreate, Permission::TokenUpdate, Permission::TokenDelete];

/// The events of one request.
pub type Batch = Vec<Result<Checked>>;

pub struct Checked {
    pub id: Option<String>,
    pub receipt: Option<Lookup>,
    pub token_id: Option<String>,
    at: Timestamp,
    /// Whether its producer gave the time, or a new token already holds it.
    is_dated: bool,
    pub permission: Permission,
    /// An error waits here, because a duplicate is a duplicate whatever it carries.
    pub command: Result<Command>,
}

#[expect(clippy::large_enum_variant, reason = "most events are of the large one")]
pub enum Command {
    Create(Box<Token>),
    CreateAhead(Ahead),
    /// A token with a state from another vault. It joins no other.
    Adopt(Box<Token>),
    Update(Box<PackedFields>),
    Archive,
    Restore,
    Delete,
    EraseHistory,
    /// Without a patch, the object is deleted.
    Object {
        collection: String,
        id: String,
        patch: Option<ObjectFields>,
    },
}

impl Vault {
    /// Each of `events` is the JSON of one event.
    pub fn check_events(&self, caller: &Caller, events: &[impl AsRef<[u8]>]) -> Result<Batch> {
        caller.require_any(WRITES)?;
        if events.len() > EVENTS_MAX {
            return Err(Error::TooLarge(format!("a request may have {EVENTS_MAX} events at most")));
        }
        let (now, mut pacer, mut prepared) = (self.now(), Pacer::new(), Prepared::default());
        let (mut checked, mut encoding) =
            (Vec::with_capacity(events.len()), Encoding::new(events.len()));
        for text in events {
            pacer.step();
            let mut event = self.check_event(caller, text.as_ref(), now);
            if let Ok(Checked { command: Ok(command), .. }) = &mut event {
                if let Command::Create(token) | Command::Adopt(token) = command {
                    prepared.add(token)?;
                }
                let taken = std::mem::replace(command, Command::Delete);
                *command = self.work_ahead(caller, taken, &mut encoding)?;
            }
            budget::check()?;
            checked.push(event);
        }
        self.look_ahead(caller, &mut checked).map(|()| checked)
    }

    fn check_event(&self, caller: &Caller, text: &[u8], now: Timestamp) -> Result<Checked> {
        let mut event: Event = json::parse(text)?;
        if let Some(token) = &mut event.token {
            let source = json::Json::source_of(token.data.as_ref(), text, &["token", "data"])?;
            token.data_text = source.map(json::Json::into_text);
        }
        event.id.iter().try_for_each(|id| check_length("id", id, ID_CHARS_MAX))?;
        let editor = self.editor(caller, event.occurred_at.unwrap_or(now));
        let permission = match event.kind {
            EventType::TokenCreated => Permission::TokenCreate,
            EventType::TokenDeleted | EventType::TokenHistoryErased | EventType::ObjectDeleted => {
                Permission::TokenDelete
            }
            _ => Permission::TokenUpdate,
        };
        let digest = event.id.as_ref().map(|id| editor.blinder.digest(Subject::EventId, &[id]));
        Ok(Checked {
            is_dated: event.occurred_at.is_some() || permission == Permission::TokenCreate,
            command: Command::take_from(&mut event, editor),
            receipt: digest.map(HashedTerm::receipt).map(Lookup::new),
            id: event.id,
            token_id: event.token_id,
            at: editor.stamp.at,
            permission,
        })
    }
}

impl Checked {
    /// A batch may be held long after its check, and must not be dated before the writes that it follows.
    pub fn time(&self, decided_at: Timestamp) -> Timestamp {
        if self.is_dated { self.at } else { self.at.max(decided_at) }
    }

    /// What it holds beyond the length of its event.
    pub fn bytes(&self) -> usize {
        match &self.command {
            Ok(Command::CreateAhead(ahead)) => ahead.bytes(),
            Ok(Command::Create(token) | Command::Adopt(token)) => token.bytes(),
            _ => 0,
        }
    }

    /// Starts to bring it into this core's cache, since another made it.
    pub fn touch(&self) {
        self.id.iter().for_each(|id| touch(id.as_bytes()));
        if let Ok(Command::CreateAhead(ahead)) = &self.command {
            ahead.touch();
        }
    }
}

impl Command {
    fn take_from(event: &mut Event, editor: Editor<'_>) -> Result<Self> {
        event.check_shape()?;
        let mut fields = event.token.take().unwrap_or_default();
        Ok(match event.kind {
            EventType::TokenCreated => {
                let skips = event.state.as_ref().is_some_and(|state| state.unverified);
                let checksums = if skips { Checksums::Skip } else { editor.checksums };
                let id = event.token_id.clone().unwrap_or_default();
                let token = Editor { checksums, ..editor }.create(id, fields);
                let mut token = Box::new(token.map_err(|error| error.under("token"))?);
                let Some(state) = event.state.take() else { return Ok(Self::Create(token)) };
                event.token_id.as_ref().ok_or_else(|| Error::required("token_id"))?;
                token.take_state(state).map_err(|error| error.under("state"))?;
                Self::Adopt(token)
            }
            EventType::TokenUpdated => Self::Update(Box::new(PackedFields::of(&mut fields))),
            EventType::TokenArchived => Self::Archive,
            EventType::TokenRestored => Self::Restore,
            EventType::TokenDeleted => Self::Delete,
            EventType::TokenHistoryErased => Self::EraseHistory,
            EventType::ObjectUpdated | EventType::ObjectDeleted => Self::Object {
                collection: event.collection.take().unwrap_or_else(|| DEFAULT_COLLECTION.into()),
                id: event.object_id.take().unwrap_or_default(),
                patch: event.object.take(),
            },
        })
    }
}
