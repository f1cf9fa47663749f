//! Noting that tokens were used.

use std::time::Duration;

use crate::access::Caller;
use crate::domain::{Change, Ordinal, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::Vault;

/// Each note is an event, with the token's whole state.
const NOTED_EVERY: Duration = Duration::from_hours(24);

pub fn is_use_due(token: &Token, now: Timestamp) -> bool {
    token.payment.last_used.is_none_or(|last| last.plus(NOTED_EVERY) <= now)
}

impl Vault {
    /// It leaves `modified_at` alone, since no one has changed the tokens.
    pub async fn note_uses(&self, caller: &Caller, ordinals: Vec<Ordinal>) -> Result<()> {
        self.write(caller, move |edit| {
            edit.for_each(ordinals.iter().copied(), |edit, token: Stored<Token>| {
                let now = edit.now();
                if is_use_due(&token.value, now) {
                    edit.change_token(&token, Change::Used, now, |it| {
                        it.payment.last_used = Some(now)
                    })?;
                }
                Ok(())
            })
        })
        .await
    }
}
