//! The ids under which an event may have been applied before, and the hashes that tell whether it was.

use smallvec::SmallVec;

use crate::backend::codec;
use crate::domain::Result;
use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::receipt::{Check, Content, check_of};
use crate::index::{HashedTerm, Lookup};
use crate::protocol::event::Event;

pub const MESSAGE_ID_HEADER: &str = "Nats-Msg-Id";

/// How `import` and `export` start their ids, and how many hex digits follow.
const MADE_IDS: [(&str, usize); 2] = [("import-", 64), ("export-", 32)];

#[derive(Default)]
pub struct Identity {
    pub names: SmallVec<[Name; 1]>,
    /// `None` if the event has no name, or its outline is all of it.
    pub content: Option<Content>,
}

pub struct Name {
    pub lookup: Lookup,
    pub outline: Check,
    pub origin: Origin,
}

/// Who chose a name.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Producer,
    /// `import` or `export`. Such an id is a hash, so two events never have it by chance.
    File,
    /// It is the producer's id for the inbox message that holds the event.
    Message,
}

/// An event's place in an inbox message that has an id.
#[derive(Clone, Copy)]
pub struct InMessage<'a> {
    pub id: &'a str,
    pub index: usize,
    pub count: usize,
}

impl Identity {
    /// It leaves the event as it is.
    pub fn of(
        event: &mut Event,
        message: Option<InMessage<'_>>,
        blinder: Blinder<'_>,
    ) -> Result<Self> {
        let mut names = SmallVec::<[Name; 1]>::new();
        if let Some(id) = &event.id {
            let origin = if is_made(id) { Origin::File } else { Origin::Producer };
            let digest = blinder.digest(Subject::EventId, &[id]);
            names.push(Name::new(digest, origin, event, None, blinder)?);
        }
        if let Some(InMessage { id, index, count }) = message {
            let digest = blinder.digest(Subject::MessageId, &[id, &index.to_string()]);
            let rest = Some((count, event.id.as_deref()));
            names.push(Name::new(digest, Origin::Message, event, rest, blinder)?);
        }
        let (Some(name), Some(fields)) = (names.first(), &mut event.token) else {
            return Ok(Self { names, content: None });
        };
        // A row's id covers all of its columns, whichever of them an import keeps as metadata.
        let left_out = fields.metadata.take_if(|_| name.origin == Origin::File);
        let content = Content::of(fields, &event.state)?;
        fields.metadata = left_out.or(fields.metadata.take());
        Ok(Self { names, content: Some(content) })
    }
}

impl Name {
    /// The log holds this hash, so what goes into it never changes.
    fn new(
        digest: Digest,
        origin: Origin,
        event: &Event,
        message: Option<(usize, Option<&str>)>,
        blinder: Blinder<'_>,
    ) -> Result<Self> {
        let target = (&event.token_id, &event.collection, &event.object_id);
        let token = event.token.as_ref().map(|it| (it.kind, &it.collection, &it.object_id));
        let expiry = event.object.as_ref().and_then(|fields| fields.expires_at);
        let conditions = (event.if_revision, event.for_all_owners == Some(true));
        let outline = (event.kind, event.occurred_at, target, token, expiry, conditions);
        let bytes = codec::encode(&(digest, outline, message))?;
        Ok(Self {
            lookup: Lookup::new(HashedTerm::receipt(digest)),
            outline: check_of(&blinder.digest_of_bytes(Subject::Outline, &bytes)),
            origin,
        })
    }

    /// Where the request gives it.
    pub fn field(&self) -> &'static str {
        if self.origin == Origin::Message { MESSAGE_ID_HEADER } else { "id" }
    }
}

fn is_made(id: &str) -> bool {
    MADE_IDS.iter().any(|(start, digits)| {
        let hash = id.strip_prefix(start).unwrap_or_default();
        hash.len() == *digits && hash.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::TenantOrdinal;
    use crate::domain::blind::BlindKeys;

    #[test]
    fn the_hashes_never_change_since_the_log_holds_them() {
        let text = r#"{"id":"1","type":"token.updated","token_id":"t","if_revision":7,
            "occurred_at":"2030-01-01","token":{"type":"card"}}"#;
        let (keys, message) =
            (BlindKeys::new(b"index", b""), InMessage { id: "m", index: 0, count: 1 });
        let identity = Identity::of(
            &mut serde_json::from_str(text).unwrap(),
            Some(message),
            keys.of(TenantOrdinal::NONE),
        );
        let outlines = identity.unwrap().names.into_iter().map(|name| hex::encode(name.outline));
        assert_eq!(Vec::from_iter(outlines), ["7ae522e375b06928", "99a62673c7146b4d"]);
    }
}
