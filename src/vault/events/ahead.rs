//! Encodes, hashes and looks up ordinary new tokens before they reach the writer.

use std::slice::from_ref;
use std::sync::Arc;

use super::check::{Checked, Command};
use crate::access::Caller;
use crate::backend::background::Pacer;
use crate::budget;
use crate::domain::blind::{Blinder, Subject};
use crate::domain::object::Object;
use crate::domain::token::{Strategy, id_taken};
use crate::domain::{Ordinal, Result, Token};
use crate::index::{Lookups, Term};
use crate::vault::tokens::random_id;
use crate::vault::{Edit, Vault};
use crate::write::Encoded;

/// Of one request. The rest of its tokens are left to the writer, which takes one at a time.
const AHEAD_BYTES_MAX: usize = 4 << 20;
const TOKEN_BYTES_MAX: usize = 4 << 10;

/// A token as it is stored if it inherits nothing from its object.
pub struct Ahead {
    id: String,
    encoded: Encoded,
    /// The terms of its object: as a plain one, and as any one.
    object: Option<[Term; 2]>,
}

impl Vault {
    pub(super) fn work_ahead(
        &self,
        caller: &Caller,
        events: &mut [Result<Checked>],
    ) -> Result<Arc<Lookups>> {
        let (blinder, mut bytes) = (self.follower.keys.root.blind.of(caller.tenant), 0);
        let mut pacer = Pacer::new();
        for event in events.iter_mut().flatten() {
            pacer.step();
            event.command = match std::mem::replace(&mut event.command, Ok(Command::Delete)) {
                Ok(Command::Create(mut token, _))
                    if bytes < AHEAD_BYTES_MAX && is_ordinary(caller, &token) =>
                {
                    let ahead;
                    (*token, ahead) = self.encode(caller, *token, blinder)?;
                    bytes += ahead.bytes();
                    Ok(Command::Create(token, Some(Box::new(ahead))))
                }
                other => other,
            };
        }
        budget::hold(bytes)?;
        let receipts = events.iter().flatten().filter_map(|event| event.receipt);
        let receipts: Vec<_> = receipts.map(Term::receipt).collect();
        let ahead = events.iter().flatten().filter_map(|event| match &event.command {
            Ok(Command::Create(_, ahead)) => ahead.as_deref(),
            _ => None,
        });
        let objects = ahead.clone().flat_map(|it| &it.object);
        let (ids, plain) =
            (ahead.map(|it| it.encoded.id_term()), objects.clone().map(|[it, _]| it));
        let snapshot = self.follower.index.snapshot();
        let mut lookups = snapshot.no_lookups();
        snapshot.look_up(&Vec::from_iter(receipts.iter().chain(ids).chain(plain)), &mut lookups)?;
        let others = objects.filter(|[plain, _]| lookups.found_nothing(plain)).map(|[_, any]| any);
        snapshot.look_up(&Vec::from_iter(others), &mut lookups).map(|()| Arc::new(lookups))
    }

    /// Gives the token back as it came, in case the writer must decide it after all.
    fn encode(
        &self,
        caller: &Caller,
        mut token: Token,
        blinder: Blinder<'_>,
    ) -> Result<(Token, Ahead)> {
        let record = &token.records[0];
        let object = record.object_id.as_ref().map(|id| {
            let plain = Term::blind(blinder, Subject::PlainObject, &[&record.collection, id]);
            [plain, Term::blind(blinder, Subject::Object, &[id])]
        });
        let id = if token.id.is_empty() { random_id() } else { token.id.clone() };
        let given = std::mem::replace(&mut token.id, id);
        let approved = caller.approve_new(token, self.now())?;
        let (encoded, mut token) = Encoded::new(approved, blinder, &caller.catalog)?;
        token.added.untrusted = None;
        let id = std::mem::replace(&mut token.id, given);
        Ok((token, Ahead { id, encoded, object }))
    }
}

impl Ahead {
    pub fn bytes(&self) -> usize {
        self.encoded.bytes()
    }
}

impl Edit<'_, '_> {
    /// As `insert`. `None` if what was assumed ahead does not hold.
    pub(super) fn insert_ahead(
        &mut self,
        token: &Token,
        ahead: &Ahead,
    ) -> Result<Option<(Ordinal, String)>> {
        let exists = |term| self.transaction.with_terms(from_ref(term)).map(|it| !it.is_empty());
        let lacks_object = match &ahead.object {
            _ if !self.transaction.can_take(&ahead.encoded) => return Ok(None),
            Some([plain, any]) if !exists(plain)? => match exists(any)? {
                true => return Ok(None),
                false => true,
            },
            _ => false,
        };
        if exists(ahead.encoded.id_term())? {
            return Err(id_taken("token_id"));
        }
        self.guess_new(token)?;
        let (record, at) = (&token.records[0], token.created.at);
        if let Some(id) = record.object_id.as_ref().filter(|_| lacks_object) {
            self.transaction.create(
                self.caller.tenant,
                Object::empty(&record.collection, id, at),
                at,
            )?;
        }
        Ok(Some((self.transaction.create_encoded(&ahead.encoded)?, ahead.id.clone())))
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
