//! Payment sessions: account details that wait, sealed, until a token is made from them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Account;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::data::account_identifier;
use crate::domain::data::bins::BinTable;
use crate::domain::data::brand::Brand;
use crate::domain::text::is_digits;
use crate::domain::{Error, Missing, Result, Timestamp};
use crate::vault::{
    Edit, MaskedAccount, Reader, SESSION_SAVED_AS, SESSION_WITH_ACCOUNT, Vault, masked_account,
};
use serde_json::Value;

const SESSION_LIFE: Duration = Duration::from_secs(30 * 60);
const MEMO: &str = "session";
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
    /// `None` if the session has no details, or the caller may see none.
    pub fn account(&self, caller: &Caller, bins: &BinTable) -> Option<MaskedAccount> {
        let (kind, data) = (self.account.kind?, self.account.data.clone());
        let brand = data.get("number").and_then(Value::as_str).map(Brand::of);
        Some(masked_account(kind, data, brand, caller.session_masking(kind)?, bins))
    }

    pub fn is_id(text: &str) -> bool {
        text.strip_prefix(ID_PREFIX).is_some_and(|rest| is_digits(rest, ID_DIGITS..=ID_DIGITS))
    }
}

pub fn session_of(reader: &Reader<'_>, id: &str) -> Result<Session> {
    let held: Option<Held> = reader.recall(&[MEMO, &owner(reader.caller)?, id])?;
    Ok(held.ok_or(Missing::Session)?.view(id))
}

pub async fn create_session(vault: &Vault, caller: &Caller) -> Result<Session> {
    let number = rand::random_range(0..10_u128.pow(ID_DIGITS as u32));
    let id = format!("{ID_PREFIX}{number:0ID_DIGITS$}");
    vault
        .write(caller, move |edit| {
            let expires_at = edit.now().plus(SESSION_LIFE);
            hold(edit, &id, &Held { account: Account::default(), version: 0, expires_at })
        })
        .await
}

pub async fn update_session(
    vault: &Vault,
    caller: &Caller,
    id: String,
    version: Option<u32>,
    details: Account,
) -> Result<Session> {
    vault
        .write(caller, move |edit| {
            let mut held = session(edit, &id)?.at_version(version)?;
            held.account.overlay(&details);
            held.version += 1;
            hold(edit, &id, &held)
        })
        .await
}

pub(super) fn session(edit: &Edit<'_, '_>, id: &str) -> Result<Held> {
    edit.recall(&[MEMO, &owner(edit.caller)?, id])?.ok_or(Missing::Session.into())
}

/// The token's number may change while the session lasts.
pub(super) fn note_saved(edit: &mut Edit<'_, '_>, id: &str, token_id: &str) -> Result<()> {
    let (name, held) = ([MEMO, &owner(edit.caller)?, id], session(edit, id)?);
    edit.remember_labelled(&name, &[&[SESSION_SAVED_AS, token_id]], &held, Some(held.expires_at))
}

fn hold(edit: &mut Edit<'_, '_>, id: &str, held: &Held) -> Result<Session> {
    let Account { kind, data } = &held.account;
    let account = kind.and_then(|kind| account_identifier(kind, &data.clone().into()));
    let account = account.map(|it| hex::encode(edit.blinder().digest(Subject::Account, &[&it])));
    let (name, label) =
        ([MEMO, &owner(edit.caller)?, id], account.as_deref().map(|it| [SESSION_WITH_ACCOUNT, it]));
    edit.remember_labelled(
        &name,
        label.as_ref().map(|it| &it[..]).as_slice(),
        held,
        Some(held.expires_at),
    )?;
    Ok(held.view(id))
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
    caller.refuse_session().map(|()| caller.application.id.to_string())
}
