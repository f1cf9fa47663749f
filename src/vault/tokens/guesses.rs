//! The guesses that writes make: each value is looked up under the term that it will be compared by.

use crate::access::{Approved, Compared, Guess, Way};
use crate::domain::blind::Subject;
use crate::domain::data::account_identifier;
use crate::domain::{Result, Token};
use crate::index::{Term, shared_value_term};
use crate::vault::Edit;

/// If the oldest few with a value are all the caller's own, it counts as a miss.
const MATCHES_OPENED_MAX: usize = 4;

impl Edit<'_, '_> {
    pub fn guess_new(&self, new: &Token) -> Result<()> {
        self.guess_fingerprint(Compared::Shown, new)?;
        self.guess_unfingerprinted(new)
    }

    pub fn guess_fingerprint(&self, compared: Compared, new: &Token) -> Result<()> {
        match &new.derived.fingerprint_text {
            Some(text) if self.caller.is_guessing(compared) => {
                self.guess(text, || self.fingerprint_term(new))
            }
            _ => Ok(()),
        }
    }

    /// `sent` is the secret in the patch's data.
    pub fn guess_update(
        &self,
        compared: Compared,
        new: &Approved,
        sent: Option<&str>,
    ) -> Result<()> {
        if self.caller.is_guessing(compared) {
            let term = || self.fingerprint_term(new);
            new.guessed_text(sent).map_or(Ok(()), |text| self.guess(&text, term))?;
            if new.is_refingerprinted
                && let Some(text) = &new.derived.fingerprint_text
            {
                self.settle(self.caller.guess_stored(self.misses, text)?, term)?;
            }
        }
        if new.is_all_sent {
            self.guess_value(Compared::Shown, new)?;
        }
        if sent.is_some() { self.guess_unfingerprinted(new) } else { Ok(()) }
    }

    /// A fingerprint of something else must not let a caller lay out accounts for a later save to meet.
    pub fn guess_unfingerprinted(&self, new: &Token) -> Result<()> {
        match new.expressions.fingerprint {
            Some(_) => self.guess_account(Compared::Shown, new),
            None => Ok(()),
        }
    }

    /// For the strategies under which an id tells that two values are equal.
    pub fn guess_value(&self, compared: Compared, new: &Token) -> Result<()> {
        match (&new.derived.value_text, shared_value_term(new, self.blinder())) {
            (Some(text), Some(term)) if self.caller.is_guessing_value(compared, new) => {
                self.guess(text, || term)
            }
            _ => Ok(()),
        }
    }

    /// For an account whose number the caller sent.
    pub fn guess_account(&self, compared: Compared, new: &Token) -> Result<()> {
        let Some(digest) = new.derived.account.filter(|_| self.caller.is_guessing(compared)) else {
            return Ok(());
        };
        let text = account_identifier(new.kind, &new.data_value()).unwrap_or_default();
        self.guess(&text, || Term::digest(digest))
    }

    /// For an id that keeps the ends of a stored number. It is never the number, so it tells as
    /// much as a wrong guess does.
    pub fn guess_by_id(&self, id: &str, token: &Token) -> Result<()> {
        if !self.caller.is_guessing_value(Compared::Shown, token) {
            return Ok(());
        }
        self.guess(id, || self.term(Subject::TokenId, id))
    }

    pub fn fingerprint_term(&self, token: &Token) -> Term {
        self.term(Subject::Fingerprint, &token.derived.fingerprint.text())
    }

    fn guess(&self, text: &str, term: impl FnOnce() -> Term) -> Result<()> {
        self.settle(self.caller.guess(self.misses, text, Way::Write)?, term)
    }

    fn settle(&self, guess: Guess<'_>, term: impl FnOnce() -> Term) -> Result<()> {
        guess.settle(|| {
            let mut matches = self.transaction.find::<Token>(&[term()])?.take(MATCHES_OPENED_MAX);
            matches.try_fold(false, |is_hit, found| Ok(self.caller.is_hit(&found?.value) || is_hit))
        })
    }
}
