//! Turns a query into a plan, made of the terms that the projectors write.

use itertools::Itertools;

use super::plan::Plan;
use super::term::{ACCOUNT_KIND, Clear, GUESS_KIND, SHARED_KIND, SUBTREE_LEVELS_MAX, Term};
use crate::domain::blind::{Blinder, Subject};
use crate::domain::data::{phone, respelt};
use crate::domain::index_definition::Matching;
use crate::domain::typed::typed;
use crate::domain::{EntityKind, Timestamp, TokenType, container};
use crate::query::{Case, DefinedTerm, Field, Query, Status};

struct Compiler<'a> {
    kind: EntityKind,
    blinder: Blinder<'a>,
    now: Timestamp,
}

impl Plan {
    /// Whatever the query, the plan finds only this kind of entity in the blinder's tenant.
    pub fn new(kind: EntityKind, query: &Query, blinder: Blinder<'_>, now: Timestamp) -> Self {
        let asked = Compiler { kind, blinder, now }.compile(query);
        match kind == EntityKind::Token && asked.finds_only_tokens() {
            true => asked,
            false => Self::all([asked, Self::Term(Term::kind(blinder.tenant, kind))]),
        }
    }

    /// Flattens, and puts first what is cheap and likely to leave little.
    fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        let flattened = parts.into_iter().flat_map(|part| match part {
            Self::And(inner) => inner,
            other => vec![other],
        });
        let mut parts: Vec<_> = flattened.collect();
        parts.sort_by_cached_key(Self::cost);
        Self::And(parts)
    }

    /// Whether it needs a term that only one tenant's tokens have.
    fn finds_only_tokens(&self) -> bool {
        match self {
            Self::Term(term) => term.is_of_tokens(),
            Self::And(parts) => parts.iter().any(Self::finds_only_tokens),
            Self::Or(parts) => parts.iter().all(Self::finds_only_tokens),
            Self::Prefix(_) | Self::Within(..) | Self::Expired(_) | Self::Not(_) => false,
        }
    }

    fn cost(&self) -> u8 {
        match self {
            Self::Term(term) => (!term.is_hashed()).into(),
            Self::And(parts) | Self::Or(parts) => parts.iter().map(Self::cost).max().unwrap_or(0),
            Self::Prefix(_) | Self::Expired(_) => 2,
            Self::Within(..) => 3,
            Self::Not(_) => 4,
        }
    }
}

