//! Encodes, hashes and looks up ordinary new tokens before they reach the writer.

use std::sync::Arc;

use super::check::{Checked, Command};
use crate::access::{Caller, Compared};
use crate::budget;
use crate::domain::blind::Subject;
use crate::domain::object::Object;
use crate::domain::token::{Strategy, id_taken};
use crate::domain::{Ordinal, Result, Timestamp, Token};
use crate::index::{Lookups, Term};
use crate::keys::BorrowedToken;
use crate::vault::tokens::random_id;
use crate::vault::{Edit, Vault};
use crate::write::Encoded;

/// Of one request. The rest of its tokens are left to the writer, which takes one at a time.
const AHEAD_BYTES_MAX: usize = 4 << 20;
const TOKEN_BYTES_MAX: usize = 4 << 10;

/// A token as it is stored if it inherits nothing from its object.
///
/// The token itself is dropped at once, so the next one reuses its memory while that is cached.
pub struct Ahead {
    /// Whether its producer gave the id.
    is_named: bool,
    encoded: Encoded,
    object: Option<ObjectTerms>,
    /// What the request knows of the token, and its encoding leaves out.
    fingerprint_text: Option<String>,
    security_code: Option<String>,
}

struct ObjectTerms {
    /// Finds it only if a record inherits nothing from it.
    as_plain: Term,
    as_any: Term,
}

impl Vault {
    /// `bytes` counts what the request has encoded so far.
    pub(super) fn work_ahead(
        &self,
        caller: &Caller,
        command: Command,
        bytes: &mut usize,
    ) -> Result<Command> {
        match command {
            Command::Create(token) if *bytes < AHEAD_BYTES_MAX && is_ordinary(caller, &token) => {
                let ahead = self.encode(caller, *token)?;
                *bytes += ahead.bytes();
                budget::hold(ahead.bytes())?;
                Ok(Command::CreateAhead(ahead))
            }
            other => Ok(other),
        }
    }

    pub(super) fn look_ahead(&self, events: &[Result<Checked>]) -> Result<Arc<Lookups>> {
        let receipts = events.iter().flatten().filter_map(|event| event.receipt);
        let receipts: Vec<_> = receipts.map(Term::receipt).collect();
        let ahead = events.iter().flatten().filter_map(|event| match &event.command {
            Ok(Command::CreateAhead(ahead)) => Some(ahead),
            _ => None,
        });
        let objects = ahead.clone().flat_map(|it| &it.object);
        let ids = ahead.map(|it| it.encoded.id_term());
        let terms = receipts.iter().chain(ids).chain(objects.clone().map(|it| &it.as_plain));
        let snapshot = self.follower.index.snapshot();
        let mut lookups = snapshot.no_lookups();
        snapshot.look_up(&Vec::from_iter(terms), &mut lookups)?;
        let others = objects.filter(|it| lookups.found_nothing(&it.as_plain)).map(|it| &it.as_any);
        snapshot.look_up(&Vec::from_iter(others), &mut lookups).map(|()| Arc::new(lookups))
    }

    fn encode(&self, caller: &Caller, mut token: Token) -> Result<Ahead> {
        let (blinder, is_named) =
            (self.follower.keys.root.blind.of(caller.tenant), !token.id.is_empty());
        if !is_named {
            token.id = random_id();
        }
        let approved = caller.approve_new(token, self.now())?;
        let (encoded, token) = Encoded::new(approved, blinder, &caller.catalog)?;
        let record = &token.records[0];
        let object = record.object_id.as_ref().map(|id| ObjectTerms {
            as_plain: Term::blind(blinder, Subject::PlainObject, &[&record.collection, id]),
            as_any: Term::blind(blinder, Subject::Object, &[id]),
        });
        Ok(Ahead {
            is_named,
            encoded,
            object,
            fingerprint_text: token.derived.fingerprint_text,
            security_code: token.derived.security_code,
        })
    }
}

impl Ahead {
    pub fn bytes(&self) -> usize {
        self.encoded.bytes() + self.fingerprint_text.as_ref().map_or(0, String::len)
    }

    /// As it came, for the writer to decide after all.
    pub fn token(&self) -> Result<Token> {
        let mut token = self.encoded.token()?;
        if !self.is_named {
            token.id.clear();
        }
        token.added.untrusted = None;
        token.derived.fingerprint_text.clone_from(&self.fingerprint_text);
        token.derived.security_code.clone_from(&self.security_code);
        Ok(token)
    }
}

impl Edit<'_, '_> {
    /// As `insert`. `None` if what was assumed ahead does not hold.
    pub(super) fn insert_ahead(
        &mut self,
        ahead: &Ahead,
        at: Timestamp,
    ) -> Result<Option<(Ordinal, String)>> {
        let exists = |term| self.transaction.has_any_with(term);
        let lacks_object = match &ahead.object {
            _ if !self.transaction.can_take(&ahead.encoded) => return Ok(None),
            Some(object) if !exists(&object.as_plain)? => match exists(&object.as_any)? {
                true => return Ok(None),
                false => true,
            },
            _ => false,
        };
        if exists(ahead.encoded.id_term())? {
            return Err(id_taken("token_id"));
        }
        if self.caller.is_guessing(Compared::Shown) {
            self.guess_new(&ahead.token()?)?;
        }
        let BorrowedToken { id, record, .. } = ahead.encoded.borrowed()?;
        if let Some(object_id) = record.object_id.filter(|_| lacks_object) {
            let object = Object::empty(&String::from_utf8_lossy(record.collection), object_id, at);
            self.transaction.create(self.caller.tenant, object, at)?;
        }
        Ok(Some((self.transaction.create_encoded(&ahead.encoded)?, id.to_owned())))
    }
}

/// Whether storing it takes no more than a free id and an object.
fn is_ordinary(caller: &Caller, token: &Token) -> bool {
    let record = &token.records[0];
    let keeps_code =
        |_| caller.tenant().is_ok_and(|it| it.settings.cvc_retention.duration().is_some());
    token.strategy == Strategy::Randomized
        && token.bytes() <= TOKEN_BYTES_MAX
        && !token.derived.security_code.iter().any(keeps_code)
        && record.object_id.iter().all(|id| id.is_ascii())
        && caller.catalog.collection(caller.tenant, &record.collection).is_some()
        && caller.check_creatable(token).is_ok()
}
