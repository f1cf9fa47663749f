//! Guesses: values that a caller has the vault compare with secrets which it may not see.

use std::sync::OnceLock;

use serde_json::Value;

use super::misses::{Exhausted, Guesser, MissCounter, Tried, Way};
use super::visible_part::{Candidate, candidates};
use crate::access::disclosure::exposure::{confirms_number, confirms_property};
use crate::access::disclosure::writes::SHOWING;
use crate::access::{Approved, Caller};
use crate::budget;
use crate::domain::application::{ApplicationKind, DailyLimit, Permission, Transform};
use crate::domain::audit_scope::{Alarm, Drawn};
use crate::domain::container::ROOT;
use crate::domain::data::{account_identifier, main_number_path};
use crate::domain::typed::typed;
use crate::domain::{Error, Result, Stamp, Text, Timestamp, Token, TokenType};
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
pub(in crate::access) type Revealed = [OnceLock<bool>; <Compared as strum::EnumCount>::COUNT];

/// A guess that was within the limit. Its outcome must not be told before it is settled.
#[must_use]
pub struct Guess<'a> {
    caller: &'a Caller,
    counter: &'a MissCounter,
    /// For the application, and for the person if there is one.
    fresh: Vec<(Guesser, Vec<Tried>)>,
    now: Timestamp,
}

impl Caller {
    /// Whether a value that is compared with these tokens is a guess.
    pub fn is_guessing(&self, compared: Compared) -> bool {
        self.application.added.guess_limit.0 != DailyLimit::Off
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
        way: Way,
    ) -> Result<Guess<'a>> {
        self.admit_guess(counter, text, candidates, way).map_err(|it| self.refusal(it))
    }

    /// For stored data, which may be the caller's own guess or another's secret. All such values
    /// share one count, since a 429 would otherwise tell which visible part the data has.
    pub fn guess_stored<'a>(&'a self, counter: &'a MissCounter, text: &str) -> Result<Guess<'a>> {
        let whole = |text: &str| vec![Candidate::of_text("stored".into(), text.into())];
        self.admit_guess(counter, text, whole, Way::Write).map_err(|it| self.refusal(it))
    }

    /// For a writer that is never refused, since it sees no fingerprint of a token that is hidden from it.
    /// Another key may, so past the limit the token is marked, and then shows its fingerprint to few.
    pub fn screen(&self, counter: &MissCounter, mut approved: Approved) -> Approved {
        let Some(text) = approved.derived.fingerprint_text.as_ref() else { return approved };
        let is_screened = self.is_guessing(Compared::All) && !self.is_guessing(Compared::Shown);
        let is_over = is_screened && {
            let account = approved
                .expressions
                .fingerprint
                .as_ref()
                .and_then(|_| account_identifier(approved.kind, &approved.data_value()));
            let count = |text: &String| {
                self.admit_guess(counter, text, candidates, Way::Screened)?.record(false)
            };
            [text].into_iter().chain(&account).try_for_each(count).is_err()
        };
        if is_over || approved.is_all_sent {
            approved.set_may_be_guess(is_over);
        }
        approved
    }

    /// Whether the caller may see this token's fingerprint, or find it by that.
    pub fn may_compare(&self, token: &Token<impl Text>) -> bool {
        !token.added.may_be_guess || self.has_full_sight()
    }

    pub fn check_drawn(
        &self,
        counter: &MissCounter,
        drawn: &[Drawn],
        now: Timestamp,
    ) -> Result<()> {
        drawn.iter().try_for_each(|it| counter.check_drawn(*it, now)).map_err(|it| self.refusal(it))
    }

    fn admit_guess<'a>(
        &'a self,
        counter: &'a MissCounter,
        text: &str,
        candidates: fn(&str) -> Vec<Candidate>,
        way: Way,
    ) -> Result<Guess<'a>, Exhausted> {
        // A point-in-time node's own clock stands still.
        let mut guess = Guess { caller: self, counter, fresh: Vec::new(), now: Timestamp::now() };
        if let DailyLimit::Of(limit) = self.application.added.guess_limit.0 {
            // The request's next charge finds its budget exceeded.
            let _ = budget::work(text.len() / 4);
            let person = self.login.as_ref().map(|login| counter.person(self.home, login));
            let candidates = candidates(text);
            for id in person.into_iter().chain([self.application.id]) {
                let guesser = Guesser { id, limit, way, request: self.audit_scope.nonce() };
                let fresh = counter.admit(guesser, &candidates, guess.now)?;
                guess.fresh.extend((!fresh.is_empty()).then_some((guesser, fresh)));
            }
        }
        Ok(guess)
    }

    fn refusal(&self, Exhausted { limit, until }: Exhausted) -> Error {
        self.audit_scope.raise(Alarm::GuessLimit);
        Error::TooManyGuesses { limit, until }
    }

    /// A caller could store each candidate first, or have another key do so. A match with such a token is no hit.
    pub fn is_hit(&self, matched: &Token<impl Text>) -> bool {
        let is_others = |stamp: Stamp| stamp.by != self.application.id;
        !matched.added.may_be_guess
            && is_others(matched.created)
            && matched.modified.is_none_or(is_others)
    }

    pub(in crate::access) fn reveals(&self, compared: Compared) -> bool {
        // Anyone can have a public key, so anyone who sees a fingerprint can compare it with this key's.
        if self.session.is_some() || (matches!(compared, Compared::Shown) && self.is_public()) {
            return false;
        }
        let application = &*self.application;
        let transform = |permission, path: &String| {
            self.grant(permission, std::slice::from_ref(path), None).ok().map(|it| it.transform)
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
            reached.iter().all(|path| {
                transform(permission, path).map(|it| self.uncounted(it)) == Some(Transform::Reveal)
            })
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
        self.record(is_hit()?).map_err(|exhausted| self.caller.refusal(exhausted))
    }

    fn record(&self, is_hit: bool) -> Result<(), Exhausted> {
        let (counter, scope) = (self.counter, &self.caller.audit_scope);
        self.fresh.iter().try_for_each(|(guesser, fresh)| {
            counter.record(*guesser, fresh, is_hit, scope, self.now)
        })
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
    let sent = text_of(path.iter().try_fold(data, |parent, name| parent.get(name))?);
    Some(if kind == TokenType::Token { sent.into() } else { typed(&sent).into() })
}
