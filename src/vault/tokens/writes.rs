//! Writes that answer with the token: with id aliases, deduplication and idempotency.

use super::PreparedToken;
use super::duplicates::Duplicate;
use super::ids::random_id;
use super::written::{Asked, Layout, Outcome, Render};
use crate::access::{Caller, Compared};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::receipt::Content;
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

/// The revisions of which a token must have one. `None` takes any.
pub struct IfMatch(pub Option<Vec<u64>>);

/// A new token, made before it reaches the writer.
struct Waiting {
    /// Under a random id.
    token: PreparedToken,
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
        let (editor, mut preparer) = (self.editor(caller, self.now()), self.preparer(caller, 1));
        let (mut tokens, mut contents) = (Vec::new(), Vec::new());
        let layout = read(&mut |NewToken { path, id, mut fields, deduplicate }| {
            if idempotency.is_some() {
                contents.push(Content::of(&mut fields, &(&id, deduplicate))?);
            }
            let packed = PackedFields::of(&mut fields);
            let token = check_future(&fields, editor.stamp.at)
                .and_then(|()| editor.create(random_id(), fields))
                .map_err(|error| error.under(&path))?;
            preparer.make_room(&token)?;
            let token = preparer.prepare(token).map_err(|error| error.under(&path))?;
            budget::hold(token.bytes())?;
            tokens.push(Waiting { token, path, id, deduplicate, fields: packed });
            Ok(())
        });
        preparer.look_ahead(
            &self.follower.index.snapshot(),
            tokens.iter_mut().map(|it| &mut it.token).collect(),
            Vec::new(),
        )?;
        let asked = layout.map(|layout| Asked { layout, contents });
        self.write_once(caller, idempotency, asked, render, move |edit, at| {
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
        mut request: Result<(TokenFields, Option<bool>)>,
        if_match: IfMatch,
        idempotency: Option<Idempotency>,
        render: impl Render,
    ) -> Result<Json> {
        caller.require(Permission::TokenUpdate)?;
        let asked =
            request.as_mut().map_err(|error| error.clone()).and_then(|(patch, deduplicate)| {
                let content =
                    idempotency.as_ref().map(|_| Content::of(patch, deduplicate)).transpose()?;
                Ok(Asked { layout: Layout::of_token(), contents: Vec::from_iter(content) })
            });
        let request =
            request.map(|(mut patch, deduplicate)| (PackedFields::of(&mut patch), deduplicate));
        self.write_once(caller, idempotency, asked, render, move |edit, _| {
            let (patch, deduplicate) = request.as_ref().map_err(Error::clone)?;
            edit.update_or_reuse(&id, patch, *deduplicate, &if_match)
        })
        .await
    }

    pub async fn delete_token(&self, caller: &Caller, id: String, if_match: IfMatch) -> Result<()> {
        self.write(caller, move |edit| {
            let token = edit.token_for(Permission::TokenDelete, &id)?;
            if_match.check(&token)?;
            edit.transaction.delete(token, edit.now())
        })
        .await
    }
}

impl Edit<'_, '_> {
    fn create_or_reuse(&mut self, new: &Waiting) -> Result<(Stored<Token>, Outcome)> {
        let mut duplicate = None;
        if self.deduplicates(new.deduplicate)? {
            let token = new.token.token()?;
            self.caller.check_creatable(&token)?;
            self.guess_fingerprint(Compared::All, &token)?;
            duplicate = self.duplicate_for(&token)?;
        }
        match duplicate {
            None => {
                let stored = match &new.id {
                    Some(source) => {
                        let token = new.token.token()?;
                        self.prepare_and_insert(
                            Token { id: self.alias(source, &token)?, ..token },
                            "id",
                        )?
                    }
                    None => self
                        .insert(&new.token, "id")
                        .and_then(|(ordinal, _)| self.transaction.stored(ordinal))?,
                };
                Ok((stored, Outcome::Created))
            }
            Some(Duplicate::ToUpdate(old)) => {
                let editor = self.editor(self.now());
                let updated =
                    self.patched(editor, &old.value, new.fields.unpack(), Compared::Shown)?;
                Ok((self.store_update(old, updated)?, Outcome::Deduplicated))
            }
            Some(Duplicate::AsItIs(old)) => {
                // A returning customer has typed the code again.
                self.transaction.keep_security_code(
                    self.caller.tenant,
                    &old.value.id,
                    &new.token.token()?,
                )?;
                Ok((old, Outcome::Deduplicated))
            }
        }
    }

    fn update_or_reuse(
        &mut self,
        id: &str,
        patch: &PackedFields,
        deduplicate: Option<bool>,
        if_match: &IfMatch,
    ) -> Result<(Stored<Token>, Outcome)> {
        let old = self.token_for(Permission::TokenUpdate, id)?;
        if !old.value.is_active(self.now()) {
            return Err(Missing::Token.into());
        }
        if_match.check(&old)?;
        check_future(&patch.rest, self.now())?;
        let deduplicates = self.deduplicates(deduplicate)?;
        let compared = if deduplicates { Compared::All } else { Compared::Shown };
        let new = self.patched(self.editor(self.now()), &old.value, patch.unpack(), compared)?;
        if deduplicates
            && new.derived.fingerprint != old.value.derived.fingerprint
            // The other token would lack it.
            && new.derived.security_code.iter().all(|_| self.transaction.code_retention(self.caller.tenant).is_none())
            && let Some(existing) = self.duplicate_of(&new)?
        {
            return Ok((existing, Outcome::Deduplicated));
        }
        Ok((self.store_update(old, new)?, Outcome::Updated))
    }

    fn deduplicates(&self, asked: Option<bool>) -> Result<bool> {
        Ok(asked.unwrap_or(self.caller.tenant()?.settings.deduplicate_tokens))
    }
}

impl IfMatch {
    fn check(&self, token: &Stored<Token>) -> Result<()> {
        let holds = self.0.as_ref().is_none_or(|revisions| revisions.contains(&token.revision()));
        if holds { Ok(()) } else { Err(Error::Stale) }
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
