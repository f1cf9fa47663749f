//! Comparing what a caller sends with what a token was given earlier.
//!
//! To call a write a repeat, or a card a duplicate, confirms a guess at what is stored. An honest
//! client is hardly ever wrong about that, so a caller without `reveal` gets very few tries.

use std::hash::Hash;

use uuid::Uuid;

use super::misses::{Guesser, Way};
use super::visible_part::Candidate;
use crate::access::{Caller, Compared, MissCounter};
use crate::domain::application::{DailyLimit, Transform};
use crate::domain::audit_scope::AuditScope;
use crate::domain::{Timestamp, Token};

/// Distinct wrong tries at one subject in a day.
pub const TRIES_MAX: u32 = 3;

pub struct Comparison<S, T> {
    /// What the tries are at, such as an event's id.
    pub subject: S,
    pub sent: T,
    pub is_same: bool,
}

impl Caller {
    /// Whether every token of its tenant shows to it in plain, so that no answer can tell it more.
    pub fn has_full_sight(&self) -> bool {
        !self.is_public() && self.reveals(Compared::All)
    }

    /// Whether a comparison with this token tells the caller nothing new.
    pub fn sees_in_plain(&self, token: &Token, now: Timestamp) -> bool {
        self.sight(token, now) == Transform::Reveal
    }

    /// For a comparison with what the caller does not see in plain: whether it may be told that the
    /// two are the same. Once its tries are spent, it may not, whether they are or not.
    pub fn confirms(
        &self,
        counter: &MissCounter,
        comparison: Comparison<impl Hash, impl Hash>,
    ) -> bool {
        let is_same = comparison.is_same;
        self.may_try(counter, comparison, TRIES_MAX) && is_same
    }

    /// Counts one try, and says whether it was within the limit.
    pub fn may_try(
        &self,
        counter: &MissCounter,
        Comparison { subject, sent, is_same }: Comparison<impl Hash, impl Hash>,
        limit: u32,
    ) -> bool {
        if self.application.added.guess_limit.0 == DailyLimit::Off {
            return true;
        }
        // Apart from its other guesses, whose far higher counts may be merged.
        let guesser = Guesser {
            id: Uuid::from_u128(!self.application.id.as_u128()),
            limit,
            way: Way::Write,
            request: self.audit_scope.nonce(),
        };
        let (tried, now) =
            (Candidate::of_text(counter.name(&subject), counter.name(&sent)), Timestamp::now());
        // No request is refused for these, so none waits for the other nodes' counts.
        let record =
            |fresh: Vec<_>| counter.record(guesser, &fresh, is_same, &AuditScope::default(), now);
        counter.admit(guesser, &[tried], now).and_then(record).is_ok()
    }
}
