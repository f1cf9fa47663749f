//! Writes that answer with the token: with id aliases, deduplication and idempotency.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::idempotency::Once;
use super::ids::random_id;
use super::{Edit, Idempotency, Shown, Vault};
use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::event::TokenFields;
use crate::domain::tenant::Deduplication;
use crate::domain::token::check_id;
use crate::domain::{Error, Missing, Ordinal, Result, Timestamp, Token};
use crate::expression::{self, Scope};
use crate::index::Stored;

const ALIAS_CHARS_MIN: usize = 3;

pub struct NewToken {
    /// Where the token stands in the request, for errors.
    pub path: String,
    /// A literal or an expression.
    pub id: Option<String>,
    pub fields: TokenFields,
    pub deduplicate: Option<bool>,
}

pub struct Written {
    pub shown: Shown,
    pub outcome: Outcome,
    /// False for a duplicate that the caller may not read. Little more than its id may then be told.
    pub is_readable: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    Created,
    Updated,
    /// An equal token was there already, and this is that one.
    Deduplicated,
}

/// It points into the log and holds no token data, so erasing a token erases it here too.
#[derive(Serialize, Deserialize)]
struct Remembered {
    layout: Value,
    tokens: Vec<(Ordinal, u64, Outcome)>,
}

type Decided = Vec<(Stored<Token>, Outcome)>;

impl Vault {
    /// `layout` is whatever else the door needs to write its reply; a repeat gets the first one back.
    /// A bad request is passed in too, because a repeat is answered whatever its body.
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

    async fn write_once(
        &self,
        caller: &Caller,
        idempotency: Option<Idempotency>,
        decide: impl Fn(&mut Edit<'_, '_>) -> Result<(Value, Decided)> + Send + 'static,
    ) -> Result<(Value, Vec<Written>)> {
        let once = self.write(caller, move |edit| {
            edit.once(idempotency.as_ref(), |edit| {
                let (layout, decided) = decide(edit)?;
                let tokens = decided
                    .iter()
                    .map(|(stored, outcome)| (stored.ordinal, stored.position, *outcome))
                    .collect();
                Ok(((layout.clone(), decided), Remembered { layout, tokens }))
            })
        });
        let once = once.await?;
        let is_first_reply = matches!(once, Once::Done(_));
        let (layout, decided) = match once {
            Once::Done(done) => done,
            Once::Repeated(Remembered { layout, tokens }) => {
                let places: Vec<_> =
                    tokens.iter().map(|(ordinal, position, _)| (*ordinal, *position)).collect();
                let revisions = self.reader(caller).as_of(&places).await?.into_iter().zip(tokens);
                let decided = revisions
                    .map(|(stored, (.., outcome))| Some((stored?, outcome)))
                    .collect::<Option<_>>();
                (
                    layout,
                    decided.ok_or_else(|| {
                        Error::conflict(
                            "",
                            "this idempotency key wrote a token that has since been deleted",
                        )
                    })?,
                )
            }
        };
        let now = self.now();
        Ok((
            layout,
            decided
                .into_iter()
                .map(|(stored, outcome)| written(caller, stored, outcome, now, is_first_reply))
                .collect(),
        ))
    }
}

impl Edit<'_, '_> {
    fn create_or_reuse(
        &mut self,
        mut token: Token,
        new: &NewToken,
    ) -> Result<(Stored<Token>, Outcome)> {
        self.check_creatable(&token)?;
        let Some(existing) = self.duplicate_of(&token, new.deduplicate)? else {
            token.id = new
                .id
                .as_ref()
                .map_or_else(|| Ok(random_id()), |source| self.alias(source, &token))?;
            return Ok((self.insert(token, "id")?, Outcome::Created));
        };
        let updates = self.caller.tenant()?.settings.deduplication == Deduplication::UpdateExisting;
        if updates
            && self.caller.transform(Permission::TokenUpdate, &existing.value, self.now()).is_ok()
        {
            let updated = self.patched(&existing.value, &new.fields, self.now())?;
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
        let new = self.patched(&old.value, patch, self.now())?;
        if new.derived.fingerprint != old.value.derived.fingerprint
            && let Some(existing) = self.duplicate_of(&new, deduplicate)?
        {
            return Ok((existing, Outcome::Deduplicated));
        }
        Ok((self.store_update(old, new)?, Outcome::Updated))
    }

    /// The oldest active token with the same fingerprint, if the call or the tenant asks for that.
    fn duplicate_of(
        &self,
        token: &Token,
        deduplicate: Option<bool>,
    ) -> Result<Option<Stored<Token>>> {
        if !deduplicate.unwrap_or(self.caller.tenant()?.settings.deduplicate_tokens) {
            return Ok(None);
        }
        let mut equal = self
            .transaction
            .find::<Token>(&[self.term(Subject::Fingerprint, &token.derived.fingerprint.text())])?;
        equal
            .find(|found| found.as_ref().map_or(true, |stored| stored.value.is_active(self.now())))
            .transpose()
    }

    fn alias(&self, source: &str, token: &Token) -> Result<String> {
        let scope = Scope::new(
            &token.data.as_ref().map(|data| data.value()).unwrap_or_default(),
            &token.metadata,
        );
        let draw = || {
            let value = expression::evaluate(source, &scope)
                .map_err(|error| Error::invalid("id", error))?;
            let id = expression::text_of(&value).into_owned();
            if id.chars().count() < ALIAS_CHARS_MIN {
                return Err(Error::invalid("id", "must have 3 to 400 characters"));
            }
            check_id("id", &id).map(|()| id)
        };
        if !expression::is_random(source) {
            return draw();
        }
        Ok(self.free_id(draw)?.unwrap_or_else(random_id))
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

fn written(
    caller: &Caller,
    stored: Stored<Token>,
    outcome: Outcome,
    now: Timestamp,
    is_first_reply: bool,
) -> Written {
    let permission = match outcome {
        Outcome::Created => Permission::TokenCreate,
        Outcome::Updated => Permission::TokenUpdate,
        Outcome::Deduplicated => Permission::TokenRead,
    };
    let transform = caller.transform(permission, &stored.value, now).ok();
    let mut shown = Shown::new(caller, stored, transform.unwrap_or(Transform::Redact));
    shown.trail.take_if(|_| outcome == Outcome::Created && is_first_reply);
    Written { shown, outcome, is_readable: transform.is_some() }
}
