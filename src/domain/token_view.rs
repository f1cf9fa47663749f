//! Reads and writes a client's view of a token without rounding a number.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::json::Json;
use crate::protocol::view::TokenView;

impl<'de> Deserialize<'de> for TokenView {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut view = Self::deserialize(input)?;
        view.data = view.data_json.as_deref().map(|text| Json::from(text).lossless_value());
        Ok(view)
    }
}

impl Serialize for TokenView {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, out)
    }
}
