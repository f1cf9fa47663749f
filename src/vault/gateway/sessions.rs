//! Payment sessions: account details that wait, sealed, until a token is made from them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Account;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::data::account_identifier;
use crate::domain::text::is_digits;
use crate::domain::{Error, Missing, Result, Timestamp, Token};
use crate::vault::{Edit, Reader, Vault};

const SESSION_LIFE: Duration = Duration::from_secs(30 * 60);
const MEMO: &str = "session";
const LABEL: &str = "session with account";
const SAVED_LABEL: &str = "session saved as";
const ID_PREFIX: &str = "SESSION";
const ID_DIGITS: usize = 28;

pub struct Session {
    pub id: String,
    /// Counts the updates.
    pub version: u32,
    pub(super) account: Account,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Held {
    pub account: Account,
    version: u32,
    expires_at: Timestamp,
}

impl Session {
    pub fn is_id(text: &str) -> bool {
        text.strip_prefix(ID_PREFIX).is_some_and(|rest| is_digits(rest, ID_DIGITS..=ID_DIGITS))
    }
}

impl Reader<'_> {
    pub fn session(&self, id: &str) -> Result<Session> {
        let held: Option<Held> = self.recall(&[MEMO, &owner(self.caller)?, id])?;
        Ok(held.ok_or(Missing::Session)?.view(id))
    }
}

impl Vault {
    pub async fn create_session(&self, caller: &Caller) -> Result<Session> {
        let number = rand::random_range(0..10_u128.pow(ID_DIGITS as u32));
        let id = format!("{ID_PREFIX}{number:0ID_DIGITS$}");
        self.write(caller, move |edit| {
            let expires_at = edit.now().plus(SESSION_LIFE);
            edit.hold(&id, &Held { account: Account::default(), version: 0, expires_at })
        })
        .await
    }

    pub async fn update_session(
        &self,
        caller: &Caller,
        id: String,
        version: Option<u32>,
        details: Account,
    ) -> Result<Session> {
        self.write(caller, move |edit| {
            let mut held = edit.session(&id)?.at_version(version)?;
            held.account.overlay(&details);
            held.version += 1;
            edit.hold(&id, &held)
        })
        .await
    }
}

impl Edit<'_, '_> {
    pub(super) fn session(&self, id: &str) -> Result<Held> {
        self.recall(&[MEMO, &owner(self.caller)?, id])?.ok_or(Missing::Session.into())
    }

    /// Ends every merchant's sessions that hold this token's account, or that it was saved from.
    pub(in crate::vault) fn end_sessions_of(&mut self, token: &Token) -> Result<()> {
        let mut accounts = token.derived.account.iter().map(hex::encode);
        accounts.try_for_each(|account| self.forget_labelled(&[LABEL, &account]))?;
        self.forget_labelled(&[SAVED_LABEL, &token.id])
    }

    /// The token's number may change while the session lasts.
    pub(super) fn note_saved(&mut self, id: &str, token_id: &str) -> Result<()> {
        let (name, held) = ([MEMO, &owner(self.caller)?, id], self.session(id)?);
        self.remember_labelled(&name, Some(&[SAVED_LABEL, token_id]), &held, Some(held.expires_at))
    }

    fn hold(&mut self, id: &str, held: &Held) -> Result<Session> {
        let Account { kind, data } = &held.account;
        let account = kind.and_then(|kind| account_identifier(kind, &data.clone().into()));
        let account =
            account.map(|it| hex::encode(self.blinder().digest(Subject::Account, &[&it])));
        let (name, label) =
            ([MEMO, &owner(self.caller)?, id], account.as_deref().map(|it| [LABEL, it]));
        self.remember_labelled(
            &name,
            label.as_ref().map(|it| &it[..]),
            held,
            Some(held.expires_at),
        )?;
        Ok(held.view(id))
    }
}

impl Held {
    pub(super) fn at_version(self, expected: Option<u32>) -> Result<Self> {
        if expected.is_some_and(|version| version != self.version) {
            let cause = "The session has been updated since it had this session.version";
            return Err(Error::conflict("", cause));
        }
        Ok(self)
    }

    fn view(&self, id: &str) -> Session {
        Session { id: id.to_owned(), version: self.version, account: self.account.clone() }
    }
}

/// A session is its merchant's alone, and only a merchant that may save has any.
fn owner(caller: &Caller) -> Result<String> {
    caller.require_any(&[Permission::TokenUpdate, Permission::TokenCreate])?;
    Ok(caller.application.id.to_string())
}
