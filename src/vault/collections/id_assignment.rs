//! Which id a new token gets: its own, or one that it shares.

use super::policy::{check_properties_policy, resource};
use super::schema;
use super::source::Resolved;
use crate::access::Operation;
use crate::domain::blind::Subject;
use crate::domain::numbering::preserving_ends;
use crate::domain::property_types::{CARD_NUMBER_TYPE, bare};
use crate::domain::selector::Area;
use crate::domain::text::is_digits;
use crate::domain::{Denial, Error, Result, Token};
use crate::index::Stored;
use crate::vault::Edit;
use crate::vault::tokens::{deterministic_id, random_id};

pub(super) const CARD_ID_DIGITS: usize = 16;

impl Edit<'_, '_> {
    /// Gives the token its id, or finds the token whose id it shares.
    pub(super) fn place(
        &self,
        mut token: Token,
        card: Option<&str>,
    ) -> Result<(Token, Option<Stored<Token>>)> {
        if let Some(id) = deterministic_id(&token, self.blinder()) {
            let (id, same) = match card {
                Some(number) => self.deterministic_card_id(&token, &id, number)?,
                None => (id.clone(), self.deterministic_twin(&token, &id)?),
            };
            if token.id.is_empty() || token.id == id {
                return Ok((Token { id, ..token }, same));
            }
        }
        let shared = self.sharer_for(&token, |id| {
            card.is_none() || is_digits(id, CARD_ID_DIGITS..=CARD_ID_DIGITS)
        })?;
        if shared.is_none() && token.id.is_empty() {
            token.id = card.map_or_else(
                || Ok(random_id()),
                |number| self.free_card_id(number, CARD_ID_DIGITS, true),
            )?;
        }
        Ok((token, shared))
    }

    pub(super) fn card_number(&self, area: &Area, from: &Resolved, name: &str) -> Result<String> {
        let is_card = schema(self.caller, area)?.property(name)?.data_type_name == CARD_NUMBER_TYPE;
        let number = from
            .values
            .get(name)
            .map(|it| bare(&it.value()))
            .filter(|number| is_card && !number.is_empty());
        // The id shows ten of its digits.
        check_properties_policy(self.caller, Operation::Tokenize, area, [&name.to_owned()])?;
        if from.is_copy && !self.caller.may_read(resource(area, Some(name))) {
            return Err(Denial::ShowsMore.into());
        }
        number.ok_or_else(|| {
            Error::invalid("fpprops", "must name one CC_NUMBER property that has a value")
        })
    }

    /// Few ids share two ends, so one that another value holds is passed over.
    fn deterministic_card_id(
        &self,
        token: &Token,
        seed: &str,
        number: &str,
    ) -> Result<(String, Option<Stored<Token>>)> {
        let digests = (0..1_000).map(|round| {
            self.blinder().digest(Subject::DeterministicId, &[seed, &round.to_string()])
        });
        let mut entropy = digests.map(|digest| u128::from_be_bytes(digest) as u64);
        while let Some(id) = preserving_ends(number, CARD_ID_DIGITS, true, &mut entropy) {
            let same = self.deterministic_twin(token, &id)?;
            if same.is_some() || self.find_token(&id)?.is_none() {
                return Ok((id, same));
            }
        }
        Err(Error::conflict("fpprops", "has no free id left that keeps the ends of this number"))
    }
}
