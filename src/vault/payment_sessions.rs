//! The labels of a gateway's payment sessions, by which an erasure ends them.

use super::Edit;
use crate::domain::{Result, Token};

pub const SESSION_WITH_ACCOUNT: &str = "session with account";
pub const SESSION_SAVED_AS: &str = "session saved as";

impl Edit<'_, '_> {
    /// Ends every merchant's sessions that hold this token's account, or that it was saved from.
    pub fn end_sessions_of(&mut self, token: &Token) -> Result<()> {
        let mut accounts = token.derived.account.iter().map(hex::encode);
        accounts.try_for_each(|account| self.forget_labelled(&[SESSION_WITH_ACCOUNT, &account]))?;
        self.forget_labelled(&[SESSION_SAVED_AS, &token.id])
    }
}
