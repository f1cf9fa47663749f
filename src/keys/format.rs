//! The encoding of an entity, beneath its seal.
//!
//! Format 1 is the entity in bincode, which is positional. Format 2 is the same bytes and then the
//! entity's additions as JSON, so an optional field that comes later needs no further format.
//! Format 3 is format 2 under another ordinal's key, and names that slot before its nonce.

use super::Plaintext;
use crate::backend::codec;
use crate::domain::{Entity, Error, Ordinal, Result};

pub const VERSION: u8 = 3;
const UNDER_OWN_KEY: u8 = 2;
pub const HEADER_BYTES_MAX: usize = 1 + size_of::<Ordinal>();

pub fn write_header(ordinal: Ordinal, slot: Ordinal, out: &mut Vec<u8>) {
    if slot == ordinal {
        out.push(UNDER_OWN_KEY);
    } else {
        out.push(VERSION);
        out.extend(slot.to_be_bytes());
    }
}

/// The version, the slot of the key, and what follows them.
pub fn read_header(ordinal: Ordinal, sealed: &[u8]) -> (u8, Ordinal, &[u8]) {
    match *sealed {
        [VERSION, a, b, c, d, ref rest @ ..] => {
            (VERSION, Ordinal::from_be_bytes([a, b, c, d]), rest)
        }
        [version, ref rest @ ..] => (version, ordinal, rest),
        [] => (0, ordinal, sealed),
    }
}

/// The slot of the key that opens this state of an entity.
pub fn key_slot(ordinal: Ordinal, sealed: &[u8]) -> Ordinal {
    read_header(ordinal, sealed).1
}

pub fn encode_entity(entity: &Entity) -> Result<Vec<u8>> {
    codec::encode(&(entity, entity.additions()?))
}

pub fn decode_entity(bytes: &[u8]) -> Result<Entity> {
    let (mut entity, additions): (Entity, String) = codec::decode(bytes)?;
    entity.set_additions(&additions).map(|()| entity).map_err(|_| newer())
}

pub fn decode_version(version: u8, bytes: &[u8]) -> Result<Entity> {
    match version {
        1 => codec::decode(bytes).map(|mut entity| {
            match &mut entity {
                Entity::Token(token) => token.mend_first_format(),
                Entity::Application(application) => application.mend_first_format(),
                _ => {}
            }
            entity
        }),
        UNDER_OWN_KEY | VERSION => decode_entity(bytes),
        _ => Err(newer()),
    }
}

pub fn upgraded(version: u8, encoded: Plaintext) -> Result<Plaintext> {
    if matches!(version, UNDER_OWN_KEY | VERSION) {
        return Ok(encoded);
    }
    encode_entity(&decode_version(version, &encoded)?).map(Plaintext::from)
}

fn newer() -> Error {
    Error::internal("a newer tokenvault wrote this entity; upgrade this node")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::application::{Application, ApplicationKind, GuessLimit};
    use crate::domain::{Stamp, Timestamp};

    #[test]
    fn additions_are_kept_and_unknown_ones_stop_the_reader() {
        let stamp = Stamp { at: Timestamp::now(), by: uuid::Uuid::nil() };
        let mut application = Application::new("shop", ApplicationKind::Private, stamp);
        application.added.guess_limit = GuessLimit::Off;
        let entity = Entity::from(application);
        let limit = |entity| Application::try_from(entity).unwrap().added.guess_limit;

        let (first, second) = (codec::encode(&entity).unwrap(), encode_entity(&entity).unwrap());
        assert_eq!(limit(decode_version(1, &first).unwrap()), GuessLimit::default());
        assert_eq!(limit(decode_version(2, &second).unwrap()), GuessLimit::Off);

        let later = codec::encode(&(&entity, r#"{"allowed_networks":[]}"#)).unwrap();
        assert_eq!(decode_version(2, &later).err(), Some(newer()));
        assert_eq!(decode_version(4, &second).err(), Some(newer()));
    }
}
