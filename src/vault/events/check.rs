//! The half of a publish that needs no state, and so need not wait for earlier writes.

use super::identity::{Identity, InMessage, MESSAGE_ID_HEADER};
use super::objects::{collection_of, object_of};
use crate::access::Caller;
use crate::backend::background::Pacer;
use crate::backend::touch;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, DEFAULT_COLLECTION};
use crate::domain::data::Checksums;
use crate::domain::limits::{EVENTS_MAX, ID_CHARS_MAX};
use crate::domain::object::Object;
use crate::domain::text::check_length;
use crate::domain::token::{Editor, Owners, PackedFields};
use crate::domain::{Denial, Error, Result, Timestamp, cloud_event, json};
use crate::protocol::event::{Event, EventType, ObjectFields};
use crate::vault::{PreparedToken, Preparer, Vault, deterministic_id, random_id};

const WRITES: &[Permission] =
    &[Permission::TokenCreate, Permission::TokenUpdate, Permission::TokenDelete];

/// The events of one request.
pub type Batch = Vec<Result<Checked>>;

pub struct Checked {
    pub id: Option<String>,
    pub identity: Identity,
    pub kind: EventType,
    pub token_id: Option<String>,
    pub if_revision: Option<u64>,
    pub occurred_at: Option<Timestamp>,
    checked_at: Timestamp,
    pub permission: Permission,
    /// An error waits here, because a repeat of an event that was valid once is still a duplicate.
    pub command: Result<Command>,
}

#[expect(clippy::large_enum_variant, reason = "most events are of the large one")]
pub enum Command {
    Create {
        token: PreparedToken,
        /// It has a state from another vault, and so joins no other token.
        is_adopted: bool,
    },
    Update(Box<PackedFields>, Owners),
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
    CreateObject(Box<Object>),
    CreateCollection(Box<Collection>),
}

impl Vault {
    /// Each of `events` is the JSON of one event. `message_id` is that of their inbox message.
    pub fn check_events(
        &self,
        caller: &Caller,
        events: &[impl AsRef<[u8]>],
        message_id: Option<&str>,
    ) -> Result<Batch> {
        caller.require_any(WRITES)?;
        message_id.iter().try_for_each(|id| check_length(MESSAGE_ID_HEADER, id, ID_CHARS_MAX))?;
        if events.len() > EVENTS_MAX {
            return Err(Error::TooLarge(format!("a request may have {EVENTS_MAX} events at most")));
        }
        let (now, mut pacer) = (self.now(), Pacer::new());
        let (mut checked, mut preparer) =
            (Vec::with_capacity(events.len()), self.preparer(caller, events.len()));
        for (index, text) in events.iter().enumerate() {
            pacer.step();
            let message = message_id.map(|id| InMessage { id, index, count: events.len() });
            let event = self.check_event(caller, text.as_ref(), message, now, &mut preparer);
            if let Ok(Checked { command: Err(error), .. }) = &event
                && error.ends_request()
            {
                return Err(error.clone());
            }
            budget::check()?;
            checked.push(event);
        }
        let (mut tokens, mut receipts) =
            (Vec::with_capacity(events.len()), Vec::with_capacity(3 * events.len()));
        for Checked { identity, command, .. } in checked.iter_mut().flatten() {
            receipts.extend(identity.names.iter_mut().map(|name| &mut name.lookup));
            if let Ok(Command::Create { token, .. }) = command {
                tokens.push(token);
            }
        }
        preparer.look_ahead(&self.follower.index.snapshot(), tokens, receipts).map(|()| checked)
    }

