//! Comparing what a caller sends with what a token was given earlier.
//!
//! To call a write a repeat, or a card a duplicate, confirms a guess at what is stored. An honest
//! client is hardly ever wrong about that, so a caller without `reveal` gets very few tries.

use std::hash::Hash;

use uuid::Uuid;

use super::visible_part::Candidate;
use super::{Caller, Compared, MissCounter};
use crate::domain::application::{GuessLimit, Transform};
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
        Comparison { subject, sent, is_same }: Comparison<impl Hash, impl Hash>,
        now: Timestamp,
    ) -> bool {
        if self.application.added.guess_limit == GuessLimit::Off {
            return is_same;
        }
        // Apart from its other guesses, whose far higher counts may be merged.
        let guesser = Uuid::from_u128(!self.application.id.as_u128());
        let tried = Candidate { visible: counter.name(&subject), value: counter.name(&sent) };
        let fresh = counter.admit(guesser, TRIES_MAX, &[tried], now);
        fresh.and_then(|it| counter.record(guesser, TRIES_MAX, &it, is_same, now)).is_ok()
            && is_same
    }
}
