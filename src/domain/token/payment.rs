//! What a payment gateway knows about a token.

use serde::{Deserialize, Serialize};

use super::Token;
use crate::domain::data::main_number;
use crate::protocol::{PaymentStatus, Timestamp, TokenType};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Payment {
    pub status: PaymentStatus,
    pub last_used: Option<Timestamp>,
    /// Stored without the checksum test.
    pub unverified: bool,
}

impl Token {
    /// Whether it has a new number or expiry, to which a verdict on `old` no longer applies.
    pub fn renews(&self, old: &Self) -> bool {
        let identity = |token: &Self| {
            let data = token.data_value();
            // A one-way token has only the hash of its value.
            let hash = token.derived.value.filter(|_| token.data.is_none());
            let number = main_number(token.kind, &data).map(|number| number.replace('-', ""));
            (token.derived.account, hash, number.map_or(data, Into::into))
        };
        let expiry = self.derived.card_expiry;
        identity(self) != identity(old) || (expiry.is_some() && expiry != old.derived.card_expiry)
    }

    /// What a payment needs beside the number: a card's expiry, or a gift card's PIN.
    pub fn payment_detail(&self) -> Option<String> {
        match self.kind {
            TokenType::GiftCard => self.data_value()["pin"].as_str().map(str::to_owned),
            _ => self.derived.card_expiry.map(|month| month.to_string()),
        }
    }
}
