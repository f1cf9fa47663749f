//! How many wrong guesses an application may make. `access` counts them.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

/// BIN and last four leave 1,000 cards, which then take ten days to try.
const MISSES_DEFAULT: u32 = 100;
const OFF: &str = "off";

/// From the strictest up. In JSON it is a number, or `"off"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum GuessLimit {
    /// Distinct misses a day, for each visible part.
    Misses(u32),
    Off,
}

impl Default for GuessLimit {
    fn default() -> Self {
        Self::Misses(MISSES_DEFAULT)
    }
}

impl Serialize for GuessLimit {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Misses(count) => out.serialize_u32(*count),
            Self::Off => out.serialize_str(OFF),
        }
    }
}

impl<'de> Deserialize<'de> for GuessLimit {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let given = Value::deserialize(input)?;
        match given.as_u64().map(u32::try_from) {
            Some(Ok(count @ 1..)) => Ok(Self::Misses(count)),
            _ if given == OFF => Ok(Self::Off),
            _ => Err(de::Error::custom("expected a whole number from 1 up, or \"off\"")),
        }
    }
}
