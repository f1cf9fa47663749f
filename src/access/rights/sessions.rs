//! What a session may be given, and what it is held to beyond its rules.

use std::sync::Arc;

use super::containers::{Grant, Rights};
use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::catalog::Catalog;
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::login::Login;
use crate::domain::rule::{Attribute, RuleFields};
use crate::domain::session::{Maker, Owner, Session};
use crate::domain::time::sooner;
use crate::domain::{Denial, Error, Result, Text, Timestamp, Token};
use crate::query::{Field, Query};

impl Caller {
    pub fn with_session(catalog: &Arc<Catalog>, session: Arc<Session>) -> Result<Self> {
        let is_enabled = |id| catalog.application_with_id(id).is_some_and(|it| !it.value.disabled);
        // A point-in-time node's own clock stands still.
        if session.expires_at <= Timestamp::now() || !session.issued_to.is_none_or(is_enabled) {
            return Err(Error::Unauthenticated);
        }
        let maker = match session.maker.clone() {
            Maker::Key(hash) => Self::with_key(catalog, hash)?,
            Maker::Login { issuer, revision, subject, application } => {
                let issuer = catalog.issuer(issuer).filter(|it| it.value.revision == revision);
                let (issuer, ends_at) =
                    (issuer.ok_or(Error::Unauthenticated)?.clone(), session.expires_at);
                let login = Login { issuer, subject, application, good_until: ends_at, ends_at };
                Self::with_login(catalog, Arc::new(login))?
            }
        };
        Ok(Self { session: Some(session), ..maker })
    }

    /// Gives the credential with which a session of these rules will end.
    pub fn approve_session(&self, rules: &[RuleFields]) -> Result<Maker> {
        if self.is_stranger() {
            return Err(Denial::Session(
                "gets its rights from a private key, and not from a public one or a session",
            )
            .into());
        }
        if rules.is_empty() {
            return Err(Error::invalid("rules", "must give the session at least one permission"));
        }
        rules.iter().try_for_each(|rule| self.check_may_lend(rule))?;
        self.check_views_exist(rules, &[])?;
        match (self.key, self.login.as_deref()) {
            (Some(hash), _) => Ok(Maker::Key(hash)),
            (None, Some(login)) => Ok(Maker::Login {
                issuer: login.issuer.ordinal,
                revision: login.issuer.value.revision,
                subject: login.subject.clone(),
                application: login.application,
            }),
            (None, None) => Err(Error::Unauthenticated),
        }
    }

    /// For what concerns the application as a whole.
    pub fn refuse_session(&self) -> Result<()> {
        let refusal = Denial::Session("cannot make this call, which takes its application's key");
        if self.session.is_some() { Err(refusal.into()) } else { Ok(()) }
    }

    /// Whose idempotency keys it uses. One visitor must not meet another's.
    pub fn namespace(&self) -> String {
        self.session.as_ref().map_or(self.application.id, |session| session.id).to_string()
    }

    pub fn owner(&self) -> Option<&Owner> {
        self.session.as_ref()?.owner.as_ref()
    }

    /// Of a shared token, a person's session sees only what is that person's.
    pub fn cut_to_own_part(&self, token: &mut Token<impl Text>) {
        if let Some(owner) = self.owner().filter(|_| token.is_shared()) {
            token.drop_records(|record| !owner.has(record));
        }
    }

    pub(in crate::access) fn owned_tokens(&self) -> Option<Query> {
        let Owner { collection, object_id } = self.owner()?;
        Some(Query::is(Field::ObjectId, object_id).and(Query::is(Field::Collection, collection)))
    }

    /// To change a token that others share would change theirs.
    pub(in crate::access) fn check_owned(
        &self,
        permission: Permission,
        token: &Token<impl Text>,
    ) -> Result<()> {
        use Permission::{TokenCreate, TokenDelete, TokenUpdate};
        let Some(owner) = self.owner() else { return Ok(()) };
        let own = token.records.iter().filter(|record| owner.has(record)).count();
        let is_write = [TokenCreate, TokenUpdate, TokenDelete].contains(&permission);
        match own {
            0 => Err(Denial::Session("with an object_id reaches only that person's tokens").into()),
            _ if is_write && own < token.records.len() => {
                Err(Denial::Session("cannot change a token that other people share").into())
            }
            _ => Ok(()),
        }
    }

    /// Gives a session's new token its owner and its end.
    pub(in crate::access) fn claim(&self, token: &mut Token, now: Timestamp) -> Result<()> {
        let Some(session) = &self.session else { return Ok(()) };
        let end = session.token_life.map(|life| now.plus(life));
        for record in &mut token.records {
            if let Some(Owner { collection, object_id }) = &session.owner {
                record.object_id.get_or_insert_with(|| object_id.clone());
                if record.collection == DEFAULT_COLLECTION {
                    record.collection.clone_from(collection);
                }
            }
            if sooner(record.expires_at.or(end), end) != record.expires_at.or(end) {
                return Err(outlasts());
            }
            record.expires_at = record.expires_at.or(end);
        }
        Ok(())
    }

    /// Else a visitor could keep what the application meant to expire.
    pub(in crate::access) fn check_not_prolonged(&self, old: &Token, new: &Token) -> Result<()> {
        let is_bound = self.session.as_ref().is_some_and(|session| session.token_life.is_some());
        let (before, after) = (old.own_expiry(), new.own_expiry());
        if is_bound && sooner(before, after) != after { Err(outlasts()) } else { Ok(()) }
    }

    /// Each call is held to the application's rights anyway. This is for a clear error.
    fn check_may_lend(&self, rule: &RuleFields) -> Result<()> {
        let names_id = rule.conditions().iter().any(|it| it.attribute == Attribute::Id);
        if names_id && rule.permissions.contains(&Permission::TokenCreate) {
            return Err(Error::invalid(
                "rules",
                "cannot give token:create under a condition on an id",
            ));
        }
        if !rule.permissions.iter().all(|it| it.is_for_tokens()) {
            return Err(Error::invalid("rules", "may give a session only token permissions"));
        }
        let is_enough = |own: Grant<'_>| {
            (own.container.starts_with(rule.root()) || rule.root().starts_with(own.container))
                && own.transform >= rule.transform
                && rule.view.as_ref().is_none_or(|view| self.may_lend_view(own, view))
        };
        let has =
            |it: &Permission| Rights::Application(&self.application).grants(*it).any(is_enough);
        match rule.permissions.iter().find(|permission| !has(permission)) {
            Some(permission) => {
                let needed = if rule.view.is_some() { Transform::Reveal } else { rule.transform };
                Err(Denial::BeyondMaker { permission: permission.name(), transform: needed.into() }
                    .into())
            }
            None => Ok(()),
        }
    }
}

fn outlasts() -> Error {
    Denial::Session("cannot make a token last longer than its tokens_expire_in").into()
}
