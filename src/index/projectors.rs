//! One small projector per read model: what an entity is found by.
//!
//! A change here must raise `store::FORMAT`, so that old indexes are rebuilt.

use std::cell::LazyCell;
use std::sync::Arc;

use serde_json::Value;

use super::hashed_term::HashedTerm;
use super::projection::Projection;
use super::repeats::Repeats;
use super::term::{ACCOUNT_KIND, Clear, GUESS_KIND, Marker, SHARED_KIND, SUBTREE_LEVELS_MAX, Term};
use crate::domain::blind::{Blinder, CaseDigests, Digest, Subject};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::data::{bare_number, stored_main_number};
use crate::domain::index_definition::{IndexDefinition, Unindexable, can_find};
use crate::domain::object::Object;
use crate::domain::property_types::index_keys;
use crate::domain::token::Record;
use crate::domain::{Entity, Text, Timestamp, Token, TokenType, container};
use crate::query::{DefinedTerm, Measure};

struct Out<'a> {
    blinder: Blinder<'a>,
    projection: &'a mut Projection,
    repeats: &'a mut Repeats,
}

pub fn project<S: Text>(
    entity: &Entity<S>,
    blinder: Blinder<'_>,
    catalog: &Catalog,
    repeats: &mut Repeats,
) -> Arc<Projection> {
    // It is filled where it will stay, since it is large to move.
    let mut projection = Arc::default();
    let out = &mut Out { blinder, projection: Arc::make_mut(&mut projection), repeats };
    match entity {
        Entity::Token(token) => {
            [identity, tags, objects, account].iter().for_each(|projector| projector(token, out))
        }
        Entity::Object(value) => object(value, out),
        Entity::ExpiringRecord(record) => {
            out.digest(record.key);
            record.added.labels.iter().for_each(|label| out.digest(*label));
            out.time(Measure::Expiry, record.expires_at);
        }
        _ => {}
    }
    // A decision can look an entity up by the terms so far.
    out.projection.end_keys();
    out.projection.push_other(&Term::kind(blinder.tenant, entity.kind()));
    if let Entity::Token(token) = entity {
        let projectors = [kinds, containers, last4, number, data, metadata, who_and_when, expiry];
        projectors.iter().for_each(|projector| projector(token, out));
        defined(token, catalog, out);
    }
    projection
}

fn defined<S: Text>(token: &Token<S>, catalog: &Catalog, out: &mut Out<'_>) {
    let data = LazyCell::new(|| token.lossless_data());
    for index in catalog.indexes(out.blinder.tenant) {
        out.projection.push_other(&Term::marker(index.index(), Marker::Projected));
        if index.value.covers(token) {
            let terms = defined_terms(index, token, &data, out.blinder);
            terms.iter().for_each(|term| out.projection.push_other(term));
        }
    }
}

/// For a token that the index covers.
pub(super) fn defined_terms(
    index: &Listed<IndexDefinition>,
    token: &Token<impl Text>,
    data: &Value,
    blinder: Blinder<'_>,
) -> Vec<Term> {
    let hashed =
        |(matching, text)| Term::defined(blinder, &DefinedTerm::new(index, matching, text));
    match index.value.terms(token, data) {
        Ok(terms) => {
            let indexed = can_find(&terms).then(|| Term::marker(index.index(), Marker::Indexed));
            terms.into_iter().map(hashed).chain(indexed).collect()
        }
        Err(Unindexable) => vec![Term::marker(index.index(), Marker::Failed)],
    }
}

/// Finds the tokens with whose id a new token of equal value could be shared.
pub fn shared_value_term(token: &Token<impl Text>, blinder: Blinder<'_>) -> Option<Term> {
    Some(Term::blind(
        blinder,
        Subject::SharedValue,
        &[&hex::encode(token.derived.value?), &token.scope],
    ))
}

fn identity<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    // First, for `id_term`.
    out.blind(Subject::TokenId, &[&token.id]);
    out.blind(
        Subject::Fingerprint,
        &[str::from_utf8(&token.derived.fingerprint.digits()).expect("hex is ASCII")],
    );
    out.projection.hashed.extend(shared_value_term(token, out.blinder).and_then(|it| it.hashed()));
}

fn tags<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    token.tags().into_iter().for_each(|tag| out.label(Subject::Tag, &[tag]));
}

fn objects<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    for record in &token.records {
        out.clear(Clear::Collection, &record.collection);
        record.object_id.iter().for_each(|id| out.blind(Subject::ObjectId, &[id]));
        record.subtenant.iter().for_each(|name| out.label(Subject::Subtenant, &[name]));
    }
    token.added.former_objects.iter().for_each(|id| out.blind(Subject::FormerObject, &[id]));
}

