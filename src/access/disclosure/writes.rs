//! Approves writes to tokens. None may show its caller more of a value that it did not send.

use std::ops::Deref;

use serde_json::Value;

use super::patches::replaces_all;
use super::untrusted::{Patched, trust};
use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::json::{Json, merge_patch};
use crate::domain::token::{Editor, Expressions, Owners, Strategy, Version};
use crate::domain::{Denial, Result, Timestamp, Token, TokenType, security_code};
use crate::expression::reads;
use crate::protocol::event::TokenFields;

/// The permissions whose replies show a stored token.
pub(in crate::access) const SHOWING: [Permission; 3] =
    [Permission::TokenRead, Permission::TokenSearch, Permission::TokenUpdate];

/// Those, and the one under which the proxy sends it.
pub(super) const MASKED_BY: [Permission; 4] =
    [SHOWING[0], SHOWING[1], SHOWING[2], Permission::TokenUse];

/// A token's next state. Only this module makes one, and a transaction stores no other token.
pub struct Approved {
    token: Token,
    /// Whether the caller sent all of its data.
    pub is_all_sent: bool,
    /// Whether another expression now makes the fingerprint, from data that was already stored.
    pub is_refingerprinted: bool,
}

impl Approved {
    pub(in crate::access) fn set_may_be_guess(&mut self, is_so: bool) {
        self.token.added.may_be_guess = is_so;
    }

    /// For a state that took the other token's PIN or security code, if that was copied.
    pub fn with_code_source_of(mut self, other: &Token) -> Self {
        let own = self.token.added.code_source.take();
        self.token.added.code_source = other.added.code_source.clone().or(own);
        self
    }

    /// For a state with which the token's history starts anew.
    pub fn without_past(mut self) -> Self {
        self.token.added.former_objects.clear();
        self.token.version = self.token.version.map(Version::salted_anew);
        self
    }
}

impl Caller {
    /// The most that any route shows the caller of this token, without counting it.
    pub fn sight(&self, token: &Token, now: Timestamp) -> Transform {
        let seen = SHOWING.map(|permission| self.transform(permission, token, now).ok());
        self.uncounted(seen.into_iter().flatten().max().unwrap_or(Transform::Redact))
    }

    /// The masks under which these permissions show the token. `None` is its own.
    pub(super) fn masks_seen(
        &self,
        token: &Token,
        permissions: &[Permission],
        now: Timestamp,
    ) -> Vec<Option<&Value>> {
        let seen = permissions.iter().filter_map(|it| self.showing(*it, token, now).ok());
        seen.filter(|it| self.uncounted(it.transform) == Transform::Mask)
            .map(|it| it.mask)
            .collect()
    }

    /// A `reveal_limit` counts only plaintext. So a key that has one may learn by masks and guesses no more than any other.
    pub fn uncounted(&self, transform: Transform) -> Transform {
        match self.application.added.reveal_limit.daily() {
            Some(_) => transform.min(Transform::Mask),
            None => transform,
        }
    }

    pub(in crate::access) fn has_reveal_limit(&self) -> bool {
        self.uncounted(Transform::Reveal) != Transform::Reveal
    }

    pub fn check_creatable(&self, token: &Token) -> Result<()> {
        self.check_placement(Permission::TokenCreate, token.containers.iter())?;
        self.check_owned(Permission::TokenCreate, token)?;
        self.check_may_tokenize(token)
    }

    pub fn approve_new(&self, mut token: Token, now: Timestamp) -> Result<Approved> {
        self.claim(&mut token, now)?;
        self.check_creatable(&token)?;
        token.check_open_fields(None)?;
        if token.expressions != Expressions::default()
            && self.sight(&token, now) < Transform::Reveal
        {
            self.distrust(None, &mut token, true);
        }
        Ok(Approved { token, is_all_sent: true, is_refingerprinted: false })
    }

    /// Applies a merge patch.
    pub fn approve_patch(
        &self,
        mut editor: Editor<'_>,
        old: &Token,
        patch: TokenFields,
        now: Timestamp,
    ) -> Result<Approved> {
        let (sight, has_data) = (self.sight(old, now), patch.data.is_some());
        let is_trusted = sight == Transform::Reveal;
        let reads_data = has_data || !is_trusted && self.touches_expressions(old, &patch);
        let mut stored = if reads_data { old.data_value() } else { Value::Null };
        let is_all_sent = replaces_all(&stored, &patch);
        if reads_data && !is_trusted && !is_all_sent {
            self.check_expressions(old, &stored, &patch, now)?;
        }
        if patch.data.as_ref().is_some_and(|data| security_code::is_all_of(old.kind, data)) {
            editor.owners = Owners::All;
        }
        let (changes, patch) = (patch.data, TokenFields { data: None, ..patch });
        // Only the check of untrusted expressions needs them after the merge.
        let sent = changes.as_ref().filter(|_| old.added.untrusted.is_some()).cloned();
        let data = changes.map(move |changes| {
            merge_patch(&mut stored, changes);
            stored
        });
        let mut token = editor.update(old, &patch, data)?;
        if let Some(changes) = &sent {
            let sent = Patched { changes: Some(changes), patch: &patch, is_all: is_all_sent };
            self.check_untrusted(old, &mut token, &sent, sight)?;
        }
        match is_trusted {
            true => {
                trust(&mut token, &patch);
                self.distrust_if_hidden(old, &mut token, now);
            }
            false => self.distrust(Some(old), &mut token, is_all_sent),
        }
        self.remember(&mut token, old);
        self.check_update(old, &token, has_data, now)?;
        self.check_open_fields(old, &token, is_all_sent, now)?;
        if !is_all_sent {
            self.check_shows_no_more(old, &token, now)?;
        }
        let is_refingerprinted =
            !is_all_sent && token.fingerprint_expression() != old.fingerprint_expression();
        Ok(Approved { token, is_all_sent, is_refingerprinted })
    }

