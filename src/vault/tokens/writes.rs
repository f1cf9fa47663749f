//! Writes that answer with the token: with id aliases, deduplication and idempotency.

use std::sync::Arc;

use itertools::Itertools;
use serde_json::Value;

use super::ids::random_id;
use super::written::{Outcome, Written};
use crate::access::{Caller, Compared};
use crate::domain::application::Permission;
use crate::domain::event::TokenFields;
use crate::domain::tenant::Deduplication;
use crate::domain::{Error, Missing, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::{Edit, Idempotency, Vault};

pub struct NewToken {
    /// Where the token stands in the request, for errors.
    pub path: String,
    /// A literal or an expression.
    pub id: Option<String>,
    pub fields: TokenFields,
    pub deduplicate: Option<bool>,
}

impl Vault {
    /// `layout` is whatever else the door needs to write its reply; a repeat gets the first one back.
    pub async fn create_tokens(
        self: &Arc<Self>,
        caller: &Caller,
        request: Result<(Value, Vec<NewToken>)>,
        idempotency: Option<Idempotency>,
    ) -> Result<(Value, Vec<Written>)> {
        caller.require(Permission::TokenCreate)?;
        let editor = self.editor(caller, self.now());
        let prepare = |new: NewToken| {
            let token = check_future(&new.fields, editor.stamp.at)
                .and_then(|()| editor.create(String::new(), &new.fields));
            Ok((token.map_err(|error| error.under(&new.path))?, new))
        };
        let request = request.and_then(|(layout, tokens)| {
            Ok((layout, tokens.into_iter().map(prepare).collect::<Result<Vec<_>>>()?))
        });
        self.write_once(caller, idempotency, move |edit| {
            let (layout, tokens) = request.as_ref().map_err(Error::clone)?;
            let create = |(token, new): &(Token, NewToken)| {
                edit.create_or_reuse(token.clone(), new).map_err(|error| error.under(&new.path))
            };
            Ok((layout.clone(), tokens.iter().map(create).collect::<Result<_>>()?))
        })
        .await
    }

    /// The request is a merge patch, and whether to deduplicate.
    pub async fn update_token(
        &self,
        caller: &Caller,
        id: String,
        request: Result<(TokenFields, Option<bool>)>,
        idempotency: Option<Idempotency>,
    ) -> Result<Written> {
        caller.require(Permission::TokenUpdate)?;
        let (_, mut written) = self
            .write_once(caller, idempotency, move |edit| {
                let (patch, deduplicate) = request.as_ref().map_err(Error::clone)?;
                Ok((Value::Null, vec![edit.update_or_reuse(&id, patch, *deduplicate)?]))
            })
            .await?;
        written.pop().ok_or(Missing::Token.into())
    }

    pub async fn delete_token(&self, caller: &Caller, id: String) -> Result<()> {
        self.write(caller, move |edit| {
            let token = edit.token_for(Permission::TokenDelete, &id)?;
            edit.transaction.delete(token, edit.now())
        })
        .await
    }
}

impl Edit<'_, '_> {
    fn create_or_reuse(
        &mut self,
        mut token: Token,
        new: &NewToken,
    ) -> Result<(Stored<Token>, Outcome)> {
        self.caller.check_creatable(&token)?;
        let mut existing = None;
        if self.deduplicates(new.deduplicate)? {
            self.guess_fingerprint(Compared::All, &token)?;
            existing = self.duplicate_of(&token)?;
        }
        let Some(existing) = existing else {
            token.id = match &new.id {
                Some(source) => self.alias(source, &token)?,
                None => random_id(),
            };
            return Ok((self.insert(token, "id")?, Outcome::Created));
        };
        let updates = self.caller.tenant()?.settings.deduplication == Deduplication::UpdateExisting;
        if updates
            && self.caller.transform(Permission::TokenUpdate, &existing.value, self.now()).is_ok()
        {
            let editor = self.editor(self.now());
            let updated = self.patched(editor, &existing.value, &new.fields, Compared::Shown)?;
            return Ok((self.store_update(existing, updated)?, Outcome::Deduplicated));
        }
        Ok((existing, Outcome::Deduplicated))
    }

    fn update_or_reuse(
        &mut self,
        id: &str,
        patch: &TokenFields,
        deduplicate: Option<bool>,
    ) -> Result<(Stored<Token>, Outcome)> {
        let old = self.token_for(Permission::TokenUpdate, id)?;
        if !old.value.is_active(self.now()) {
            return Err(Missing::Token.into());
        }
        check_future(patch, self.now())?;
        let deduplicates = self.deduplicates(deduplicate)?;
        let compared = if deduplicates { Compared::All } else { Compared::Shown };
        let new = self.patched(self.editor(self.now()), &old.value, patch, compared)?;
        if deduplicates
            && new.derived.fingerprint != old.value.derived.fingerprint
            && let Some(existing) = self.duplicate_of(&new)?
        {
            return Ok((existing, Outcome::Deduplicated));
        }
        Ok((self.store_update(old, new)?, Outcome::Updated))
    }

    fn deduplicates(&self, asked: Option<bool>) -> Result<bool> {
        Ok(asked.unwrap_or(self.caller.tenant()?.settings.deduplicate_tokens))
    }

    /// The oldest active token with the same fingerprint.
    fn duplicate_of(&self, token: &Token) -> Result<Option<Stored<Token>>> {
        let equal = self.transaction.find::<Token>(&[self.fingerprint_term(token)])?;
        equal.filter_ok(|stored| stored.value.is_active(self.now())).next().transpose()
    }
}

/// A token that is born expired could never be read through the door that made it.
fn check_future(fields: &TokenFields, now: Timestamp) -> Result<()> {
    match fields.expires_at {
        Some(Some(expiry)) if expiry <= now => {
            Err(Error::invalid("expires_at", "must be in the future"))
        }
        _ => Ok(()),
    }
}