impl Compiler<'_> {
    fn compile(&self, query: &Query) -> Plan {
        match query {
            Query::Is(Field::Number, value) => Plan::Or(
                [Field::Number, Field::Account].map(|it| Plan::Term(self.term(it, value))).into(),
            ),
            Query::Is(field, value) => Plan::Term(self.term(*field, value)),
            Query::Data(value, case) => self.data(value, *case),
            Query::Named(_) => Plan::Or(Vec::new()),
            Query::Defined(term) => self.defined(term),
            Query::Metadata { key, value, case } => {
                self.cased(Subject::METADATA, &[key, value], *case)
            }
            Query::Property { name, json } => {
                Plan::Term(Term::blind(self.blinder, Subject::Property, &[name, json]))
            }
            Query::ContainerPrefix(prefix) => self.container_prefix(&prefix.to_ascii_lowercase()),
            Query::Within(measure, range) => Plan::Within(*measure, range.clone()),
            Query::Status(Status::Archived) => Plan::Expired(self.now),
            Query::Account => {
                Plan::Term(Term::clear(self.blinder.tenant, Clear::Kind, ACCOUNT_KIND))
            }
            Query::Shared => Plan::Term(Term::clear(self.blinder.tenant, Clear::Kind, SHARED_KIND)),
            Query::MayBeGuess => {
                Plan::Term(Term::clear(self.blinder.tenant, Clear::Kind, GUESS_KIND))
            }
            Query::Status(Status::Active) => Plan::Not(Box::new(Plan::Expired(self.now))),
            Query::And(parts) => Plan::all(parts.iter().map(|part| self.compile(part))),
            Query::Or(parts) => Plan::Or(parts.iter().map(|part| self.compile(part)).collect()),
            Query::Not(inner) => Plan::Not(Box::new(self.compile(inner))),
        }
    }

    fn term(&self, field: Field, value: &str) -> Term {
        let blind = |subject, value: &str| Term::blind(self.blinder, subject, &[value]);
        let clear = |field, value: &str| Term::clear(self.blinder.tenant, field, value);
        match field {
            Field::Id if self.kind == EntityKind::Object => blind(Subject::Object, value),
            Field::Id => blind(Subject::TokenId, value),
            Field::Fingerprint => {
                blind(Subject::Fingerprint, &self.blinder.stored_fingerprint(value))
            }
            Field::CreatedBy => blind(Subject::CreatedBy, &value.to_ascii_lowercase()),
            Field::ModifiedBy => blind(Subject::ModifiedBy, &value.to_ascii_lowercase()),
            Field::Tag => blind(Subject::Tag, value),
            Field::ObjectId => blind(Subject::ObjectId, value),
            Field::Subtenant => blind(Subject::Subtenant, value),
            Field::Last4 => blind(Subject::Last4, value),
            Field::Account => blind(Subject::Account, value),
            Field::Number => blind(Subject::Number, value),
            Field::Type => clear(Clear::Type, &value.to_ascii_lowercase()),
            Field::Container => clear(Clear::Container, &value.to_ascii_lowercase()),
            Field::Brand => clear(Clear::Brand, &value.to_ascii_uppercase()),
            Field::Collection => clear(Clear::Collection, value),
        }
    }

    fn data(&self, value: &str, case: Case) -> Plan {
        let typed = typed(value);
        let written = [value, &typed].into_iter().dedup();
        let written = written.map(|text| self.cased(Subject::DATA, &[text], case));
        let former = phone::former_form(&typed).map(|stored| (TokenType::PhoneNumber, stored));
        let stored = respelt(&typed).into_iter().chain(former).map(|(kind, stored)| {
            let stored = Plan::Term(Term::blind(self.blinder, Subject::Data, &[&stored]));
            Plan::And(vec![stored, Plan::Term(self.term(Field::Type, kind.name()))])
        });
        written.chain(stored).exactly_one().unwrap_or_else(|all| Plan::Or(all.collect()))
    }

    fn defined(&self, term: &DefinedTerm) -> Plan {
        let plan = |term| Plan::Term(Term::defined(self.blinder, term));
        if term.matching != Matching::Prefix {
            return plan(term);
        }
        // A whole word is not stored again as its own prefix.
        let whole = DefinedTerm { matching: Matching::Words, ..term.clone() };
        Plan::Or(vec![plan(term), plan(&whole)])
    }

    fn cased(&self, subjects: [Subject; 2], parts: &[&str], case: Case) -> Plan {
        let folded = |subject| Plan::Term(Term::digest(self.blinder.folded_digest(subject, parts)));
        match case {
            Case::Exact => Plan::Term(Term::blind(self.blinder, subjects[0], parts)),
            Case::Ignored => Plan::Or(subjects.map(folded).into()),
        }
    }

    fn container_prefix(&self, prefix: &str) -> Plan {
        let term = |field| Term::clear(self.blinder.tenant, field, prefix);
        match prefix {
            "" | container::ROOT => Plan::And(Vec::new()),
            _ if prefix.ends_with('/')
                && container::lineage(prefix).count() <= SUBTREE_LEVELS_MAX =>
            {
                Plan::Term(term(Clear::Subtree))
            }
            _ if container::lineage(prefix).count() < SUBTREE_LEVELS_MAX => {
                Plan::Prefix(term(Clear::Subtree))
            }
            _ => Plan::Prefix(term(Clear::Container)),
        }
    }
}
