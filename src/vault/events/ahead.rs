//! Encodes, hashes and looks up ordinary new tokens before they reach the writer.

use super::check::{Checked, Command};
use super::repeats::{Applied, AppliedTo};
use crate::access::{Caller, Compared};
use crate::budget;
use crate::domain::blind::Subject;
use crate::domain::object::Object;
use crate::domain::token::{Strategy, Version, id_taken};
use crate::domain::{Result, Timestamp, Token, TokenType};
use crate::index::{HashedTerm, Lookup, Repeats};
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
    kind: TokenType,
    version: Version,
    id: Lookup,
    object: Option<ObjectLookups>,
    /// What the request knows of the token, and its encoding leaves out.
    fingerprint_text: Option<String>,
    security_code: Option<String>,
}

struct ObjectLookups {
    /// Finds it only if a record inherits nothing from it.
    as_plain: Lookup,
    /// Made only if that found nothing.
    as_any: Option<Lookup>,
}

/// What the tokens of one request share while they are encoded.
pub struct Encoding {
    bytes: usize,
    repeats: Repeats,
}

impl Encoding {
    pub fn new(events: usize) -> Self {
        Self { bytes: 0, repeats: Repeats::new(events) }
    }
}

impl Vault {
    pub(super) fn work_ahead(
        &self,
        caller: &Caller,
        command: Command,
        Encoding { bytes, repeats }: &mut Encoding,
    ) -> Result<Command> {
        match command {
            Command::Create(token) if *bytes < AHEAD_BYTES_MAX && is_ordinary(caller, &token) => {
                let ahead = self.encode(caller, *token, repeats)?;
                *bytes += ahead.bytes();
                budget::hold(ahead.bytes())?;
                Ok(Command::CreateAhead(ahead))
            }
            other => Ok(other),
        }
    }

    pub(super) fn look_ahead(&self, caller: &Caller, events: &mut [Result<Checked>]) -> Result<()> {
        let snapshot = self.follower.index.snapshot();
        let mut lookups = Vec::with_capacity(3 * events.len());
        for Checked { identity, command, .. } in events.iter_mut().flatten() {
            lookups.extend(identity.names.iter_mut().map(|name| &mut name.lookup));
            if let Ok(Command::CreateAhead(Ahead { id, object, .. })) = command {
                lookups.push(id);
                lookups.extend(object.as_mut().map(|object| &mut object.as_plain));
            }
        }
        snapshot.look_up(&mut lookups)?;

        let (blinder, mut lookups) = (self.follower.keys.root.blind.of(caller.tenant), Vec::new());
        for Checked { command, .. } in events.iter_mut().flatten() {
            if let Ok(Command::CreateAhead(Ahead { encoded, object: Some(object), .. })) = command
                && object.as_plain.found_nothing()
                && let Some(id) = encoded.borrowed()?.record.object_id
            {
                let term = HashedTerm::blind(blinder, Subject::Object, &[id]);
                lookups.push(object.as_any.insert(Lookup::new(term)));
            }
        }
        snapshot.look_up(&mut lookups)
    }

    fn encode(&self, caller: &Caller, mut token: Token, repeats: &mut Repeats) -> Result<Ahead> {
        let (blinder, is_named) =
            (self.follower.keys.root.blind.of(caller.tenant), !token.id.is_empty());
        if !is_named {
            token.id = random_id();
        }
        let approved = caller.screen(&self.throttle.misses, caller.approve_new(token, self.now())?);
        let (encoded, token) = Encoded::new(approved, blinder, &caller.catalog, repeats)?;
        let record = &token.records[0];
        let object = record.object_id.as_ref().map(|id| {
            let term = HashedTerm::blind(blinder, Subject::PlainObject, &[&record.collection, id]);
            ObjectLookups { as_plain: Lookup::new(term), as_any: None }
        });
        Ok(Ahead {
            is_named,
            id: Lookup::new(encoded.id_term()),
            encoded,
            kind: token.kind,
            version: token.version.expect("encoding a token gives it its version"),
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

    pub fn touch(&self) {
        self.encoded.touch();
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
    pub(super) fn insert_ahead(&mut self, ahead: &Ahead, at: Timestamp) -> Result<Option<Applied>> {
        if !self.transaction.can_take(&ahead.encoded) {
            return Ok(None);
        }
        let mut exists = |lookup| self.transaction.look_up_again(lookup).map(|it| it.is_some());
        let lacks_object = match &ahead.object {
            Some(object) if !exists(&object.as_plain)? => match &object.as_any {
                Some(as_any) if !exists(as_any)? => true,
                _ => return Ok(None),
            },
            _ => false,
        };
        if exists(&ahead.id)? {
            return Err(id_taken("token_id"));
        }
        if self.caller.is_guessing(Compared::Shown) {
            self.guess_new(&ahead.token()?)?;
        }
        if lacks_object
            && let record = ahead.encoded.borrowed()?.record
            && let Some(object_id) = record.object_id
        {
            let object = Object::empty(&String::from_utf8_lossy(record.collection), object_id, at);
            self.transaction.create(self.caller.tenant, object, at)?;
        }
        let ordinal = self.transaction.create_encoded(&ahead.encoded)?;
        let id = ahead.encoded.id()?.to_owned();
        let token = AppliedTo { id, kind: ahead.kind, version: ahead.version };
        Ok(Some(Applied { ordinal, token: Some(token) }))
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
