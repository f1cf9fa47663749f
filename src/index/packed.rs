//! Stores a list of numbers as plain bytes, for `#[serde(with)]`. One number at a time is ten times slower.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Serialize, Deserialize)]
pub struct Packed(#[serde(with = "self")] pub Vec<u64>);

pub trait Number: Copy {
    fn pack(numbers: &[Self]) -> Vec<u8>;
    fn unpack(bytes: &[u8]) -> Vec<Self>;
}

macro_rules! numbers {
    ($($name:ty),*) => {$(
        impl Number for $name {
            fn pack(numbers: &[Self]) -> Vec<u8> {
                numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
            }

            fn unpack(bytes: &[u8]) -> Vec<Self> {
                bytes.as_chunks().0.iter().copied().map(Self::from_le_bytes).collect()
            }
        }
    )*};
}

numbers!(u32, u64, i64);

pub fn serialize<T: Number, S: Serializer>(numbers: &[T], out: S) -> Result<S::Ok, S::Error> {
    out.serialize_bytes(&T::pack(numbers))
}

pub fn deserialize<'de, T: Number, D: Deserializer<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    <&[u8]>::deserialize(input).map(T::unpack)
}
