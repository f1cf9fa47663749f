//! The encoding of an entity, beneath its seal.
//!
//! Version 1 is the entity in bincode, which is positional. Version 2 adds the entity's additions
//! as JSON, so an optional field that comes later needs no further version. Version 4 adds a
//! token's `Version` after those. Versions 3 and 5 are 2 and 4 under another ordinal's key, and
//! name that slot before their nonce. Version 6 is 5 after a rotation, and names the epoch too.

use super::{Plaintext, WholeToken};
use crate::backend::codec;
use crate::domain::data::stored_main_number;
use crate::domain::{Entity, Error, Ordinal, Result};
use crate::expression::is_short_number;

pub const VERSION: u8 = 6;
const UNDER_OWN_KEY: u8 = 4;
const UNDER_OTHER_KEY: u8 = 5;
/// The first byte of a token's encoding.
pub(super) const TOKEN_TAG: u8 = 0;
pub const HEADER_BYTES_MAX: usize = 1 + size_of::<Ordinal>() + size_of::<u32>();

/// What stands before the nonce.
pub struct Header {
    pub version: u8,
    pub slot: Ordinal,
    pub epoch: u32,
}

pub fn write_header(ordinal: Ordinal, slot: Ordinal, epoch: u32, out: &mut Vec<u8>) {
    let (version, numbers) = match (slot == ordinal, epoch) {
        (true, 0) => (UNDER_OWN_KEY, &[][..]),
        (false, 0) => (UNDER_OTHER_KEY, &[slot][..]),
        _ => (VERSION, &[slot, epoch][..]),
    };
    out.push(version);
    out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
}

/// Also gives what follows it.
pub fn read_header(ordinal: Ordinal, sealed: &[u8]) -> (Header, &[u8]) {
    let number = u32::from_be_bytes;
    let (version, slot, epoch, rest) = match *sealed {
        [VERSION, a, b, c, d, e, f, g, h, ref rest @ ..] => {
            (VERSION, number([a, b, c, d]), number([e, f, g, h]), rest)
        }
        [version @ (3 | UNDER_OTHER_KEY), a, b, c, d, ref rest @ ..] => {
            (version, number([a, b, c, d]), 0, rest)
        }
        [version, ref rest @ ..] => (version, ordinal, 0, rest),
        [] => (0, ordinal, 0, sealed),
    };
    (Header { version, slot, epoch }, rest)
}

/// The slot of the key that opens this state of an entity.
pub fn key_slot(ordinal: Ordinal, sealed: &[u8]) -> Ordinal {
    read_header(ordinal, sealed).0.slot
}

pub fn latest_epoch<'a>(sealed: impl Iterator<Item = &'a [u8]>) -> u32 {
    sealed.map(|it| read_header(0, it).0.epoch).max().unwrap_or(0)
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
        UNDER_OWN_KEY..=VERSION => return decode_entity(bytes),
        _ => return Err(newer()),
    };
    match &mut entity {
        Entity::Token(token) if version == 1 => token.mend_first_format(),
        Entity::Token(token) => token.hide_short_values(),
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
        UNDER_OWN_KEY..=VERSION => {}
        // It lacks only its `Version`. The byte fits where the seal's tag was, so nothing is copied.
        2 | 3 if encoded.first() == Some(&TOKEN_TAG) => {
            encoded.push(0);
            let number = WholeToken::read(&encoded)
                .and_then(|it| stored_main_number(it.shown.kind, str::from_utf8(it.data?).ok()?));
            if number.is_some_and(is_short_number) {
                encoded.pop();
                encoded = encode_entity(&decode_version(version, &encoded)?)?.into();
            }
        }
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
    use crate::domain::application::{Application, ApplicationKind, DailyLimit, GuessLimit};
    use crate::domain::{Stamp, Timestamp};

    #[test]
    fn additions_are_kept_and_unknown_ones_stop_the_reader() {
        let stamp = Stamp { at: Timestamp::now(), by: uuid::Uuid::nil() };
        let mut application = Application::new("shop", ApplicationKind::Private, stamp);
        application.added.guess_limit = GuessLimit(DailyLimit::Off);
        let entity = Entity::from(application);
        let limit = |entity| Application::try_from(entity).unwrap().added.guess_limit;

        let first = codec::encode(&entity).unwrap();
        let second = codec::encode(&(&entity, entity.additions().unwrap())).unwrap();
        let present = encode_entity(&entity).unwrap();
        assert_eq!(limit(decode_version(4, &present).unwrap()), GuessLimit(DailyLimit::Off));
        assert_eq!(limit(decode_version(1, &first).unwrap()), GuessLimit::default());
        assert_eq!(limit(decode_version(2, &second).unwrap()), GuessLimit(DailyLimit::Off));

        let later = codec::encode(&(&entity, r#"{"only_on_weekdays":true}"#)).unwrap();
        assert_eq!(decode_version(2, &later).err(), Some(newer()));
        assert_eq!(decode_version(7, &present).err(), Some(newer()));
    }
}
