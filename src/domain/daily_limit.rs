//! How many wrong guesses and reveals an application may have in a day. `access` counts them.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

/// BIN and last four leave 1,000 cards, which then take ten days to try.
const MISSES_DEFAULT: u32 = 100;
const OFF: &str = "off";

/// From the strictest up. In JSON it is a number, or `"off"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum DailyLimit {
    Of(u32),
    #[default]
    Off,
}

/// Of distinct misses, for each visible part.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(transparent)]
pub struct GuessLimit(pub DailyLimit);

impl DailyLimit {
    pub fn daily(self) -> Option<u32> {
        if let Self::Of(count) = self { Some(count) } else { None }
    }
}

impl Default for GuessLimit {
    fn default() -> Self {
        Self(DailyLimit::Of(MISSES_DEFAULT))
    }
}

impl Serialize for DailyLimit {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Of(count) => out.serialize_u32(*count),
            Self::Off => out.serialize_str(OFF),
        }
    }
}

impl<'de> Deserialize<'de> for DailyLimit {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let given = Value::deserialize(input)?;
        match given.as_u64().map(u32::try_from) {
            Some(Ok(count @ 1..)) => Ok(Self::Of(count)),
            _ if given == OFF => Ok(Self::Off),
            _ => Err(de::Error::custom("expected a whole number from 1 up, or \"off\"")),
        }
    }
}
