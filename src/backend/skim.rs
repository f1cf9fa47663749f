//! Reads bincode field by field, borrowing what it needs and passing over the rest.
//!
//! Each method gives `None` if the bytes are not what it expects.

use serde::de::DeserializeOwned;
use serde::de::value::{Error, U32Deserializer};
use uuid::Uuid;

use crate::domain::Timestamp;

#[derive(Clone, Copy)]
pub struct Skim<'a>(pub &'a [u8]);

/// A list of texts, or a map's keys and values in turn.
#[derive(Clone, Copy)]
pub struct Texts<'a> {
    count: usize,
    rest: Skim<'a>,
}

/// Items of any other kind, each read when its turn comes.
#[derive(Clone)]
pub struct List<'a, T> {
    count: u64,
    rest: Skim<'a>,
    read: fn(&mut Skim<'a>) -> Option<T>,
}

impl<'a> Skim<'a> {
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        Some(match self.array::<1>()? {
            [small @ ..251] => small.into(),
            [251] => u16::from_le_bytes(self.array()?).into(),
            [252] => u32::from_le_bytes(self.array()?).into(),
            [253] => u64::from_le_bytes(self.array()?),
            _ => return None,
        })
    }

    #[inline]
    pub fn signed(&mut self) -> Option<i64> {
        self.number().map(|zigzag| (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    #[inline]
    pub fn time(&mut self) -> Option<Timestamp> {
        self.signed().map(Timestamp::from_micros)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*array)
    }

    /// Its bytes, which are not checked to be UTF-8.
    #[inline]
    pub fn text(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..length)
    }

    pub fn uuid(&mut self) -> Option<Uuid> {
        Uuid::from_slice(self.text()?).ok()
    }

    /// For an enum whose variants have no fields.
    #[inline]
    pub fn variant<T: DeserializeOwned>(&mut self) -> Option<T> {
        T::deserialize(U32Deserializer::<Error>::new(self.number()?.try_into().ok()?)).ok()
    }

    #[inline]
    pub fn optional<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<Option<T>> {
        if self.array()? == [0] { Some(None) } else { read(self).map(Some) }
    }

    #[inline]
    pub fn texts(&mut self) -> Option<Texts<'a>> {
        self.texts_of(1)
    }

    pub fn map(&mut self) -> Option<Texts<'a>> {
        self.texts_of(2)
    }

    #[inline]
    pub fn list<T>(&mut self, count: u64, read: fn(&mut Self) -> Option<T>) -> Option<List<'a, T>> {
        let list = List { count, rest: *self, read };
        (0..count).try_for_each(|_| read(self).map(drop)).map(|()| list)
    }

    #[inline]
    fn texts_of(&mut self, per_item: usize) -> Option<Texts<'a>> {
        let count = usize::try_from(self.number()?).ok()?.checked_mul(per_item)?;
        let texts = Texts { count, rest: *self };
        (0..count).try_for_each(|_| self.text().map(drop)).map(|()| texts)
    }
}

impl<'a> Iterator for Texts<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.count = self.count.checked_sub(1)?;
        self.rest.text()
    }
}

impl<T> List<'_, T> {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }
}

impl<T> Iterator for List<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.count = self.count.checked_sub(1)?;
        (self.read)(&mut self.rest)
    }
}
