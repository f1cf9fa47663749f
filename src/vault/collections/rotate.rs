//! Giving tokens new ids.

use std::collections::BTreeMap;

use super::placing::CARD_ID_DIGITS;
use super::policy::check_tokens_policy;
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::data::checksum::passes_luhn;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::selector::{Area, Selector};
use crate::domain::text::{check_count, is_digits};
use crate::domain::{Change, Missing, Result, Token};
use crate::index::Stored;
use crate::vault::tokens::random_id;
use crate::vault::{Edit, Vault};

impl Vault {
    /// Gives each token a new id, and the map from old to new.
    pub async fn rotate(
        &self,
        caller: &Caller,
        area: Area,
        ids: Vec<String>,
    ) -> Result<BTreeMap<String, String>> {
        check_count("token_ids", ids.len(), EVENTS_MAX)?;
        self.write(caller, move |edit| {
            check_tokens_policy(edit.caller, Operation::Write, &area)?;
            let selector = Selector { token_ids: ids.clone(), ..Selector::default() };
            let mut rotated = BTreeMap::new();
            edit.for_chosen(Permission::TokenUpdate, &area, &selector, |edit, stored, _| {
                edit.rotate(&area, stored).map(|(old, new)| _ = rotated.insert(old, new))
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
}

impl Edit<'_, '_> {
    fn rotate(&mut self, area: &Area, stored: Stored<Token>) -> Result<(String, String)> {
        let token = &stored.value;
        area.enforce_all(token)?;
        let is_card_like = is_digits(&token.id, CARD_ID_DIGITS..=CARD_ID_DIGITS);
        let new = if is_card_like {
            self.free_card_id(&token.id, CARD_ID_DIGITS, passes_luhn(&token.id))?
        } else {
            random_id()
        };
        let stamp = self.stamp(self.now());
        let rename = |token: &mut Token| (token.id, token.modified) = (new, Some(stamp));
        let rotated = self.change_token(&stored, Change::Rotated, stamp.at, rename)?;
        Ok((stored.value.id, rotated.value.id))
    }
}
