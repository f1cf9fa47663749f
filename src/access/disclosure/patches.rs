//! Keeps a caller without `reveal` from steering a token's expressions to data that it did not send.

use serde_json::Value;

use super::exposure::{confirms_number, is_standard_output, is_standard_term, is_whole};
use super::writes::{MASKED_BY, SHOWING};
use crate::access::Caller;
use crate::domain::{Denial, Result, Timestamp, Token};
use crate::expression::{Output, outputs, sources};
use crate::protocol::event::TokenFields;

/// Whether a value comes from the patch, from the stored data, or from both.
struct Origin {
    is_sent: bool,
    is_kept: bool,
}

impl Caller {
    /// For a patch that keeps some of `stored`, which is the token's data.
    pub(in crate::access) fn check_expressions(
        &self,
        old: &Token,
        stored: &Value,
        patch: &TokenFields,
        now: Timestamp,
    ) -> Result<()> {
        let sees_own_mask = self.masks_seen(old, &SHOWING, now).contains(&None);
        let is_safe = adds_only_safe_expressions(old, stored, patch, sees_own_mask)
            && !self.steers_an_expression(old, stored, patch, now);
        if is_safe { Ok(()) } else { Err(Denial::Mask.into()) }
    }

    /// With `{{ data.a | append: data.b | slice: 0, 3 }}`, emptying `a` would print `b`.
    fn steers_an_expression(
        &self,
        old: &Token,
        stored: &Value,
        patch: &TokenFields,
        now: Timestamp,
    ) -> bool {
        if patch.data.is_none() && patch.metadata.is_none() {
            return false;
        }
        let is_steered = |output: &Output| {
            let read = output.paths("data").into_iter();
            let origins: Vec<_> =
                read.map(|path| origin(stored, patch.data.as_ref(), &path)).collect();
            let is_sent = origins.iter().any(|origin| origin.is_sent)
                || output.paths("metadata").iter().any(|path| changes_metadata(old, patch, path));
            let is_expiry = origins.len() == 1
                && output.filters().next().is_some_and(|first| first.starts_with("card_exp:'"));
            is_sent
                && origins.iter().any(|origin| origin.is_kept)
                && !is_whole(output)
                && !is_expiry
        };
        let others = old.own_sources().into_iter().filter(|source| !self.wrote(old, source));
        let defined = self.searchable_indexes(old).map(|index| index.expression.clone());
        let views = self.masks_seen(old, &MASKED_BY, now).into_iter().flatten().flat_map(sources);
        others
            .chain(defined)
            .chain(views.map(str::to_owned))
            .any(|source| outputs(&source).iter().any(is_steered))
    }
}

/// Then the patch's author knows all that there is to see.
pub fn replaces_all(stored: &Value, patch: &TokenFields) -> bool {
    !origin(stored, patch.data.as_ref(), &[]).is_kept
}

/// Whether the changes touch the member at this path, or anything in it.
pub fn touches(stored: &Value, changes: &Value, path: &[String]) -> bool {
    origin(stored, Some(changes), path).is_sent
}

fn adds_only_safe_expressions(
    old: &Token,
    stored: &Value,
    patch: &TokenFields,
    sees_own_mask: bool,
) -> bool {
    let added: Vec<_> = patch.mask.iter().flat_map(sources).flat_map(outputs).collect();
    let indexes = patch.search_indexes.iter().flatten().flatten();
    let fingerprint = patch.fingerprint_expression.iter().flatten();
    if added.is_empty() && indexes.clone().chain(fingerprint.clone()).next().is_none() {
        return true;
    }
    let mask = old.mask().unwrap_or_default();
    let shown: Vec<_> = sources(&mask).into_iter().flat_map(outputs).collect();
    let is_shown = |output: &Output| is_standard_output(old.kind, output) || shown.contains(output);
    let may_match = |source: &str| {
        is_standard_term(old.kind, source)
            || confirms_number(old.kind, source, stored)
            || (sees_own_mask && outputs(source).iter().all(is_shown))
    };
    let fingerprints = [old.fingerprint_expression(), old.kind.default_fingerprint_expression()];
    added.iter().all(is_shown)
        && indexes.into_iter().all(|new| old.search_indexes().contains(&&**new) || may_match(new))
        && fingerprint.into_iter().all(|new| fingerprints.contains(&&**new) || may_match(new))
}

/// Goes by the names of members only: comparing values would confirm guesses at them.
fn origin(stored: &Value, changes: Option<&Value>, path: &[String]) -> Origin {
    let Some(changes) = changes else { return Origin { is_sent: false, is_kept: true } };
    let (Value::Object(members), Value::Object(changed)) = (stored, changes) else {
        return Origin { is_sent: true, is_kept: false };
    };
    match path.split_first() {
        Some((name, rest)) => origin(&stored[name], changed.get(name), rest),
        None => Origin {
            is_sent: !changed.is_empty(),
            is_kept: members
                .iter()
                .any(|(name, member)| origin(member, changed.get(name), &[]).is_kept),
        },
    }
}

/// An empty path stands for all of the metadata.
fn changes_metadata(old: &Token, patch: &TokenFields, path: &[String]) -> bool {
    let is_read = |key: &String| path.first().is_none_or(|name| name == key || name == "size");
    match &patch.metadata {
        None => false,
        Some(None) => old.metadata.keys().any(is_read),
        Some(Some(changes)) => changes
            .iter()
            .any(|(key, value)| is_read(key) && old.metadata.get(key) != value.as_ref()),
    }
}
