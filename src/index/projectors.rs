//! One small projector per read model: what an entity is found by.
//!
//! A change here must raise `store::FORMAT`, so that old indexes are rebuilt.

use std::cell::LazyCell;
use std::sync::Arc;

use itertools::Itertools;
use serde_json::Value;

use super::hashed_term::HashedTerm;
use super::projection::Projection;
use super::repeats::Repeats;
use super::term::{ACCOUNT_KIND, Clear, GUESS_KIND, Marker, SUBTREE_LEVELS_MAX, Term};
use crate::backend::codec;
use crate::domain::blind::{Blinder, CaseDigests, Digest, Subject};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::data::{bare_number, stored_main_number};
use crate::domain::index_definition::{IndexDefinition, Unindexable};
use crate::domain::object::Object;
use crate::domain::property_types::index_keys;
use crate::domain::token::latest;
use crate::domain::{Entity, EntityKind, Result, Timestamp, Token, TokenType, container};
use crate::keys::WholeToken;
use crate::query::{DefinedTerm, Measure};

struct Out<'a> {
    blinder: Blinder<'a>,
    projection: &'a mut Projection,
    repeats: &'a mut Repeats,
}

/// It reads the token's encoding, since decoding would take a replay longer than projecting does.
type Projector = fn(&WholeToken<'_>, &mut Out<'_>);

const KEY_PROJECTORS: &[Projector] = &[identity, tags, objects, account];
const OTHER_PROJECTORS: &[Projector] =
    &[kinds, containers, last4, number, data, metadata, who_and_when, expiry];

