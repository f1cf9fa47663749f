//! Starting, finding and ending sessions. Each is an expiring record, so every node knows it.

use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::access::Caller;
use crate::domain::api_key::{KeyHash, hash_key};
use crate::domain::blind::Subject;
use crate::domain::collection::{DEFAULT_COLLECTION, check_name};
use crate::domain::json::Json;
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::object::Object;
use crate::domain::rule::{RuleFields, checked_rules};
use crate::domain::session::{
    Owner, SESSION_LIFE_DEFAULT, SESSION_LIFE_MAX, Session, generate_session_key,
    tenant_of_session_key,
};
use crate::domain::text::{check_length, normalized};
use crate::domain::{Denial, Error, Missing, Result, Timestamp};
use crate::vault::expiring_records::recall_in;
use crate::vault::{Edit, Vault};

const SESSION: &str = "visitor's session";
const SESSIONS_OF: &str = "visitor's sessions of";
const NONCE: &str = "session nonce";
const RULES_BYTES_MAX: usize = 64 << 10;

/// What a session's maker asks for.
#[derive(Clone, Default)]
pub struct SessionTerms {
    pub rules: Vec<RuleFields>,
    pub object_id: Option<String>,
    pub collection: Option<String>,
    pub token_life: Option<Duration>,
}

pub struct StartedSession {
    pub id: Uuid,
    pub key: String,
    pub expires_at: Timestamp,
}

/// A key that is refused until a server authorizes its nonce.
pub struct PendingSession {
    pub key: String,
    pub nonce: String,
    pub expires_at: Timestamp,
}

/// It travels sealed, so a stranger who asks for a session stores nothing.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Nonce {
    hash: KeyHash,
    issued_to: Uuid,
    expires_at: Timestamp,
}

impl Vault {
    pub async fn start_session(
        &self,
        caller: &Caller,
        terms: SessionTerms,
        life: Duration,
    ) -> Result<StartedSession> {
        let key = generate_session_key(caller.tenant);
        let hash = hash_key(&key);
        let started = self.write(caller, move |edit| {
            let session = edit.session(hash, &terms, edit.now().plus(life))?;
            edit.store_session(&session, session.expires_at).map(|()| session)
        });
        let Session { id, expires_at, .. } = started.await?;
        Ok(StartedSession { id, key, expires_at })
    }

    pub fn offer_session(&self, caller: &Caller) -> Result<PendingSession> {
        if !caller.is_public() {
            return Err(Denial::Session(
                "is asked for with a public key here; a server uses POST /vault/v1/sessions",
            )
            .into());
        }
        let (key, expires_at) =
            (generate_session_key(caller.tenant), self.now().plus(SESSION_LIFE_DEFAULT));
        let nonce = Nonce { hash: hash_key(&key), issued_to: caller.application.id, expires_at };
        Ok(PendingSession {
            key,
            nonce: self.reader(caller).seal_cursor(NONCE, &nonce)?,
            expires_at,
        })
    }

    pub async fn authorize_session(
        &self,
        caller: &Caller,
        nonce: &str,
        terms: SessionTerms,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        let nonce = self.reader(caller).open_cursor::<Nonce>(NONCE, "nonce", nonce).ok();
        self.write(caller, move |edit| {
            let now = edit.now();
            if expires_at.is_some_and(|at| at <= now || at > now.plus(SESSION_LIFE_MAX)) {
                return Err(Error::invalid("expires_at", "must be within the next hour"));
            }
            let nonce = nonce.filter(|nonce| nonce.expires_at > now);
            let Some(Nonce { hash, issued_to, expires_at: nonce_end }) = nonce else {
                return edit
                    .caller
                    .approve_session(&checked_rules(terms.rules.clone())?)
                    .and(Err(Missing::Nonce.into()));
            };
            let session = edit.session(hash, &terms, expires_at.unwrap_or(nonce_end))?;
            if edit.current_record(&[SESSION, &hex::encode(hash)])?.is_some() {
                return Err(Error::conflict("nonce", "has been used"));
            }
            // While the nonce is good, the record must tell that it has been used.
            let kept_until = nonce_end.max(session.expires_at);
            edit.store_session(&Session { issued_to: Some(issued_to), ..session }, kept_until)
        })
        .await
    }

