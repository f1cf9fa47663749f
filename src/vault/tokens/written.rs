//! The tokens that a write answers with, the first time and when it is repeated.

use std::hash::Hash;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::access::{Caller, Comparison, Showing};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::blind::Blinder;
use crate::domain::json::{self, Json};
use crate::domain::receipt::{Check, Content};
use crate::domain::{Error, Ordinal, Position, Result, Token};
use crate::index::Stored;
use crate::vault::idempotency::{IDEMPOTENCY_HEADER, Once, other_content};
use crate::vault::{Edit, Idempotency, Reader, Shown, Vault};
use crate::write::Shift;

/// The shape of a reply, with a slot in place of each token.
/// It holds no data, so it can be kept to answer a repeated call.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout(pub Box<RawValue>);

/// A request, as far as a repeat must match it.
pub struct Asked {
    pub layout: Layout,
    /// One for each slot, if the call has an idempotency key.
    pub contents: Vec<Content>,
}

/// Gives the JSON of a whole token in a reply.
pub trait Render: Fn(&Written) -> Result<Json> + Send + Sync + 'static {}

impl<F: Fn(&Written) -> Result<Json> + Send + Sync + 'static> Render for F {}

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
    layout: Layout,
    tokens: Vec<(Ordinal, Position, Outcome)>,
    /// What was sent for each token, under that token's salt.
    checks: Vec<Check>,
}

impl Layout {
    /// Slots, as they stand in its JSON.
    pub const ID: &str = r#""id""#;
    pub const TOKEN: &str = r#""token""#;

    pub fn of_token() -> Self {
        Self(RawValue::from_string(Self::TOKEN.to_owned()).expect("a slot is JSON"))
    }

    /// `slot` is told whether the slot stands for a whole token, and not for its id.
    fn fill(&self, mut slot: impl FnMut(bool) -> Result<Json>) -> Result<Json> {
        json::map_strings(self.0.get(), |name| slot(name == "token").map(Some))
    }
}

impl Vault {
    /// `decide` writes the token of each slot in turn. Each is rendered at once, so that only the reply is kept.
    pub async fn write_once(
        &self,
        caller: &Caller,
        idempotency: Option<Idempotency>,
        asked: Result<Asked>,
        render: impl Render,
        decide: impl Fn(&mut Edit<'_, '_>, usize) -> Result<(Stored<Token>, Outcome)> + Send + 'static,
    ) -> Result<Json> {
        let (render, asked) = (Arc::new(render), Arc::new(asked));
        let subject = idempotency.as_ref().map(|it| (it.route.clone(), it.key.clone()));
        let (show, request) = (Arc::clone(&render), Arc::clone(&asked));
        let once = self.write(caller, move |edit| {
            edit.once(idempotency.as_ref(), |edit| {
                let Asked { layout, contents } = (*request).as_ref().map_err(Error::clone)?;
                let (layout, mut places, mut checks) = (layout.clone(), Vec::new(), Vec::new());
                let reply = layout.fill(|is_whole| {
                    let (stored, outcome) = decide(edit, places.len())?;
                    checks.extend(contents.get(places.len()).map(|it| check(it, &stored.value)));
                    places.push((stored.ordinal, stored.position, outcome));
                    first(edit, stored, outcome).in_slot(is_whole, &*show)
                })?;
                Ok((reply, move |shift: Shift| {
                    let moved =
                        |&(at, when, outcome)| (shift.ordinal(at), shift.position(when), outcome);
                    Remembered {
                        layout: layout.clone(),
                        tokens: places.iter().map(moved).collect(),
                        checks: checks.clone(),
                    }
                }))
            })
        });
        match (once.await?, &*asked) {
            (Once::Done(reply), _) => Ok(reply),
            (Once::Repeated(first), Ok(asked)) => {
                self.repeat(caller, subject, asked, first, &*render).await
            }
            (Once::Repeated(_), Err(error)) if !error.is_refusal() => Err(error.clone()),
            (Once::Repeated(_), Err(_)) => Err(other_content(IDEMPOTENCY_HEADER)),
        }
    }

