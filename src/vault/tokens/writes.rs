//! Writes that answer with the token: with id aliases, deduplication and idempotency.

use itertools::Itertools;

use super::Prepared;
use super::ids::random_id;
use super::written::{Layout, Outcome, Render};
use crate::access::{Caller, Compared};
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::tenant::Deduplication;
use crate::domain::token::PackedFields;
use crate::domain::{Error, Missing, Result, Timestamp, Token};
use crate::index::Stored;
use crate::protocol::event::TokenFields;
use crate::vault::{Edit, Idempotency, Vault};

pub struct NewToken {
    /// Where the token stands in the request, for errors.
    pub path: String,
    /// A literal or an expression.
    pub id: Option<String>,
    pub fields: TokenFields,
    pub deduplicate: Option<bool>,
}

/// A new token, made before it reaches the writer.
struct Waiting {
    token: Token,
    path: String,
    id: Option<String>,
    deduplicate: Option<bool>,
    /// For a tenant whose duplicates are updated.
    fields: PackedFields,
}

impl Vault {
    /// `read` gives each token of the request to its argument, and then the layout of the reply.
    pub async fn create_tokens(
        &self,
        caller: &Caller,
        read: impl FnOnce(&mut dyn FnMut(NewToken) -> Result<()>) -> Result<Layout>,
        idempotency: Option<Idempotency>,
        render: impl Render,
    ) -> Result<Json> {
        caller.require(Permission::TokenCreate)?;
        let (editor, mut prepared) = (self.editor(caller, self.now()), Prepared::default());
        let mut tokens = Vec::new();
        let layout = read(&mut |NewToken { path, id, mut fields, deduplicate }| {
            let packed = PackedFields::of(&mut fields);
            let token = check_future(&fields, editor.stamp.at)
                .and_then(|()| editor.create(String::new(), fields))
                .map_err(|error| error.under(&path))?;
            prepared.add(&token)?;
            tokens.push(Waiting { token, path, id, deduplicate, fields: packed });
            Ok(())
        });
        self.write_once(caller, idempotency, layout, render, move |edit, at| {
            let new = tokens
                .get(at)
                .ok_or_else(|| Error::internal("a reply has more slots than tokens"))?;
            edit.create_or_reuse(new).map_err(|error| error.under(&new.path))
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
        render: impl Render,
    ) -> Result<Json> {
        caller.require(Permission::TokenUpdate)?;
        let request =
            request.map(|(mut patch, deduplicate)| (PackedFields::of(&mut patch), deduplicate));
        self.write_once(caller, idempotency, Ok(Layout::of_token()), render, move |edit, _| {
            let (patch, deduplicate) = request.as_ref().map_err(Error::clone)?;
            edit.update_or_reuse(&id, patch, *deduplicate)
        })
        .await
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
    fn create_or_reuse(&mut self, new: &Waiting) -> Result<(Stored<Token>, Outcome)> {
        let mut token = new.token.clone();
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
            let updated =
                self.patched(editor, &existing.value, new.fields.unpack(), Compared::Shown)?;
            return Ok((self.store_update(existing, updated)?, Outcome::Deduplicated));
        }
        // A returning customer has typed the code again.
        self.transaction.keep_security_code(self.caller.tenant, &existing.value.id, &token)?;
        Ok((existing, Outcome::Deduplicated))
    }

    fn update_or_reuse(
        &mut self,
        id: &str,
        patch: &PackedFields,
        deduplicate: Option<bool>,
    ) -> Result<(Stored<Token>, Outcome)> {
        let old = self.token_for(Permission::TokenUpdate, id)?;
        if !old.value.is_active(self.now()) {
            return Err(Missing::Token.into());
        }
        check_future(&patch.rest, self.now())?;
        let deduplicates = self.deduplicates(deduplicate)?;
        let compared = if deduplicates { Compared::All } else { Compared::Shown };
        let new = self.patched(self.editor(self.now()), &old.value, patch.unpack(), compared)?;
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

/// A token that is born expired could never be read through the API that made it.
fn check_future(fields: &TokenFields, now: Timestamp) -> Result<()> {
    match fields.expires_at {
        Some(Some(expiry)) if expiry <= now => {
            Err(Error::invalid("expires_at", "must be in the future"))
        }
        _ => Ok(()),
    }
}
