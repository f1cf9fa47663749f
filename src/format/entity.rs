//! The encoding of an entity, beneath its seal.
//!
//! Version 1 is the entity in bincode, which is positional. Version 2 adds the entity's additions
//! as JSON, so an optional field that comes later needs no further version. Version 4 adds a
//! token's `Version` after those. Versions 3 and 5 are 2 and 4 under another ordinal's key, and
//! name that slot before their nonce. Version 6 is 5 after a rotation, and names the epoch too.
//! Version 7 is that of a recycled ordinal, and names its lap in place of the slot.

use serde::Deserialize;

use super::released_entities;
use crate::backend::codec;
use crate::domain::{Entity, Error, KeySlot, Ordinal, Result, Text};

pub const ENTITY_VERSION: u8 = 7;
const UNDER_OWN_KEY: u8 = 4;
const UNDER_OTHER_KEY: u8 = 5;
const IN_LATER_EPOCH: u8 = 6;
const RECYCLED: u8 = 7;
pub const HEADER_BYTES_MAX: usize = 1 + size_of::<Ordinal>() + size_of::<u32>();

/// What stands before the nonce.
pub struct Header {
    pub version: u8,
    pub slot: KeySlot,
    pub lap: u32,
    pub epoch: u32,
}

impl Header {
    pub fn new(ordinal: Ordinal, slot: KeySlot, lap: u32, epoch: u32) -> Self {
        let version = match (slot == ordinal.slot(), epoch) {
            _ if ordinal.is_recycled() => RECYCLED,
            (true, 0) => UNDER_OWN_KEY,
            (false, 0) => UNDER_OTHER_KEY,
            _ => IN_LATER_EPOCH,
        };
        Self { version, slot, lap, epoch }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let numbers = match self.version {
            UNDER_OWN_KEY => &[][..],
            UNDER_OTHER_KEY => &[self.slot.0],
            IN_LATER_EPOCH => &[self.slot.0, self.epoch],
            _ => &[self.lap, self.epoch],
        };
        out.push(self.version);
        out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
    }

    /// Also gives what follows it.
    pub fn read(ordinal: Ordinal, sealed: &[u8]) -> (Self, &[u8]) {
        let number = u32::from_be_bytes;
        let (version, slot, epoch, rest) = match *sealed {
            [version @ (IN_LATER_EPOCH | RECYCLED), a, b, c, d, e, f, g, h, ref rest @ ..] => {
                (version, number([a, b, c, d]), number([e, f, g, h]), rest)
            }
            [version @ (3 | UNDER_OTHER_KEY), a, b, c, d, ref rest @ ..] => {
                (version, number([a, b, c, d]), 0, rest)
            }
            [version, ref rest @ ..] => (version, ordinal.0, 0, rest),
            [] => (0, ordinal.0, 0, sealed),
        };
        let (slot, lap) = if version == RECYCLED { (ordinal.0, slot) } else { (slot, 0) };
        (Self { version, slot: KeySlot(slot), lap, epoch }, rest)
    }
}

/// The slot of the key that opens this state of an entity.
pub fn key_slot(ordinal: Ordinal, sealed: &[u8]) -> KeySlot {
    Header::read(ordinal, sealed).0.slot
}

pub fn latest_epoch<'a>(sealed: impl Iterator<Item = &'a [u8]>) -> u32 {
    sealed.map(|it| Header::read(Ordinal(0), it).0.epoch).max().unwrap_or(0)
}

pub fn encode_entity(entity: &Entity) -> Result<Vec<u8>> {
    codec::encode(&(entity, entity.additions()?, entity.version()))
}

/// With `&str`, a token borrows its texts.
#[inline]
pub fn decode_entity<'a, S: Text + Deserialize<'a>>(bytes: &'a [u8]) -> Result<Entity<S>> {
    let (mut entity, additions, version): (Entity<S>, &str, _) = codec::decode_unbounded(bytes)?;
    if let Entity::Token(token) = &mut entity {
        token.version = version;
    }
    entity.set_additions(additions).map(|()| entity).map_err(|_| newer())
}

/// Turns an encoding of any version into today's. It gives a new one if it cannot do that in place.
pub fn upgrade(version: u8, encoded: &mut Vec<u8>) -> Result<Option<Vec<u8>>> {
    // No additions, and no `Version`. These fit where the seal's tag was, so nothing is copied.
    match version {
        1 => encoded.extend([0, 0]),
        2 | 3 => encoded.push(0),
        UNDER_OWN_KEY..=ENTITY_VERSION => return Ok(None),
        _ => return Err(newer()),
    }
    if version > 1 && !released_entities::is_outdated(&decode_entity(encoded)?) {
        return Ok(None);
    }
    let mut entity = decode_entity(encoded)?;
    released_entities::mend(&mut entity, version);
    encode_entity(&entity).map(Some)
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

        let decode_version = |version, bytes: &Vec<u8>| {
            let mut bytes = bytes.clone();
            decode_entity::<String>(&upgrade(version, &mut bytes)?.unwrap_or(bytes))
        };
        let first = codec::encode(&entity).unwrap();
        let second = codec::encode(&(&entity, entity.additions().unwrap())).unwrap();
        let present = encode_entity(&entity).unwrap();
        assert_eq!(limit(decode_version(4, &present).unwrap()), GuessLimit(DailyLimit::Off));
        assert_eq!(limit(decode_version(1, &first).unwrap()), GuessLimit::default());
        assert_eq!(limit(decode_version(2, &second).unwrap()), GuessLimit(DailyLimit::Off));

        let later = codec::encode(&(&entity, r#"{"only_on_weekdays":true}"#)).unwrap();
        assert_eq!(decode_version(2, &later).err(), Some(newer()));
        assert_eq!(decode_version(8, &present).err(), Some(newer()));
    }
}