/// `encoded` is the entity's present encoding.
pub fn project(
    entity: &Entity,
    encoded: &[u8],
    blinder: Blinder<'_>,
    catalog: &Catalog,
    repeats: &mut Repeats,
) -> Result<Arc<Projection>> {
    let mut projection = Arc::default();
    let mut out = Out::new(blinder, &mut projection, repeats);
    match entity {
        Entity::Token(token) => {
            let borrowed = WholeToken::read(encoded).ok_or_else(codec::unexpected)?;
            out.token(&borrowed, &token.added.former_objects);
            if token.added.may_be_guess {
                out.clear(Clear::Kind, GUESS_KIND);
            }
            defined(token, catalog, &mut out);
            return Ok(projection);
        }
        Entity::Object(value) => object(value, &mut out),
        Entity::ExpiringRecord(record) => {
            out.digest(record.key);
            record.added.labels.iter().for_each(|label| out.digest(*label));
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
    out.end_keys(entity.kind());
    Ok(projection)
}

/// As `project`. `None` if the entity must be decoded for that, which most tokens need not be.
pub fn project_encoded(
    encoded: &[u8],
    blinder: Blinder<'_>,
    catalog: &Catalog,
    repeats: &mut Repeats,
) -> Option<Arc<Projection>> {
    if catalog.indexes(blinder.tenant).next().is_some() {
        return None;
    }
    let token = WholeToken::read(encoded).filter(|token| !token.has_additions)?;
    let mut projection = Arc::default();
    Out::new(blinder, &mut projection, repeats).token(&token, &[]);
    Some(projection)
}

fn defined(token: &Token, catalog: &Catalog, out: &mut Out<'_>) {
    let data = LazyCell::new(|| token.lossless_data());
    for index in catalog.indexes(out.blinder.tenant) {
        out.projection.push_other(&Term::marker(index.ordinal, Marker::Projected));
        if index.value.covers(token) {
            let terms = defined_terms(index, token, &data, out.blinder);
            terms.iter().for_each(|term| out.projection.push_other(term));
        }
    }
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
    token.derived.value.map(|value| shared_value(value, &token.scope, blinder).into())
}

fn shared_value(value: Digest, scope: &str, blinder: Blinder<'_>) -> HashedTerm {
    HashedTerm::blind(blinder, Subject::SharedValue, &[&hex::encode(value), scope])
}

fn identity(token: &WholeToken<'_>, out: &mut Out<'_>) {
    // First, for `id_term`.
    out.blind(Subject::TokenId, &[token.shown.id]);
    out.blind(Subject::Fingerprint, &[text(&token.shown.fingerprint.digits())]);
    let shared = token.value.map(|value| shared_value(value, text(token.shown.scope), out.blinder));
    out.projection.hashed.extend(shared);
}

fn tags(token: &WholeToken<'_>, out: &mut Out<'_>) {
    let all = token.records().flat_map(|record| record.tags);
    let add = |tag| out.label(Subject::Tag, &[text(tag)]);
    // One record has no repeats.
    if token.is_shared() { all.unique().for_each(add) } else { all.for_each(add) }
}

fn objects(token: &WholeToken<'_>, out: &mut Out<'_>) {
    for record in token.records() {
        out.clear(Clear::Collection, text(record.collection));
        record.object_id.iter().for_each(|id| out.blind(Subject::ObjectId, &[id]));
        record.subtenant.iter().for_each(|name| out.label(Subject::Subtenant, &[text(name)]));
    }
}

fn containers(token: &WholeToken<'_>, out: &mut Out<'_>) {
    for path in token.shown.containers.map(text) {
        out.clear(Clear::Container, path);
        container::lineage(path)
            .take(SUBTREE_LEVELS_MAX)
            .for_each(|ancestor| out.clear(Clear::Subtree, ancestor));
    }
}

fn account(token: &WholeToken<'_>, out: &mut Out<'_>) {
    token.account.iter().for_each(|account| out.digest(*account));
}

fn kinds(token: &WholeToken<'_>, out: &mut Out<'_>) {
    out.clear(Clear::Type, token.shown.kind.name());
    token.shown.brand.iter().for_each(|brand| out.clear(Clear::Brand, brand.name()));
    token.account.iter().for_each(|_| out.clear(Clear::Kind, ACCOUNT_KIND));
}

fn last4(token: &WholeToken<'_>, out: &mut Out<'_>) {
    token.shown.last4.iter().for_each(|digits| out.blind(Subject::Last4, &[text(digits)]));
}

fn number(token: &WholeToken<'_>, out: &mut Out<'_>) {
    let kind = token.shown.kind;
    // Their `account` term is the number's already.
    let data = token.data.filter(|_| !matches!(kind, TokenType::Card | TokenType::GiftCard));
    if let Some(number) = data.and_then(|data| stored_main_number(kind, text(data))) {
        out.blind(Subject::Number, &[&bare_number(number)]);
    }
}

fn data(token: &WholeToken<'_>, out: &mut Out<'_>) {
    token.search_values.clone().for_each(|digests| out.cased(digests));
}

fn metadata(token: &WholeToken<'_>, out: &mut Out<'_>) {
    for (key, value) in token.shown.metadata.map(text).tuples() {
        let (blinder, parts) = (out.blinder, [key, value]);
        out.repeated(Subject::Metadata, &parts, || blinder.case_digests(Subject::METADATA, &parts));
    }
}

fn who_and_when(token: &WholeToken<'_>, out: &mut Out<'_>) {
    let stamps = [
        (Some(token.shown.created), Subject::CreatedBy, Measure::CreatedAt),
        (token.shown.modified, Subject::ModifiedBy, Measure::ModifiedAt),
    ];
    for (stamp, who, when) in stamps {
        let Some(stamp) = stamp else { continue };
        out.label(who, &[stamp.by.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer())]);
        out.time(when, Some(stamp.at));
    }
}

fn expiry(token: &WholeToken<'_>, out: &mut Out<'_>) {
    let expiries = || token.records().map(|record| record.expiry);
    let (first, last) = (expiries().flatten().min(), latest(expiries()));
    out.time(Measure::Expiry, last);
    out.time(Measure::FirstExpiry, first.filter(|_| first != last));
    let month = token.shown.card_expiry;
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

/// It was encoded from a string, and is authenticated when it is stored.
fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap_or_default()
}

impl<'a> Out<'a> {
    /// A projection is filled where it will stay, since it is large to move.
    fn new(
        blinder: Blinder<'a>,
        projection: &'a mut Arc<Projection>,
        repeats: &'a mut Repeats,
    ) -> Self {
        Self { blinder, projection: Arc::make_mut(projection), repeats }
    }

    fn token(&mut self, token: &WholeToken<'_>, former_objects: &[String]) {
        KEY_PROJECTORS.iter().for_each(|projector| projector(token, self));
        former_objects.iter().for_each(|id| self.blind(Subject::FormerObject, &[id]));
        self.end_keys(EntityKind::Token);
        OTHER_PROJECTORS.iter().for_each(|projector| projector(token, self));
    }

    fn end_keys(&mut self, kind: EntityKind) {
        self.projection.end_keys();
        self.projection.push_other(&Term::kind(self.blinder.tenant, kind));
    }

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