    async fn repeat(
        &self,
        caller: &Caller,
        subject: impl Hash,
        asked: &Asked,
        remembered: Remembered,
        render: &impl Render,
    ) -> Result<Json> {
        // Nothing was stored, and reading commits is long work.
        budget::allow_restart();
        budget::require_background()?;
        let Remembered { layout, tokens, checks } = remembered;
        if layout.0.get() != asked.layout.0.get() {
            return Err(other_content(IDEMPOTENCY_HEADER));
        }
        let mut slots = Vec::new();
        layout.fill(|is_whole| {
            slots.push(is_whole);
            Ok(Json::null())
        })?;
        let (reader, mut rendered) = (self.reader(caller), vec![Json::null(); tokens.len()]);
        let places: Vec<_> =
            tokens.iter().map(|&(ordinal, position, _)| (ordinal, position)).collect();
        let (mut is_same, mut is_guess) = (true, false);
        let show = |at: usize, stored: Option<Stored<Token>>| {
            let stored = stored.ok_or_else(deleted)?;
            let sent = asked.contents.get(at).map(|content| check(content, &stored.value));
            is_same &= checks.get(at).copied() == sent;
            is_guess |= !caller.sees_in_plain(&stored.value, reader.now);
            let written = repeated(&reader, stored, tokens[at].2)?;
            rendered[at] = written.in_slot(slots.get(at) == Some(&true), render)?;
            Ok(())
        };
        reader.as_of(&places, show).await?;
        if is_guess {
            let comparison = Comparison { subject, sent: &asked.contents, is_same };
            is_same = caller.confirms(&self.throttle.misses, comparison);
        }
        if !is_same {
            return Err(other_content(IDEMPOTENCY_HEADER));
        }
        let mut rendered = rendered.into_iter();
        layout.fill(|_| {
            rendered.next().ok_or_else(|| Error::internal("a reply has more slots than tokens"))
        })
    }
}

impl Written {
    fn in_slot(&self, is_whole: bool, render: &impl Render) -> Result<Json> {
        if is_whole { render(self) } else { Json::of(&self.shown.token.id) }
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

fn first(edit: &Edit<'_, '_>, stored: Stored<Token>, outcome: Outcome) -> Written {
    let showing = edit.caller.showing(outcome.permission(), &stored.value, edit.now()).ok();
    let mut written = written(edit.caller, edit.blinder(), stored, outcome, showing);
    written.shown.audit_scope.take_if(|_| outcome == Outcome::Created);
    written
}

/// A create's reply holds the caller's own data. Any other is history by now.
fn repeated(reader: &Reader<'_>, mut stored: Stored<Token>, outcome: Outcome) -> Result<Written> {
    let permission = outcome.permission();
    let showing = match outcome {
        Outcome::Created => reader.caller.showing(permission, &stored.value, reader.now),
        _ => {
            let present = reader.open(stored.ordinal)?.ok_or_else(deleted)?;
            reader.limit(permission, &mut stored, &present)
        }
    };
    Ok(written(reader.caller, reader.blinder(), stored, outcome, showing.ok()))
}

fn written(
    caller: &Caller,
    blinder: Blinder<'_>,
    stored: Stored<Token>,
    outcome: Outcome,
    showing: Option<Showing<'_>>,
) -> Written {
    let shown = Shown::new(caller, blinder, stored, showing.unwrap_or(Showing::REDACTED));
    Written { shown, outcome, is_readable: showing.is_some() }
}

fn check(content: &Content, token: &Token) -> Check {
    content.salted(&token.version.unwrap_or_default().salt, token.kind)
}

fn deleted() -> Error {
    Error::conflict(
        "",
        "this idempotency key wrote a token that has since been deleted, or whose history has been erased or compacted",
    )
}
