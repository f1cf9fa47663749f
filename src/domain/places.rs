//! The numbers that say where something is. Each has a type, so that none can be given for another.

use std::borrow::Borrow;
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::ops::{self, Add, Sub};

use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident($raw:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $raw);

        impl Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(out)
            }
        }

        impl Add<$raw> for $name {
            type Output = Self;

            fn add(self, count: $raw) -> Self {
                Self(self.0 + count)
            }
        }

        impl Sub<$raw> for $name {
            type Output = Self;

            fn sub(self, count: $raw) -> Self {
                Self(self.0 - count)
            }
        }

        impl From<$raw> for $name {
            fn from(raw: $raw) -> Self {
                Self(raw)
            }
        }

        impl From<$name> for $raw {
            fn from(number: $name) -> Self {
                number.0
            }
        }
    )*};
}

numbers! {
    /// An entity's number in order of creation. Only those of records that expire are used again.
    Ordinal(u32);
    /// That of a tenant.
    TenantOrdinal(u32);
    /// That of an index's definition.
    IndexOrdinal(u32);
    /// A place in a key page. It is the entity's own number until its history is erased.
    KeySlot(u32);
    /// A commit's number in the vault's chain, from 1.
    Position(u64);
    /// A message's number in its store, from 1. In the log it runs ahead of the position after a foreign message.
    Sequence(u64);
}

pub type Ordinals = Set<Ordinal>;
pub type KeySlots = Set<KeySlot>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Set<T> {
    pub bits: RoaringBitmap,
    #[serde(skip)]
    of: PhantomData<T>,
}

impl Ordinal {
    /// As a cursor holds it, so that its length tells nothing.
    pub fn to_be_bytes(self) -> [u8; 4] {
        self.0.to_be_bytes()
    }

    pub fn from_be_bytes(bytes: [u8; 4]) -> Self {
        Self(u32::from_be_bytes(bytes))
    }

    pub fn tenant(self) -> TenantOrdinal {
        TenantOrdinal(self.0)
    }

    /// Above any that is given.
    pub const END: Self = Self(u32::MAX);

    /// Records that expire have the ordinals from here on, so that they use up no others.
    pub const FIRST_RECYCLED: Self = Self(3 << 30);

    pub fn is_recycled(self) -> bool {
        self >= Self::FIRST_RECYCLED
    }

    pub fn slot(self) -> KeySlot {
        KeySlot(self.0)
    }
}

impl KeySlot {
    /// The log names a slot by the ordinal that was spent on it.
    pub fn ordinal(self) -> Ordinal {
        Ordinal(self.0)
    }
}

impl IndexOrdinal {
    pub fn slot(self) -> KeySlot {
        KeySlot(self.0)
    }
}

impl TenantOrdinal {
    /// For what belongs to the whole vault.
    pub const NONE: Self = Self(0);

    pub fn ordinal(self) -> Ordinal {
        Ordinal(self.0)
    }
}

impl<T: From<u32> + Into<u32>> Set<T> {
    pub fn len(&self) -> u64 {
        self.bits.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bits.is_empty()
    }

    pub fn contains(&self, member: T) -> bool {
        self.bits.contains(member.into())
    }

    pub fn insert(&mut self, member: T) -> bool {
        self.bits.insert(member.into())
    }

    pub fn remove(&mut self, member: T) -> bool {
        self.bits.remove(member.into())
    }

    pub fn max(&self) -> Option<T> {
        self.bits.max().map(T::from)
    }

    pub fn since(&self, first: T) -> impl Iterator<Item = T> + use<'_, T> {
        self.bits.range(first.into()..).map(T::from)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = T> + use<'_, T> {
        self.bits.iter().map(T::from)
    }
}

impl<T> From<RoaringBitmap> for Set<T> {
    fn from(bits: RoaringBitmap) -> Self {
        Self { bits, of: PhantomData }
    }
}

impl<T: Into<u32>> FromIterator<T> for Set<T> {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        RoaringBitmap::from_iter(members.into_iter().map(T::into)).into()
    }
}

impl<T: From<u32>> IntoIterator for Set<T> {
    type Item = T;
    type IntoIter = std::iter::Map<roaring::bitmap::IntoIter, fn(u32) -> T>;

    fn into_iter(self) -> Self::IntoIter {
        self.bits.into_iter().map(T::from)
    }
}

impl<T: Into<u32>> Extend<T> for Set<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, members: I) {
        self.bits.extend(members.into_iter().map(T::into));
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $in_place:ident $assign:ident),*) => {$(
        impl<T> ops::$operator for &Set<T> {
            type Output = Set<T>;

            fn $method(self, other: Self) -> Set<T> {
                (&self.bits).$method(&other.bits).into()
            }
        }

        impl<T, R: Borrow<Self>> ops::$in_place<R> for Set<T> {
            fn $assign(&mut self, other: R) {
                self.bits.$assign(&other.borrow().bits);
            }
        }

        impl<T, R: Borrow<Self>> ops::$operator<R> for Set<T> {
            type Output = Self;

            fn $method(self, other: R) -> Self {
                self.bits.$method(&other.borrow().bits).into()
            }
        }
    )*};
}

operators!(BitAnd bitand BitAndAssign bitand_assign, BitOr bitor BitOrAssign bitor_assign, Sub sub SubAssign sub_assign);
