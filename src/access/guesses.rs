//! Guesses: values that a caller has the vault compare with secrets which it may not see.

use std::sync::OnceLock;

use serde_json::Value;
use uuid::Uuid;

use super::exposure::{confirms_number, confirms_property};
use super::misses::{Exhausted, MissCounter, Tried};
use super::visible_part::{Candidate, candidates};
use super::writes::SHOWING;
use super::{Approved, Caller, containers};
use crate::budget;
use crate::domain::application::{ApplicationKind, GuessLimit, Permission, Transform};
use crate::domain::container::ROOT;
use crate::domain::data::main_number_path;
use crate::domain::{Error, Result, Stamp, Timestamp, Token, TokenType};
use crate::expression::text_of;

/// The tokens that a value is compared with.
#[derive(Clone, Copy, strum::EnumCount)]
pub enum Compared {
    /// Those that the caller can search.
    Searchable,
    /// Those whose fingerprint it can see.
    Shown,
    /// Those, and the ones that it could have created.
    Reachable,
    All,
}

/// For each of `Compared`, whether the caller sees all of those tokens in plain.
pub(super) type Revealed = [OnceLock<bool>; <Compared as strum::EnumCount>::COUNT];

/// A guess that was within the limit. Its outcome must not be told before it is settled.
#[must_use]
pub struct Guess<'a> {
    caller: &'a Caller,
    counter: &'a MissCounter,
    limit: u32,
    /// For the application, and for the person if there is one.
    fresh: Vec<(Uuid, Vec<Tried>)>,
    now: Timestamp,
}

impl Caller {
    /// Whether a value that is compared with these tokens is a guess.
    pub fn is_guessing(&self, compared: Compared) -> bool {
        self.application.added.guess_limit != GuessLimit::Off
            && !*self.revealed[compared as usize].get_or_init(|| self.reveals(compared))
    }

    /// As `is_guessing`, where a role's policies may decide instead of rules.
    pub fn is_guessing_value(&self, compared: Compared, token: &Token) -> bool {
        match self.application.kind {
            ApplicationKind::User => !self.may_read_properties(token),
            _ => self.is_guessing(compared),
        }
    }

    pub fn guess<'a>(
        &'a self,
        counter: &'a MissCounter,
        text: &str,
        now: Timestamp,
    ) -> Result<Guess<'a>> {
        self.admit_guess(counter, text, candidates, now)
    }

    /// For stored data, which may be the caller's own guess or another's secret. All such values
    /// share one count, since a 429 would otherwise tell which visible part the data has.
    pub fn guess_stored<'a>(
        &'a self,
        counter: &'a MissCounter,
        text: &str,
        now: Timestamp,
    ) -> Result<Guess<'a>> {
        let whole = |text: &str| vec![Candidate { visible: "stored".into(), value: text.into() }];
        self.admit_guess(counter, text, whole, now)
    }

    fn admit_guess<'a>(
        &'a self,
        counter: &'a MissCounter,
        text: &str,
        candidates: fn(&str) -> Vec<Candidate>,
        now: Timestamp,
    ) -> Result<Guess<'a>> {
        let mut guess = Guess { caller: self, counter, limit: 0, fresh: Vec::new(), now };
        if let GuessLimit::Misses(limit) = self.application.added.guess_limit {
            guess.limit = limit;
            budget::work(text.len() / 4)?;
            let person = self.login.as_ref().map(|login| counter.person(self.home, login));
            let candidates = candidates(text);
            for guesser in person.into_iter().chain([self.application.id]) {
                let fresh = counter.admit(guesser, limit, &candidates, now);
                let fresh = fresh.map_err(|exhausted| guess.refusal(exhausted))?;
                guess.fresh.extend((!fresh.is_empty()).then_some((guesser, fresh)));
            }
        }
        Ok(guess)
    }

    /// A caller could store each candidate first, so a match with its own token is no hit.
    pub fn is_hit(&self, matched: &Token) -> bool {
        self.is_hit_by(matched.created, matched.modified)
    }

    pub fn is_hit_by(&self, created: Stamp, modified: Option<Stamp>) -> bool {
        let own = self.application.id;
        created.by != own && modified.is_none_or(|stamp| stamp.by != own)
    }

    pub(super) fn reveals(&self, compared: Compared) -> bool {
        // Anyone can have a public key, so anyone who sees a fingerprint can compare it with this key's.
        if matches!(compared, Compared::Shown) && self.is_public() {
            return false;
        }
        let application = &*self.application;
        let transform = |permission, path: &String| {
            containers::transform(application, permission, std::iter::once(path.as_bytes()))
        };
        let root = ROOT.to_owned();
        let paths = application.rules.iter().map(|rule| &rule.container).chain([&root]);
        let reached: Vec<_> = paths
            .filter(|path| {
                matches!(compared, Compared::All)
                    || compared.permissions().iter().any(|each| transform(*each, path).is_some())
            })
            .collect();
        // One permission must do, since a token can lie in several containers.
        let reveals_all = |permission| {
            reached.iter().all(|path| transform(permission, path) == Some(Transform::Reveal))
        };
        reached.is_empty() || (!self.is_denied_some_data() && SHOWING.into_iter().any(reveals_all))
    }
}

impl Compared {
    fn permissions(self) -> &'static [Permission] {
        use Permission::{TokenCreate, TokenRead, TokenSearch, TokenUpdate};
        match self {
            Self::Searchable => &[TokenSearch],
            Self::Shown => &SHOWING,
            Self::Reachable | Self::All => &[TokenCreate, TokenRead, TokenSearch, TokenUpdate],
        }
    }
}

impl Guess<'_> {
    /// `is_hit` is asked only about a value that has not been tried today.
    pub fn settle(self, is_hit: impl FnOnce() -> Result<bool>) -> Result<()> {
        if self.fresh.is_empty() {
            return Ok(());
        }
        let is_hit = is_hit()?;
        let recorded = self.fresh.iter().try_for_each(|(guesser, fresh)| {
            self.counter.record(*guesser, self.limit, fresh, is_hit, self.now)
        });
        recorded.map_err(|exhausted| self.refusal(exhausted))
    }

    fn refusal(&self, Exhausted(until): Exhausted) -> Error {
        self.caller.audit_scope.guess_limit();
        Error::TooManyGuesses { limit: self.limit, until }
    }
}

impl Approved {
    /// The guess that the token's fingerprint confirms, if this write computed one.
    ///
    /// Stored data stays out of it where it can: a 429 would tell which visible part that has.
    pub fn guessed_text(&self, sent: Option<&str>) -> Option<String> {
        let text = self.derived.fingerprint_text.as_ref()?;
        let source = self.fingerprint_expression();
        let confirms =
            |data| confirms_number(self.kind, source, &data) || confirms_property(source, &data);
        let is_of_whole_values =
            || source == self.kind.default_fingerprint_expression() || confirms(self.data_value());
        if self.is_all_sent || !is_of_whole_values() {
            return Some(text.clone());
        }
        sent.map(str::to_owned)
    }
}

/// The secret in a patch's data: its main number, if the type has one.
pub fn sent_secret(kind: TokenType, data: &Value) -> Option<String> {
    let path = main_number_path(kind).unwrap_or_default();
    Some(text_of(path.iter().try_fold(data, |parent, name| parent.get(name))?).into_owned())
}
