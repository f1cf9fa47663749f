//! The tokens that a write answers with, the first time and when it is repeated.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::{Error, Ordinal, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::idempotency::Once;
use crate::vault::{Edit, Idempotency, Reader, Shown, Vault};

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
        match once.await? {
            Once::Done((layout, decided)) => {
                let now = self.now();
                let show = |(stored, outcome)| first(caller, stored, outcome, now);
                Ok((layout, decided.into_iter().map(show).collect()))
            }
            Once::Repeated(Remembered { layout, tokens }) => {
                let (decided, reader) =
                    (self.decided_then(caller, tokens).await?, self.reader(caller));
                let show = |(stored, outcome)| repeated(&reader, stored, outcome);
                Ok((layout, decided.into_iter().map(show).collect::<Result<_>>()?))
            }
        }
    }

    async fn decided_then(
        &self,
        caller: &Caller,
        tokens: Vec<(Ordinal, u64, Outcome)>,
    ) -> Result<Decided> {
        let places: Vec<_> =
            tokens.iter().map(|&(ordinal, position, _)| (ordinal, position)).collect();
        let revisions = self.reader(caller).as_of(&places).await?.into_iter().zip(tokens);
        revisions
            .map(|(stored, (.., outcome))| Ok((stored.ok_or_else(deleted)?, outcome)))
            .collect()
    }
}

impl Outcome {
    /// The one whose transform the reply obeys.
    fn permission(self) -> Permission {
        match self {
            Self::Created => Permission::TokenCreate,
            Self::Updated => Permission::TokenUpdate,
            Self::Deduplicated => Permission::TokenRead,
        }
    }
}

fn first(caller: &Caller, stored: Stored<Token>, outcome: Outcome, now: Timestamp) -> Written {
    let transform = caller.transform(outcome.permission(), &stored.value, now).ok();
    let mut written = written(caller, stored, outcome, transform);
    written.shown.trail.take_if(|_| outcome == Outcome::Created);
    written
}

/// A create's reply holds the caller's own data. Any other is history by now.
fn repeated(reader: &Reader<'_>, mut stored: Stored<Token>, outcome: Outcome) -> Result<Written> {
    let permission = outcome.permission();
    let transform = match outcome {
        Outcome::Created => reader.caller.transform(permission, &stored.value, reader.now),
        _ => {
            let present = reader.open(stored.ordinal)?.ok_or_else(deleted)?;
            reader.limit(permission, &mut stored, &present)
        }
    };
    Ok(written(reader.caller, stored, outcome, transform.ok()))
}

fn written(
    caller: &Caller,
    stored: Stored<Token>,
    outcome: Outcome,
    transform: Option<Transform>,
) -> Written {
    let shown = Shown::new(caller, stored, transform.unwrap_or(Transform::Redact));
    Written { shown, outcome, is_readable: transform.is_some() }
}

fn deleted() -> Error {
    Error::conflict("", "this idempotency key wrote a token that has since been deleted")
}
