//! Payment accounts as a gateway keeps them: by the tenant's strategies, and under its masking rules.

mod copies;
mod save;
mod sessions;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use save::{SaveAccount, save_account};
pub use sessions::{Session, create_session, session_of, update_session};

use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::{Missing, Result, Timestamp, Token, TokenType, security_code};
use crate::index::Stored;
use crate::vault::{Edit, Reader, Shown, Vault};

/// Some or all of an account, with `data` as its type of token spells it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    pub kind: Option<TokenType>,
    pub data: Map<String, Value>,
}

impl Account {
    /// Lays `newer` over these details, or replaces them if it is another kind of account.
    pub fn overlay(&mut self, newer: &Self) {
        if newer.kind.is_some() && self.kind.is_some() && newer.kind != self.kind {
            self.data.clear();
        }
        self.kind = newer.kind.or(self.kind);
        self.data.extend(newer.data.clone());
    }

    fn has_number(&self) -> bool {
        ["number", "account_number"].iter().any(|name| self.data.contains_key(*name))
    }

    fn has_code(&self) -> bool {
        ["pin", security_code::MEMBER].iter().any(|name| self.data.contains_key(*name))
    }

    fn of(token: &Token) -> Self {
        Self {
            kind: Some(token.kind),
            data: token.data_value().as_object().cloned().unwrap_or_default(),
        }
    }
}

pub fn account(reader: &Reader<'_>, id: &str) -> Result<Shown> {
    let stored = reader.stored_token(id)?;
    if !is_account(&stored.value, reader.now) {
        return Err(Missing::Token.into());
    }
    reader.show(Permission::TokenRead, stored)
}

pub async fn delete_account(vault: &Vault, caller: &Caller, id: String) -> Result<()> {
    vault
        .write(caller, move |edit| {
            let token = account_for(edit, Permission::TokenDelete, &id)?;
            edit.transaction.delete(token, edit.now())
        })
        .await
}

fn account_for(edit: &Edit<'_, '_>, permission: Permission, id: &str) -> Result<Stored<Token>> {
    Some(edit.token_for(permission, id)?)
        .filter(|stored| is_account(&stored.value, edit.now()))
        .ok_or(Missing::Token.into())
}

fn is_account(token: &Token, now: Timestamp) -> bool {
    token.derived.account.is_some() && token.is_active(now)
}
