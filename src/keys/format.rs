//! The encoding of an entity, beneath its seal.
//!
//! Version 1 is the entity in bincode, which is positional. Version 2 adds the entity's additions
//! as JSON, so an optional field that comes later needs no further version. Version 4 adds a
//! token's `Version` after those. Versions 3 and 5 are 2 and 4 under another ordinal's key, and
//! name that slot before their nonce.

use super::Plaintext;
use crate::backend::codec;
use crate::domain::{Entity, Error, Ordinal, Result};

pub const VERSION: u8 = 5;
const UNDER_OWN_KEY: u8 = 4;
/// The first byte of a token's encoding.
pub(super) const TOKEN_TAG: u8 = 0;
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
        [version @ (3 | VERSION), a, b, c, d, ref rest @ ..] => {
            (version, Ordinal::from_be_bytes([a, b, c, d]), rest)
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
    codec::encode(&(entity, entity.additions()?, entity.version()))
}

pub fn decode_entity(bytes: &[u8]) -> Result<Entity> {
    let (mut entity, additions, version): (Entity, &str, _) = codec::decode(bytes)?;
    if let Entity::Token(token) = &mut entity {
        token.version = version;
    }
    with_additions(entity, additions)
}

pub fn decode_version(version: u8, bytes: &[u8]) -> Result<Entity> {
    let mut entity = match version {
        1 => codec::decode(bytes)?,
        2 | 3 => codec::decode(bytes).and_then(|(entity, added)| with_additions(entity, added))?,
        UNDER_OWN_KEY | VERSION => return decode_entity(bytes),
        _ => return Err(newer()),
    };
    match &mut entity {
        Entity::Token(token) if version == 1 => token.mend_first_format(),
        Entity::Application(application) => {
            application.take_side_from_name();
            if version == 1 {
                application.mend_first_format();
            }
        }
        _ => {}
    }
    Ok(entity)
}

pub fn upgraded(version: u8, mut encoded: Plaintext) -> Result<Plaintext> {
    match version {
        UNDER_OWN_KEY | VERSION => {}
        // It lacks only its `Version`. The byte fits where the seal's tag was, so nothing is copied.
        2 | 3 if encoded.first() == Some(&TOKEN_TAG) => encoded.push(0),
        _ => encoded = encode_entity(&decode_version(version, &encoded)?)?.into(),
    }
    Ok(encoded)
}

fn with_additions(mut entity: Entity, additions: &str) -> Result<Entity> {
    entity.set_additions(additions).map(|()| entity).map_err(|_| newer())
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

        let first = codec::encode(&entity).unwrap();
        let second = codec::encode(&(&entity, entity.additions().unwrap())).unwrap();
        let present = encode_entity(&entity).unwrap();
        assert_eq!(limit(decode_version(4, &present).unwrap()), GuessLimit::Off);
        assert_eq!(limit(decode_version(1, &first).unwrap()), GuessLimit::default());
        assert_eq!(limit(decode_version(2, &second).unwrap()), GuessLimit::Off);

        let later = codec::encode(&(&entity, r#"{"only_on_weekdays":true}"#)).unwrap();
        assert_eq!(decode_version(2, &later).err(), Some(newer()));
        assert_eq!(decode_version(6, &present).err(), Some(newer()));
    }
}
