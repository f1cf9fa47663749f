//! Giving tokens new ids.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::id_assignment::CARD_ID_DIGITS;
use super::record_writes::for_chosen;
use crate::access::{Caller, Operation};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::data::checksum::passes_luhn;
use crate::domain::json::Json;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::selector::{Area, Selector};
use crate::domain::text::{check_count, is_digits};
use crate::domain::{Change, Error, Missing, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, Vault, check_tokens_policy, random_id};

const DRAWS_MAX: usize = 8;

/// Gives each token a new id, and the map from old to new.
pub async fn rotate(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    ids: Vec<String>,
) -> Result<BTreeMap<String, String>> {
    check_count("token_ids", ids.len(), EVENTS_MAX)?;
    vault
        .write(caller, move |edit| {
            check_tokens_policy(edit.caller, Operation::Write, &area)?;
            let selector = Selector { token_ids: ids.clone(), ..Selector::default() };
            let mut rotated = BTreeMap::new();
            for_chosen(edit, Permission::TokenUpdate, &area, &selector, |edit, stored, _| {
                decide_rotate(edit, &area, stored).map(|(old, new)| _ = rotated.insert(old, new))
            })?;
            let unknown: Vec<_> =
                ids.iter().filter(|id| !rotated.contains_key(*id)).cloned().collect();
            if unknown.is_empty() {
                Ok(rotated)
            } else {
                Err(Missing::Tokens { ids: unknown }.into())
            }
        })
        .await
}

fn decide_rotate(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    stored: Stored<Token>,
) -> Result<(String, String)> {
    let token = &stored.value;
    area.enforce_all(token)?;
    let is_card_like = is_digits(&token.id, CARD_ID_DIGITS..=CARD_ID_DIGITS);
    let new = if is_card_like { next_card_id(edit, token)? } else { random_id() };
    let stamp = edit.stamp(edit.now());
    let rename = |token: &mut Token| (token.id, token.modified) = (new, Some(stamp));
    let rotated = edit.change_token(&stored, Change::Rotated, stamp.at, rename)?;
    Ok((stored.value.id, rotated.value.id))
}

/// It keeps the ends of the present id, and is never a number that the token stands for.
fn next_card_id(edit: &Edit<'_, '_>, token: &Token) -> Result<String> {
    let mut values = Vec::from_iter(token.data.clone());
    for record in token.records.iter().filter(|_| token.data.is_none()) {
        let object = record.object_id.as_ref().map(|id| edit.find_object(&record.collection, id));
        values.extend(object.transpose()?.flatten().map(|object| object.value.fields));
    }
    let text = values.iter().map(Json::text).join(",").replace([' ', '-'], "");
    budget::work(text.len() / 64)?;
    let draws = (0..DRAWS_MAX)
        .map(|_| edit.free_card_id(&token.id, CARD_ID_DIGITS, passes_luhn(&token.id)));
    let id = draws.filter_ok(|id| !text.contains(id)).next().transpose()?;
    let id = id
        .ok_or_else(|| Error::conflict("", "no free id is left that keeps the ends of this one"))?;
    edit.guess_by_id(&id, token).map(|()| id)
}