    /// Gives a token a whole new value, which may be a copy of an object's.
    pub fn approve_value(
        &self,
        editor: Editor<'_>,
        old: &Token,
        text: &Json,
        now: Timestamp,
    ) -> Result<Approved> {
        let mut token = old.clone();
        editor.replace_data(&mut token, text.value(), Some(text))?;
        let sent = Patched { changes: None, patch: &TokenFields::default(), is_all: false };
        self.check_untrusted(old, &mut token, &sent, self.sight(old, now))?;
        self.check_update(old, &token, true, now)?;
        token.check_open_fields(Some(old))?;
        Ok(Approved { token, is_all_sent: true, is_refingerprinted: false })
    }

    /// For a change that leaves the data and the expressions alone, such as a join or a restore.
    pub fn approve_change(
        &self,
        old: &Token,
        change: impl FnOnce(&mut Token) -> Result<()>,
        now: Timestamp,
    ) -> Result<Approved> {
        let mut token = old.clone();
        change(&mut token)?;
        self.check_not_prolonged(old, &token)?;
        self.remember(&mut token, old);
        self.check_shows_no_more(old, &token, now)?;
        self.check_open_fields(old, &token, false, now)?;
        self.distrust_if_hidden(old, &mut token, now);
        Ok(Approved { token, is_all_sent: false, is_refingerprinted: false })
    }

    /// The write's event names only the objects that the token has afterwards.
    fn remember(&self, token: &mut Token, old: &Token) {
        token.remember(old).iter().for_each(|left| self.audit_scope.object(left));
    }

    /// For data that goes from one token into another.
    pub fn check_copy(&self, source: &Token, target: &Token, now: Timestamp) -> Result<()> {
        let is_masked_alike = || {
            target.expressions == Expressions::default()
                || (target.expressions == source.expressions
                    && !target.own_sources().iter().any(|own| reads(own, "metadata")))
        };
        match self.uncounted(self.transform(Permission::TokenRead, source, now)?) {
            Transform::Reveal => Ok(()),
            Transform::Mask if target.containers == source.containers && is_masked_alike() => {
                self.check_shows_no_more(source, target, now)
            }
            _ => Err(Denial::Container(Permission::TokenRead.name()).into()),
        }
    }

    fn check_open_fields(
        &self,
        old: &Token,
        new: &Token,
        is_all_sent: bool,
        now: Timestamp,
    ) -> Result<()> {
        if is_all_sent || self.sees_in_plain(old, now) {
            return new.check_open_fields(Some(old));
        }
        // A new number was sent, whatever else of the data was not.
        if new.derived.account != old.derived.account && new.kind != TokenType::Bank {
            new.check_open_fields(None)?;
        }
        new.check_open_fields_blindly(Some(old))
    }

    /// Else a caller could set a mask where it has `reveal`, and carry it to where it has not.
    fn distrust_if_hidden(&self, old: &Token, new: &mut Token, now: Timestamp) {
        if old.containers != new.containers
            && self.sight(old, now) == Transform::Reveal
            && self.sight(new, now) < Transform::Reveal
        {
            self.distrust(None, new, false);
        }
    }

    fn touches_expressions(&self, old: &Token, patch: &TokenFields) -> bool {
        let has_any = || {
            old.expressions != Expressions::default()
                || self.searchable_indexes(old).next().is_some()
        };
        patch.mask.is_some()
            || patch.search_indexes.is_some()
            || patch.fingerprint_expression.is_some()
            || (patch.metadata.is_some() && has_any())
    }

    fn check_update(&self, old: &Token, new: &Token, has_data: bool, now: Timestamp) -> Result<()> {
        let moved = old.containers.iter().chain(&new.containers);
        let moved =
            moved.filter(|path| old.containers.contains(path) != new.containers.contains(path));
        self.check_placement(Permission::TokenUpdate, moved)?;
        self.transform(Permission::TokenUpdate, new, now)?;
        self.check_not_prolonged(old, new)?;
        let is_repointed = new.strategy == Strategy::Pointer && !objects(new).eq(objects(old));
        // Even if the data is the same, since another answer would confirm a guess at it.
        if has_data || is_repointed { self.check_may_tokenize(new) } else { Ok(()) }
    }

    fn check_shows_no_more(&self, old: &Token, new: &Token, now: Timestamp) -> Result<()> {
        if old.containers == new.containers && self.denying_role().is_none() {
            return Ok(());
        }
        let usable = |token| self.transform(Permission::TokenUse, token, now).ok();
        let seen = self.sight(old, now);
        let opens_an_index = seen < Transform::Reveal && self.opens_an_index(old, new);
        let masks = self.masks_seen(old, &MASKED_BY, now);
        let has_new_mask = seen < Transform::Reveal
            && self.masks_seen(new, &SHOWING, now).iter().any(|mask| !masks.contains(mask));
        if self.sight(new, now) > seen
            || has_new_mask
            || opens_an_index
            || usable(new) > usable(old).max(Some(seen))
        {
            return Err(Denial::ShowsMore.into());
        }
        Ok(())
    }
}

fn objects(token: &Token) -> impl Iterator<Item = (&String, &Option<String>)> {
    token.records.iter().map(|record| (&record.collection, &record.object_id))
}

impl Approved {
    /// As it is stored, under its next revision.
    pub fn into_token(self) -> Token {
        assert!(!self.token.records.is_empty(), "a token has a record");
        Token { version: Some(Version::after(self.token.version)), ..self.token }
    }
}

impl Deref for Approved {
    type Target = Token;

    fn deref(&self) -> &Token {
        &self.token
    }
}
