//! Expressions that a caller without `reveal` sets on data of its own.
//!
//! They may do anything with that data, and are noted with the token. Nobody else may change what
//! one reads, if it could give away more than the type's defaults, unless they set it themselves.

use serde_json::Value;
use uuid::Uuid;

use super::exposure::{
    confirms_number, confirms_property, is_standard_output, is_standard_term, is_within_standard,
};
use super::patches::touches;
use crate::access::Caller;
use crate::domain::application::Transform;
use crate::domain::data::main_number;
use crate::domain::json::Json;
use crate::domain::token::{Expressions, Untrusted};
use crate::domain::{Error, Result, Token};
use crate::expression::{is_short, outputs, sources};
use crate::protocol::event::TokenFields;

/// What a write says of a token's data and expressions.
pub struct Patched<'a> {
    /// A merge patch for the data. `None` stands for a whole new value.
    pub changes: Option<&'a Value>,
    pub patch: &'a TokenFields,
    /// Whether the caller knows all of the new data.
    pub is_all: bool,
}

#[derive(PartialEq)]
enum Use {
    Mask,
    Index,
    Fingerprint,
}

impl Caller {
    /// Whether the caller set this expression, and sent all the data that it reads.
    pub(in crate::access) fn wrote(&self, token: &Token, source: &str) -> bool {
        self.is_author(token) && is_untrusted(token, source)
    }

    pub(in crate::access) fn is_author(&self, token: &Token) -> bool {
        let author = token.added.untrusted.as_ref().and_then(|untrusted| untrusted.author);
        author.is_some() && author == self.as_author()
    }

    /// For a write of data: refuses it if another's expression would give away what is new.
    pub(in crate::access) fn check_untrusted(
        &self,
        old: &Token,
        new: &mut Token,
        sent: &Patched<'_>,
        sight: Transform,
    ) -> Result<()> {
        if old.added.untrusted.is_none() || self.is_author(old) {
            return Ok(());
        }
        let (before, after) = (old.lossless_data(), new.lossless_data());
        let is_changed = |path: &Vec<String>| {
            let member = |data| path.iter().try_fold(data, Value::get);
            let stored = member(&before);
            // Comparing values would confirm a guess for a caller that does not see them.
            if sight == Transform::Reveal && stored.is_some() && stored == member(&after) {
                return false;
            }
            // Where there is no such member, `size` counts those of its parent.
            let counted = path.iter().position(|name| name == "size").filter(|_| stored.is_none());
            let read = &path[..counted.unwrap_or(path.len())];
            sent.changes.is_none_or(|changes| touches(&before, changes, read))
        };
        let (mut reads_new_data, mut sets_all) = (false, true);
        for (kind, source) in risky_sources(new).iter().filter(|it| is_untrusted(old, &it.1)) {
            let is_set = sets(sent.patch, kind, source);
            let is_affected =
                outputs(source).iter().flat_map(|it| it.paths("data")).any(|it| is_changed(&it));
            if is_affected && !is_set && !is_harmless(new, kind, source, &after) {
                return Err(Error::conflict(
                    kind.field(),
                    "was set by another application, and could give the new data away to it; \
                     set or remove it in the same write",
                ));
            }
            reads_new_data |= is_affected;
            sets_all &= is_set;
        }
        if let Some(untrusted) = &mut new.added.untrusted {
            let takes_over = sets_all && sent.is_all;
            untrusted.is_mixed = !takes_over;
            if takes_over || reads_new_data {
                untrusted.author = self.as_author().filter(|_| takes_over);
            }
        }
        Ok(())
    }

    /// For a write without `reveal`: notes the expressions that `new` has and `old` had not.
    pub(in crate::access) fn distrust(
        &self,
        old: Option<&Token>,
        new: &mut Token,
        sent_all_data: bool,
    ) {
        let had = old.map(risky_sources).unwrap_or_default();
        let mut added =
            risky_sources(new).into_iter().filter(|found| !had.contains(found)).peekable();
        if added.peek().is_some() {
            let is_own = self.is_author(new) && new.added.untrusted.iter().all(|it| !it.is_mixed);
            let author = self.as_author().filter(|_| sent_all_data || is_own);
            let mut sources = new.added.untrusted.take().map(|old| old.sources).unwrap_or_default();
            sources.extend(added.map(|(_, source)| source));
            new.added.untrusted = Some(Untrusted { author, sources, is_mixed: false });
        }
        keep_noted(new, |_| true);
    }

    /// Each write with a public key or a session may be someone else's.
    fn as_author(&self) -> Option<Uuid> {
        (!self.is_stranger()).then_some(self.application.id)
    }
}

/// For a write with `reveal`: the expressions that it names are trusted from now on.
pub fn trust(token: &mut Token, patch: &TokenFields) {
    if token.added.untrusted.is_some() {
        keep_noted(token, |(kind, source)| !sets(patch, kind, source));
    }
}

pub fn is_untrusted(token: &Token, source: &str) -> bool {
    token.added.untrusted.iter().flat_map(|untrusted| &untrusted.sources).any(|own| own == source)
}

impl Use {
    fn field(&self) -> &'static str {
        match self {
            Self::Mask => "mask",
            Self::Index => "search_indexes",
            Self::Fingerprint => "fingerprint_expression",
        }
    }
}

/// Whether the patch names this expression for this use.
fn sets(patch: &TokenFields, kind: &Use, source: &str) -> bool {
    match kind {
        Use::Mask => patch.mask.iter().flat_map(sources).any(|named| named == source),
        Use::Index => patch.search_indexes.iter().flatten().flatten().any(|it| it == source),
        Use::Fingerprint => patch.fingerprint_expression.iter().flatten().any(|it| it == source),
    }
}

/// Whether it gives away no more of this data than the type's defaults, or a counted guess, would.
fn is_harmless(token: &Token, kind: &Use, source: &str, data: &Value) -> bool {
    match kind {
        // The default shows nothing of a short number.
        Use::Mask => {
            !main_number(token.kind, data).is_some_and(is_short)
                && outputs(source).iter().all(|output| is_within_standard(token.kind, output))
        }
        Use::Index | Use::Fingerprint => {
            confirms_number(token.kind, source, data) || confirms_property(source, data)
        }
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
