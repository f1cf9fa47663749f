//! Which id a new token gets: its own, or one that it shares.

use super::source::Resolved;
use crate::access::Operation;
use crate::domain::blind::Subject;
use crate::domain::numbering::preserving_ends;
use crate::domain::property_types::{CARD_NUMBER_TYPE, bare};
use crate::domain::selector::Area;
use crate::domain::text::is_digits;
use crate::domain::{Denial, Error, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, check_properties_policy, deterministic_ids, random_id, resource, schema};

pub(super) const CARD_ID_DIGITS: usize = 16;

/// Gives the token its id, or finds the token whose id it shares.
pub(super) fn place(
    edit: &Edit<'_, '_>,
    mut token: Token,
    card: Option<&str>,
) -> Result<(Token, Option<Stored<Token>>)> {
    let mut seeds = deterministic_ids(&token, edit.blinder()).into_iter().peekable();
    while let Some(id) = seeds.next() {
        let (id, same) = match card {
            Some(number) => deterministic_card_id(edit, &token, &id, number)?,
            None => (id.clone(), edit.deterministic_twin(&token, &id)?),
        };
        let is_in_use = same.is_some() || seeds.peek().is_none();
        if is_in_use && (token.id.is_empty() || token.id == id) {
            return Ok((Token { id, ..token }, same));
        }
    }
    let shared = edit.sharer_for(&token, |id| {
        card.is_none() || is_digits(id, CARD_ID_DIGITS..=CARD_ID_DIGITS)
    })?;
    if shared.is_none() && token.id.is_empty() {
        token.id = card.map_or_else(
            || Ok(random_id()),
            |number| edit.free_card_id(number, CARD_ID_DIGITS, true),
        )?;
    }
    Ok((token, shared))
}

pub(super) fn card_number(
    edit: &Edit<'_, '_>,
    area: &Area,
    from: &Resolved,
    name: &str,
) -> Result<String> {
    let is_card = schema(edit.caller, area)?.property(name)?.data_type_name == CARD_NUMBER_TYPE;
    let number = from
        .values
        .get(name)
        .map(|it| bare(&it.value()))
        .filter(|number| is_card && !number.is_empty());
    // The id shows ten of its digits.
    check_properties_policy(edit.caller, Operation::Tokenize, area, [&name.to_owned()])?;
    if from.is_copy && !edit.caller.may_read(resource(area, Some(name))) {
        return Err(Denial::ShowsMore.into());
    }
    number.ok_or_else(|| {
        Error::invalid("fpprops", "must name one CC_NUMBER property that has a value")
    })
}

/// Few ids share two ends, so one that another value holds is passed over.
fn deterministic_card_id(
    edit: &Edit<'_, '_>,
    token: &Token,
    seed: &str,
    number: &str,
) -> Result<(String, Option<Stored<Token>>)> {
    let digests = (0..1_000)
        .map(|round| edit.blinder().digest(Subject::DeterministicId, &[seed, &round.to_string()]));
    let mut entropy = digests.map(|digest| u128::from_be_bytes(digest) as u64);
    while let Some(id) = preserving_ends(number, CARD_ID_DIGITS, true, &mut entropy) {
        let same = edit.deterministic_twin(token, &id)?;
        if same.is_some() || edit.find_token(&id)?.is_none() {
            return Ok((id, same));
        }
    }
    Err(Error::conflict("fpprops", "has no free id left that keeps the ends of this number"))
}