    fn check_event(
        &self,
        caller: &Caller,
        text: &[u8],
        message: Option<InMessage<'_>>,
        now: Timestamp,
        preparer: &mut Preparer<'_>,
    ) -> Result<Checked> {
        let text = &*cloud_event::as_event(text)?;
        let mut event: Event = json::parse(text)?;
        if let Some(token) = &mut event.token {
            let source = json::Json::source_of(token.data.as_ref(), text, &["token", "data"])?;
            token.data_text = source.map(json::Json::into_text);
        }
        event.id.iter().try_for_each(|id| check_length("id", id, ID_CHARS_MAX))?;
        // An id is kept for ever, and would stand in the way of the application's own.
        if caller.session.is_some() && (event.id.is_some() || message.is_some()) {
            let cause = "cannot give an event an id; use BT-IDEMPOTENCY-KEY on POST /tokens";
            return Err(Denial::Session(cause).into());
        }
        let editor = self.editor(caller, event.occurred_at.unwrap_or(now));
        let permission = match event.kind {
            EventType::TokenCreated | EventType::ObjectCreated | EventType::CollectionCreated => {
                Permission::TokenCreate
            }
            EventType::TokenDeleted | EventType::TokenHistoryErased | EventType::ObjectDeleted => {
                Permission::TokenDelete
            }
            _ => Permission::TokenUpdate,
        };
        Ok(Checked {
            identity: Identity::of(&mut event, message, editor.blinder)?,
            command: Command::take_from(&mut event, editor, preparer),
            id: event.id,
            kind: event.kind,
            token_id: event.token_id,
            if_revision: event.if_revision,
            occurred_at: event.occurred_at,
            checked_at: now,
            permission,
        })
    }
}

impl Checked {
    /// A batch may be held long after its check, and must not be dated before the writes that it follows.
    pub fn time(&self, decided_at: Timestamp) -> Timestamp {
        // A new token already holds its time.
        let is_new = self.kind == EventType::TokenCreated;
        let now = if is_new { self.checked_at } else { self.checked_at.max(decided_at) };
        self.occurred_at.unwrap_or(now)
    }

    /// What it holds beyond the length of its event.
    pub fn bytes(&self) -> usize {
        match &self.command {
            Ok(Command::Create { token, .. }) => token.bytes(),
            _ => 0,
        }
    }

    /// Starts to bring it into this core's cache, since another made it.
    pub fn touch(&self) {
        self.id.iter().for_each(|id| touch(id.as_bytes()));
        if let Ok(Command::Create { token, .. }) = &self.command {
            token.encoded.touch();
        }
    }
}

impl Command {
    fn take_from(
        event: &mut Event,
        editor: Editor<'_>,
        preparer: &mut Preparer<'_>,
    ) -> Result<Self> {
        event.check_shape()?;
        let mut fields = event.token.take().unwrap_or_default();
        Ok(match event.kind {
            EventType::TokenCreated => {
                let skips = event.state.as_ref().is_some_and(|state| state.unverified);
                let checksums = if skips { Checksums::Skip } else { editor.checksums };
                let id = event.token_id.clone().unwrap_or_default();
                let token = Editor { checksums, ..editor }.create(id, fields);
                let (mut token, is_adopted) =
                    (token.map_err(|error| error.under("token"))?, event.state.is_some());
                if let Some(state) = event.state.take() {
                    event.token_id.as_ref().ok_or_else(|| Error::required("token_id"))?;
                    token.take_state(state).map_err(|error| error.under("state"))?;
                }
                if token.id.is_empty() {
                    token.id = deterministic_id(&token, editor.blinder).unwrap_or_else(random_id);
                }
                preparer.make_room(&token)?;
                let token = preparer.prepare(token)?;
                budget::hold(token.bytes())?;
                Self::Create { token, is_adopted }
            }
            EventType::TokenUpdated => {
                let owners =
                    if event.for_all_owners == Some(true) { Owners::All } else { Owners::One };
                Self::Update(Box::new(PackedFields::of(&mut fields)), owners)
            }
            EventType::ObjectCreated => {
                Self::CreateObject(Box::new(object_of(event, editor.stamp.at)?))
            }
            EventType::CollectionCreated => {
                Self::CreateCollection(Box::new(collection_of(event, editor.stamp.at)?))
            }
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
