//! One small projector per read model: what an entity is found by.
//!
//! A change here must raise `store::FORMAT`, so that old indexes are rebuilt.

use std::cell::LazyCell;

use serde_json::Value;

use super::term::{ACCOUNT_KIND, Clear, Marker, SUBTREE_LEVELS_MAX, Term};
use crate::domain::blind::{Blinder, CaseDigests, Subject};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::data::{bare_number, stored_main_number};
use crate::domain::index_definition::{IndexDefinition, Unindexable};
use crate::domain::object::Object;
use crate::domain::property_types::index_keys;
use crate::domain::token::Record;
use crate::domain::{Entity, Timestamp, Token, TokenType, container};
use crate::query::{DefinedTerm, Measure};

#[derive(Clone, Default)]
pub struct Projection {
    pub terms: Vec<Term>,
    /// So many of the first terms are keys, by which a decision may look the entity up.
    keys: usize,
    pub measures: smallvec::SmallVec<[(Measure, i64); 4]>,
}

struct Out<'a> {
    blinder: Blinder<'a>,
    projection: Projection,
}

type Projector = fn(&Token, &mut Out<'_>);

const KEY_PROJECTORS: &[Projector] = &[identity, tags, objects, account];
const OTHER_PROJECTORS: &[Projector] =
    &[kinds, containers, last4, number, data, metadata, who_and_when, expiry];

impl Projection {
    /// Of a token.
    pub fn id_term(&self) -> &Term {
        &self.terms[0]
    }

    pub fn key_hashes(&self) -> impl Iterator<Item = u128> {
        self.terms[..self.keys].iter().filter_map(Term::hash)
    }
}

pub fn project(entity: &Entity, blinder: Blinder<'_>, catalog: &Catalog) -> Projection {
    let projection = Projection { terms: Vec::with_capacity(24), ..Projection::default() };
    let mut out = Out { blinder, projection };
    match entity {
        Entity::Token(token) => {
            KEY_PROJECTORS.iter().for_each(|projector| projector(token, &mut out))
        }
        Entity::Object(value) => object(value, &mut out),
        Entity::ExpiringRecord(record) => {
            out.projection.terms.push(Term::digest(record.key));
            out.projection.terms.extend(record.added.labels.iter().copied().map(Term::digest));
            out.time(Measure::Expiry, record.expires_at);
        }
        Entity::Tenant(_)
        | Entity::Application(_)
        | Entity::Collection(_)
        | Entity::IndexDefinition(_)
        | Entity::Subscription(_)
        | Entity::Proxy(_)
        | Entity::Issuer(_) => {}
    }
    out.projection.keys = out.projection.terms.len();
    out.projection.terms.push(Term::kind(blinder.tenant, entity.kind()));
    if let Entity::Token(token) = entity {
        OTHER_PROJECTORS.iter().for_each(|projector| projector(token, &mut out));
        let data = LazyCell::new(|| token.lossless_data());
        for index in catalog.indexes(blinder.tenant) {
            let terms = &mut out.projection.terms;
            terms.push(Term::marker(index.ordinal, Marker::Projected));
            if index.value.covers(token) {
                terms.extend(defined_terms(index, token, &data, blinder));
            }
        }
    }
    out.projection
}

/// For a token that the index covers.
pub(super) fn defined_terms(
    index: &Listed<IndexDefinition>,
    token: &Token,
    data: &Value,
    blinder: Blinder<'_>,
) -> Vec<Term> {
    let hashed =
        |(matching, text)| Term::defined(blinder, &DefinedTerm::new(index, matching, text));
    match index.value.terms(token, data) {
        Ok(terms) if terms.is_empty() => Vec::new(),
        Ok(terms) => terms
            .into_iter()
            .map(hashed)
            .chain([Term::marker(index.ordinal, Marker::Indexed)])
            .collect(),
        Err(Unindexable) => vec![Term::marker(index.ordinal, Marker::Failed)],
    }
}

/// Finds the tokens with whose id a new token of equal value could be shared.
pub fn shared_value_term(token: &Token, blinder: Blinder<'_>) -> Option<Term> {
    let value = hex::encode(token.derived.value?);
    Some(Term::blind(blinder, Subject::SharedValue, &[&value, &token.scope]))
}

fn identity(token: &Token, out: &mut Out<'_>) {
    // First, for `id_term`.
    out.blind(Subject::TokenId, &[&token.id]);
    out.blind(Subject::Fingerprint, &[&token.derived.fingerprint.text()]);
    out.projection.terms.extend(shared_value_term(token, out.blinder));
}

fn tags(token: &Token, out: &mut Out<'_>) {
    for tag in token.tags() {
        out.blind(Subject::Tag, &[tag]);
    }
}

fn objects(token: &Token, out: &mut Out<'_>) {
    for record in &token.records {
        out.clear(Clear::Collection, &record.collection);
        record.object_id.iter().for_each(|id| out.blind(Subject::ObjectId, &[id]));
        record.subtenant.iter().for_each(|name| out.blind(Subject::Subtenant, &[name]));
    }
    token.added.former_objects.iter().for_each(|id| out.blind(Subject::FormerObject, &[id]));
}

fn containers(token: &Token, out: &mut Out<'_>) {
    for path in &token.containers {
        out.clear(Clear::Container, path);
        container::lineage(path)
            .take(SUBTREE_LEVELS_MAX)
            .for_each(|ancestor| out.clear(Clear::Subtree, ancestor));
    }
}

fn account(token: &Token, out: &mut Out<'_>) {
    out.projection.terms.extend(token.derived.account.map(Term::digest));
}

fn kinds(token: &Token, out: &mut Out<'_>) {
    out.clear(Clear::Type, token.kind.name());
    token.derived.brand.iter().for_each(|brand| out.clear(Clear::Brand, brand.name()));
    token.derived.account.iter().for_each(|_| out.clear(Clear::Kind, ACCOUNT_KIND));
}

fn last4(token: &Token, out: &mut Out<'_>) {
    token.derived.last4.iter().for_each(|digits| out.blind(Subject::Last4, &[digits]));
}

fn number(token: &Token, out: &mut Out<'_>) {
    // Their `account` term is the number's already.
    let is_account = matches!(token.kind, TokenType::Card | TokenType::GiftCard);
    let data = token.data.as_ref().filter(|_| !is_account);
    if let Some(number) = data.and_then(|data| stored_main_number(token.kind, data.text())) {
        out.blind(Subject::Number, &[&bare_number(number)]);
    }
}

fn data(token: &Token, out: &mut Out<'_>) {
    token.derived.search_values.iter().for_each(|digests| out.cased(*digests));
}

fn metadata(token: &Token, out: &mut Out<'_>) {
    for (key, value) in &token.metadata {
        out.cased(out.blinder.case_digests(Subject::METADATA, &[key, value]));
    }
}

fn who_and_when(token: &Token, out: &mut Out<'_>) {
    let stamps = [
        (Some(token.created), Subject::CreatedBy, Measure::CreatedAt),
        (token.modified, Subject::ModifiedBy, Measure::ModifiedAt),
    ];
    for (stamp, who, when) in stamps {
        let Some(stamp) = stamp else { continue };
        out.blind(who, &[stamp.by.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer())]);
        out.time(when, Some(stamp.at));
    }
}

fn expiry(token: &Token, out: &mut Out<'_>) {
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
        self.projection.terms.push(Term::blind(self.blinder, subject, parts));
    }

    fn cased(&mut self, digests: CaseDigests) {
        self.projection
            .terms
            .extend([digests.exact].into_iter().chain(digests.folded).map(Term::digest));
    }

    fn clear(&mut self, field: Clear, text: &str) {
        self.projection.terms.push(Term::clear(self.blinder.tenant, field, text));
    }

    fn time(&mut self, measure: Measure, time: Option<Timestamp>) {
        self.projection.measures.extend(time.map(|time| (measure, time.micros())));
    }
}
