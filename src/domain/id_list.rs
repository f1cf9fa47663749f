//! Ids end to end in one buffer. A page or a batch notes many, and each would else be an allocation.

use bytes::Bytes;
use itertools::Itertools;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::text::normalized;

/// It is sent as a list of texts. In a store, each UUID takes 16 bytes, and the order is lost.
#[derive(Clone, Default)]
pub struct IdList {
    text: String,
    ends: Vec<usize>,
}

impl IdList {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + DoubleEndedIterator {
        self.ends.iter().enumerate().map(|(at, end)| &self.text[self.start_of(at)..*end])
    }

    /// However its accents are composed, since those make no other id.
    pub fn contains(&self, wanted: &str) -> bool {
        let wanted = normalized(wanted);
        self.iter().any(|id| normalized(id) == wanted)
    }

    pub fn push(&mut self, id: &str) {
        self.text.push_str(id);
        self.ends.push(self.text.len());
    }

    pub fn truncate(&mut self, count: usize) {
        self.ends.truncate(count);
        self.text.truncate(self.start_of(self.len()));
    }

    pub fn split_off(&mut self, count: usize) -> Self {
        let rest = self.iter().skip(count).collect();
        self.truncate(count);
        rest
    }

    pub fn retain(&mut self, keeps: impl Fn(&str) -> bool) {
        *self = self.iter().filter(|id| keeps(id)).collect();
    }

    /// Sorted, and without repeats.
    pub fn distinct(self) -> Self {
        if self.len() < 2 {
            return self;
        }
        let (text, ends) = (String::with_capacity(self.text.len()), Vec::with_capacity(self.len()));
        let mut distinct = Self { text, ends };
        self.iter().sorted_unstable().dedup().for_each(|id| distinct.push(id));
        distinct
    }

    fn start_of(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| self.ends[before])
    }
}

impl<'a> FromIterator<&'a str> for IdList {
    fn from_iter<I: IntoIterator<Item = &'a str>>(ids: I) -> Self {
        let mut list = Self::default();
        ids.into_iter().for_each(|id| list.push(id));
        list
    }
}

impl Serialize for IdList {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() {
            return out.collect_seq(self.iter());
        }
        let (mut uuids, mut others) = (Vec::with_capacity(self.text.len() / 2), Vec::new());
        for id in self.iter() {
            match packed(id) {
                Some(uuid) => uuids.extend_from_slice(uuid.as_bytes()),
                None => others.push(id),
            }
        }
        (Bytes::from(uuids), others).serialize(out)
    }
}

impl<'de> Deserialize<'de> for IdList {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (uuids, others) = match input.is_human_readable() {
            true => (Bytes::new(), Vec::<String>::deserialize(input)?),
            false => Deserialize::deserialize(input)?,
        };
        let mut list: Self = others.iter().map(String::as_str).collect();
        for uuid in uuids.as_chunks().0 {
            list.push(
                Uuid::from_bytes(*uuid).hyphenated().encode_lower(&mut Uuid::encode_buffer()),
            );
        }
        Ok(if others.is_empty() || uuids.is_empty() { list } else { list.distinct() })
    }
}

/// `None` unless the id is a UUID in its usual spelling, which its bytes give back.
pub fn packed(id: &str) -> Option<Uuid> {
    let is_usual = id.len() == Hyphenated::LENGTH
        && !id.bytes().fold(false, |any, it| any | it.is_ascii_uppercase());
    Uuid::try_parse(id).ok().filter(|_| is_usual)
}
