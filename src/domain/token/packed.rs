//! A patch that waits for the writer, with its JSON as text.

use crate::domain::json::Json;
use crate::protocol::event::TokenFields;

pub struct PackedFields {
    /// Without `data` and `mask`.
    pub rest: TokenFields,
    data: Option<Json>,
    mask: Option<Json>,
}

impl PackedFields {
    pub fn of(fields: &mut TokenFields) -> Self {
        let (data, mask) = (fields.data.take(), fields.mask.take());
        let packed = Self {
            rest: fields.clone(),
            data: data.as_ref().map(Json::new),
            mask: mask.as_ref().map(Json::new),
        };
        (fields.data, fields.mask) = (data, mask);
        packed
    }

    pub fn unpack(&self) -> TokenFields {
        let (data, mask) =
            (self.data.as_ref().map(Json::value), self.mask.as_ref().map(Json::value));
        TokenFields { data, mask, ..self.rest.clone() }
    }
}
