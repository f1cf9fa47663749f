//! Which stored token a deduplicated write may answer with.
//!
//! An equal fingerprint is not enough. The caller will use that token as if it held what was sent,
//! so it must have the same owner and mask, end at the same time, and make the same payment.

use itertools::Itertools;

use crate::access::Comparison;
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::tenant::Deduplication;
use crate::domain::token::Record;
use crate::domain::{Result, Token};
use crate::index::Stored;
use crate::vault::Edit;

/// Of the oldest with a fingerprint, and again of the newest. Each copy with an expiry of its own
/// would otherwise be opened by every later create.
const CANDIDATES_MAX: usize = 32;

pub enum Duplicate {
    AsItIs(Stored<Token>),
    /// What was sent must be merged into it.
    ToUpdate(Stored<Token>),
}

impl Edit<'_, '_> {
    /// For a create.
    pub fn duplicate_for(&self, sent: &Token) -> Result<Option<Duplicate>> {
        let (tenant, is_stranger) = (self.caller.tenant, self.caller.is_stranger());
        let keeps_codes = self.transaction.code_retention(tenant).is_some();
        // A code belongs to one shopper. Strangers must neither replace it nor be handed it.
        if is_stranger && keeps_codes && sent.derived.security_code.is_some() {
            return Ok(None);
        }
        let mut candidates = Vec::new();
        for stored in self.candidates(sent)? {
            let code = || self.transaction.security_code(tenant, &stored.value.id, &stored.value);
            if !is_stranger || code()?.is_none() {
                candidates.push(stored);
            }
        }
        let updates = self.caller.tenant()?.settings.deduplication == Deduplication::UpdateExisting;
        let is_updatable = |old: &Token| {
            // A merge patch that has no expiry would leave the token's.
            let ends_as_sent = sent.own_expiry().is_some() || old.own_expiry().is_none();
            updates && ends_as_sent && self.may_bring_up_to_date(old)
        };
        Ok(match candidates.iter().position(|old| is_updatable(&old.value)) {
            Some(at) => Some(Duplicate::ToUpdate(candidates.swap_remove(at))),
            None => self.first_like(sent, candidates).map(Duplicate::AsItIs),
        })
    }

    /// For an update: the token that already is what this one would become.
    pub fn duplicate_of(&self, token: &Token) -> Result<Option<Stored<Token>>> {
        Ok(self.first_like(token, self.candidates(token)?))
    }

    /// Whether a write that names no token may change this one, which it has met by its value.
    pub fn may_bring_up_to_date(&self, old: &Token) -> bool {
        !self.caller.is_stranger()
            && !old.is_shared()
            && !old.strategy.has_fixed_value()
            && self.caller.transform(Permission::TokenUpdate, old, self.now()).is_ok()
    }

    /// The first of these tokens that has the expiry or PIN that was sent, if one was.
    pub fn first_paying_alike(
        &self,
        sent: &Token,
        tokens: Vec<Stored<Token>>,
    ) -> Option<Stored<Token>> {
        let Some(detail) = sent.payment_detail() else { return tokens.into_iter().next() };
        let is_guess = tokens.iter().any(|old| !self.caller.sees_in_plain(&old.value, self.now()));
        let found =
            tokens.into_iter().find(|old| old.value.payment_detail().as_ref() == Some(&detail));
        let comparison =
            Comparison { subject: sent.derived.account, sent: detail, is_same: found.is_some() };
        let may_be_told = !is_guess || self.caller.confirms(self.misses, comparison);
        found.filter(|_| may_be_told)
    }

    fn first_like(
        &self,
        sent: &Token,
        mut candidates: Vec<Stored<Token>>,
    ) -> Option<Stored<Token>> {
        let is_masked_alike =
            |old: &Token| sent.expressions.mask.is_none() || old.mask() == sent.mask();
        candidates.retain(|old| {
            old.value.own_expiry() == sent.own_expiry() && is_masked_alike(&old.value)
        });
        self.first_paying_alike(sent, candidates)
    }

    /// The active tokens with the same fingerprint and owner, oldest first.
    fn candidates(&self, sent: &Token) -> Result<Vec<Stored<Token>>> {
        let mut terms = vec![self.fingerprint_term(sent)];
        terms.extend(sent.object_ids().take(1).map(|id| self.term(Subject::ObjectId, id)));
        let equal = self.transaction.with_terms(&terms)?;
        let active = |ordinal| {
            let stored = self.transaction.get::<Token>(ordinal).transpose();
            stored.filter(|it| it.as_ref().map_or(true, |it| it.value.is_active(self.now())))
        };
        let mut ordinals = equal.into_iter();
        let mut found: Vec<_> =
            ordinals.by_ref().filter_map(active).take(CANDIDATES_MAX).try_collect()?;
        let newest: Vec<_> =
            ordinals.rev().filter_map(active).take(CANDIDATES_MAX).try_collect()?;
        found.extend(newest.into_iter().rev());
        found.retain(|old| sent.records.iter().all(|record| self.has_owner(&old.value, record)));
        Ok(found)
    }

    fn has_owner(&self, old: &Token, sent: &Record) -> bool {
        if sent.object_id.is_none()
            && sent.subtenant.is_none()
            && sent.collection == DEFAULT_COLLECTION
        {
            // Else it would end with an object that the caller knows nothing of.
            return old.records.iter().any(|it| it.object_id.is_none() && it.is_active(self.now()));
        }
        old.records.iter().any(|record| {
            (&record.collection, &record.object_id) == (&sent.collection, &sent.object_id)
                && (sent.subtenant.is_none() || record.subtenant == sent.subtenant)
                && record.is_active(self.now())
        })
    }
}