    /// `None` if the key is no session's, or this node does not know it.
    pub(super) fn session_with(&self, key: &str, hash: KeyHash) -> Result<Option<Arc<Session>>> {
        let Some(tenant) = tenant_of_session_key(key) else { return Ok(None) };
        let (snapshot, name) = (self.follower.index.snapshot(), [SESSION, &hex::encode(hash)]);
        let session = recall_in(&snapshot, &self.follower.keys, tenant, &name, self.now())?;
        Ok(session.map(Arc::new))
    }

    /// A browser can reach this node before the commit that started its session does.
    pub async fn await_session(&self, address: std::net::IpAddr, key: &str) -> Result<()> {
        if tenant_of_session_key(key).is_none()
            || self.session_with(key, hash_key(key))?.is_some()
            || !self.throttle.may_fail(address)
        {
            return Ok(());
        }
        self.reach_end().await
    }
}

impl Edit<'_, '_> {
    /// An erasure ends a session before its time.
    pub fn check_session_stands(&self) -> Result<()> {
        let Some(session) = &self.caller.session else { return Ok(()) };
        let record = self.current_record(&[SESSION, &hex::encode(session.hash)])?;
        record.map(drop).ok_or(Error::Unauthenticated)
    }

    /// In every collection. A namesake loses no more than a session.
    pub fn end_sessions_for(&mut self, object_id: &str) -> Result<()> {
        self.forget_labelled(&[SESSIONS_OF, &normalized(object_id)])
    }

    fn session(&self, hash: KeyHash, terms: &SessionTerms, end: Timestamp) -> Result<Session> {
        let rules = checked_rules(terms.rules.clone())?;
        Ok(Session {
            id: Uuid::new_v4(),
            hash,
            maker: self.caller.approve_session(&rules)?,
            issued_to: None,
            rules,
            owner: self.owner_meant(terms)?,
            token_life: terms.token_life,
            expires_at: self.caller.login.iter().fold(end, |end, login| end.min(login.ends_at)),
        })
    }

    fn store_session(&mut self, session: &Session, until: Timestamp) -> Result<()> {
        // It is read for each of its calls.
        if Json::of(&session.rules)?.text().len() > RULES_BYTES_MAX {
            let cause = format!("are over a session's limit of {} KiB", RULES_BYTES_MAX >> 10);
            return Err(Error::invalid("rules", cause));
        }
        let label = session.owner.as_ref().map(|it| [SESSIONS_OF, &it.object_id]);
        let labels = label.iter().map(|label| &label[..]).collect_vec();
        self.remember_labelled(
            &[SESSION, &hex::encode(session.hash)],
            &labels,
            session,
            Some(until),
        )
    }

    /// One id can be a customer's and an employee's.
    fn owner_meant(&self, terms: &SessionTerms) -> Result<Option<Owner>> {
        let Some(id) = &terms.object_id else {
            let lone =
                |_| Err(Error::invalid("collection", "is only for a session with an object_id"));
            return terms.collection.as_ref().map_or(Ok(None), lone);
        };
        check_length("object_id", id, LABEL_CHARS_MAX)?;
        let collection = match &terms.collection {
            Some(name) => check_name("collection", name).map(|()| name.clone())?,
            None => {
                let found = self.transaction.find::<Object>(&[self.term(Subject::Object, id)])?;
                let cause =
                    "must be named, since this id is in several and may be several people's";
                let only = found.at_most_one().map_err(|_| Error::conflict("collection", cause))?;
                only.transpose()?.map_or(DEFAULT_COLLECTION.to_owned(), |it| it.value.collection)
            }
        };
        Ok(Some(Owner { collection, object_id: normalized(id).into_owned() }))
    }
}