fn containers<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    for path in &token.containers {
        out.clear(Clear::Container, path);
        container::lineage(path)
            .take(SUBTREE_LEVELS_MAX)
            .for_each(|ancestor| out.clear(Clear::Subtree, ancestor));
    }
}

fn account<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    token.derived.account.iter().for_each(|account| out.digest(*account));
}

fn kinds<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    out.clear(Clear::Type, token.kind.name());
    token.derived.brand.iter().for_each(|brand| out.clear(Clear::Brand, brand.name()));
    token.derived.account.iter().for_each(|_| out.clear(Clear::Kind, ACCOUNT_KIND));
    if token.is_shared() {
        out.clear(Clear::Kind, SHARED_KIND);
    }
    if token.added.may_be_guess {
        out.clear(Clear::Kind, GUESS_KIND);
    }
}

fn last4<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    token.derived.last4.iter().for_each(|digits| out.blind(Subject::Last4, &[digits]));
}

fn number<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    // Their `account` term is the number's already.
    let data = token
        .data
        .as_ref()
        .filter(|_| !matches!(token.kind, TokenType::Card | TokenType::GiftCard));
    if let Some(number) = data.and_then(|data| stored_main_number(token.kind, data.text())) {
        out.blind(Subject::Number, &[&bare_number(number)]);
    }
}

fn data<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    token.derived.search_values.iter().for_each(|digests| out.cased(*digests));
}

fn metadata<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    for (key, value) in &token.metadata {
        let (blinder, parts) = (out.blinder, [&**key, &**value]);
        out.repeated(Subject::Metadata, &parts, || blinder.case_digests(Subject::METADATA, &parts));
    }
}

fn who_and_when<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    out.time(Measure::LastUsed, token.payment.last_used);
    let stamps = [
        (Some(token.created), Subject::CreatedBy, Measure::CreatedAt),
        (token.modified, Subject::ModifiedBy, Measure::ModifiedAt),
    ];
    for (stamp, who, when) in stamps {
        let Some(stamp) = stamp else { continue };
        out.label(who, &[stamp.by.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer())]);
        out.time(when, Some(stamp.at));
    }
}

fn expiry<S: Text>(token: &Token<S>, out: &mut Out<'_>) {
    let (first, last) = (token.records.iter().filter_map(Record::expiry).min(), token.expiry());
    out.time(Measure::Expiry, last);
    out.time(Measure::FirstExpiry, first.filter(|_| first != last));
    let month = token.derived.card_expiry;
    out.projection.measures.extend(month.map(|month| (Measure::CardExpiry, month.0.into())));
}

fn object(object: &Object, out: &mut Out<'_>) {
    out.clear(Clear::Collection, &object.collection);
    out.blind(Subject::Object, &[&object.id]);
    object
        .owner
        .iter()
        .for_each(|owner| out.blind(Subject::Owner, &[&owner.collection, &owner.id]));
    object.effective_subtenant().iter().for_each(|name| out.blind(Subject::Subtenant, &[name]));
    out.time(Measure::Expiry, object.expiry());
    if object.expiry().is_none() && object.effective_subtenant().is_none() && object.id.is_ascii() {
        out.blind(Subject::PlainObject, &[&object.collection, &object.id]);
    }
    for (name, value) in object.fields.members().unwrap_or_default() {
        index_keys(&value).for_each(|key| out.blind(Subject::Property, &[&name, &key]));
    }
}

impl Out<'_> {
    fn blind(&mut self, subject: Subject, parts: &[&str]) {
        self.projection.hashed.push(HashedTerm::blind(self.blinder, subject, parts));
    }

    fn digest(&mut self, digest: Digest) {
        self.projection.hashed.push(HashedTerm::value(digest));
    }

    /// As `blind`, for what many tokens share.
    fn label(&mut self, subject: Subject, parts: &[&str]) {
        let blinder = self.blinder;
        let hash = || CaseDigests { exact: blinder.digest(subject, parts), folded: None };
        self.repeated(subject, parts, hash);
    }

    fn repeated(&mut self, subject: Subject, parts: &[&str], hash: impl FnOnce() -> CaseDigests) {
        let digests = self.repeats.get_or(self.blinder.tenant, subject, parts, hash);
        self.cased(digests);
    }

    fn cased(&mut self, digests: CaseDigests) {
        self.digest(digests.exact);
        digests.folded.iter().for_each(|folded| self.digest(*folded));
    }

    fn clear(&mut self, field: Clear, text: &str) {
        self.projection.push_clear(self.blinder.tenant, field, text);
    }

    fn time(&mut self, measure: Measure, time: Option<Timestamp>) {
        self.projection.measures.extend(time.map(|time| (measure, time.micros())));
    }
}
