//! Expressions that a caller without `reveal` sets on data of its own.
//!
//! They may do anything with that data. They are noted with the token, and those that could give
//! away more than the type's defaults are dropped when anyone else writes its data.

use serde_json::Value;
use uuid::Uuid;

use super::Caller;
use super::exposure::{confirms_number, confirms_property, is_standard_output, is_standard_term};
use crate::domain::Token;
use crate::domain::application::ApplicationKind;
use crate::domain::json::Json;
use crate::domain::token::{Expressions, Untrusted};
use crate::expression::{outputs, sources};
use crate::protocol::event::TokenFields;

#[derive(PartialEq)]
enum Use {
    Mask,
    Index,
    Fingerprint,
}

impl Caller {
    /// Whether the caller set this expression, and sent all the data that it reads.
    pub(super) fn wrote(&self, token: &Token, source: &str) -> bool {
        self.is_author(token) && is_untrusted(token, source)
    }

    pub(super) fn is_author(&self, token: &Token) -> bool {
        let author = token.added.untrusted.as_ref().and_then(|untrusted| untrusted.author);
        author.is_some() && author == self.as_author()
    }

    /// For a write without `reveal`: notes the expressions that `new` has and `old` had not.
    pub(super) fn distrust(&self, old: Option<&Token>, new: &mut Token, sent_all_data: bool) {
        let had = old.map(risky_sources).unwrap_or_default();
        let mut added =
            risky_sources(new).into_iter().filter(|found| !had.contains(found)).peekable();
        if added.peek().is_some() {
            let author = self.as_author().filter(|_| sent_all_data || self.is_author(new));
            let mut sources = new.added.untrusted.take().map(|old| old.sources).unwrap_or_default();
            sources.extend(added.map(|(_, source)| source));
            new.added.untrusted = Some(Untrusted { author, sources });
        }
        keep_noted(new, |_| true);
    }

    /// Strangers share a public application's key, so each of its writes is someone else's.
    fn as_author(&self) -> Option<Uuid> {
        (self.application.kind != ApplicationKind::Public).then_some(self.application.id)
    }
}

/// For a write with `reveal`: the expressions that it names are trusted from now on.
pub fn trust(token: &mut Token, patch: &TokenFields) {
    if token.added.untrusted.is_some() {
        let names = |source: &str, kind: &Use| match kind {
            Use::Mask => patch.mask.iter().flat_map(sources).any(|named| named == source),
            Use::Index => {
                patch.search_indexes.iter().flatten().flatten().any(|named| named == source)
            }
            Use::Fingerprint => {
                patch.fingerprint_expression.iter().flatten().any(|named| named == source)
            }
        };
        keep_noted(token, |(kind, source)| !names(source, kind));
    }
}

pub fn is_untrusted(token: &Token, source: &str) -> bool {
    token.added.untrusted.iter().flat_map(|untrusted| &untrusted.sources).any(|own| own == source)
}

/// Makes the token fit to take `data`, which the author of its untrusted expressions did not send.
pub fn drop_untrusted(token: &mut Token, data: &Value) {
    let kind = token.kind;
    let may_match = |source: &String| {
        !is_untrusted(token, source)
            || is_standard_term(kind, source)
            || confirms_number(kind, source, data)
            || confirms_property(source, data)
    };
    let may_show = |source: &str| !is_untrusted(token, source) || is_standard_mask(token, source);
    let Expressions { search_indexes, mask, fingerprint } = token.expressions.clone();
    let default = kind.default_mask().unwrap_or(&Value::Null);
    let mask = mask.and_then(|mask| pruned(mask.value(), default, &may_show));
    token.expressions = Expressions {
        search_indexes: search_indexes.map(|all| all.into_iter().filter(may_match).collect()),
        mask: mask.as_ref().map(Json::new),
        fingerprint: fingerprint.filter(may_match),
    };
    token.added.untrusted.iter_mut().for_each(|untrusted| untrusted.author = None);
}

/// A refused expression gives way to the default in its place, if there is one.
fn pruned(mask: Value, default: &Value, may_show: &impl Fn(&str) -> bool) -> Option<Value> {
    match mask {
        Value::String(source) if !may_show(&source) => {
            Some(default.clone()).filter(|it| !it.is_null())
        }
        Value::Array(items) => Some(
            items.into_iter().filter_map(|item| pruned(item, &Value::Null, may_show)).collect(),
        ),
        Value::Object(members) => {
            let kept = members.into_iter().filter_map(|(name, member)| {
                pruned(member, &default[&name], may_show).map(|member| (name, member))
            });
            Some(kept.collect())
        }
        other => Some(other),
    }
}

/// Forgets the notes of expressions that are gone, or that `stays` refuses.
fn keep_noted(token: &mut Token, stays: impl Fn(&(Use, String)) -> bool) {
    let Some(mut untrusted) = token.added.untrusted.take() else { return };
    let in_use = risky_sources(token).into_iter().filter(stays).map(|(_, source)| source);
    untrusted.sources = in_use.filter(|source| untrusted.sources.contains(source)).collect();
    token.added.untrusted = Some(untrusted).filter(|untrusted| !untrusted.sources.is_empty());
}

/// The token's own expressions that are not harmless for every value.
fn risky_sources(token: &Token) -> Vec<(Use, String)> {
    let Expressions { search_indexes, mask, fingerprint } = &token.expressions;
    let mask = mask.as_ref().map(Json::value).unwrap_or_default();
    let masks = sources(&mask).into_iter().filter(|source| !is_standard_mask(token, source));
    let indexes = search_indexes.iter().flatten().map(|source| (Use::Index, source.clone()));
    let fingerprint = fingerprint
        .iter()
        .filter(|source| *source != token.kind.default_fingerprint_expression())
        .map(|source| (Use::Fingerprint, source.clone()));
    let terms =
        indexes.chain(fingerprint).filter(|(_, source)| !is_standard_term(token.kind, source));
    masks.map(|source| (Use::Mask, source.to_owned())).chain(terms).collect()
}

fn is_standard_mask(token: &Token, source: &str) -> bool {
    outputs(source).iter().all(|output| is_standard_output(token.kind, output))
}
