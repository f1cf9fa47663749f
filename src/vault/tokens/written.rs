//! The tokens that a write answers with, the first time and when it is repeated.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::{Error, Ordinal, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::idempotency::Once;
use crate::vault::{Edit, Idempotency, Shown, Vault};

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
    pub(super) async fn write_once(
        &self,
        caller: &Caller,
        idempotency: Option<Idempotency>,
        decide: impl Fn(&mut Edit<'_, '_>) -> Result<(Value, Decided)> + Send + 'static,
    ) -> Result<(Value, Vec<Written>)> {
        let once = self.write(caller, move |edit| {
            edit.once(idempotency.as_ref(), |edit| {
                let (layout, decided) = decide(edit)?;
                let places = decided
                    .iter()
                    .map(|(token, outcome)| (token.ordinal, token.position, *outcome));
                let remembered = Remembered { layout: layout.clone(), tokens: places.collect() };
                Ok(((layout, decided), remembered))
            })
        });
        let (layout, decided, is_first_reply) = match once.await? {
            Once::Done((layout, decided)) => (layout, decided, true),
            Once::Repeated(Remembered { layout, tokens }) => {
                (layout, self.decided_then(caller, tokens).await?, false)
            }
        };
        let now = self.now();
        let show = |(stored, outcome)| written(caller, stored, outcome, now, is_first_reply);
        Ok((layout, decided.into_iter().map(show).collect()))
    }

    async fn decided_then(
        &self,
        caller: &Caller,
        tokens: Vec<(Ordinal, u64, Outcome)>,
    ) -> Result<Decided> {
        let places: Vec<_> =
            tokens.iter().map(|&(ordinal, position, _)| (ordinal, position)).collect();
        let revisions = self.reader(caller).as_of(&places).await?.into_iter().zip(tokens);
        let deleted = || {
            Error::conflict("", "this idempotency key wrote a token that has since been deleted")
        };
        revisions
            .map(|(stored, (.., outcome))| Ok((stored.ok_or_else(deleted)?, outcome)))
            .collect()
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
