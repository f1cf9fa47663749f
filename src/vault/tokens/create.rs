//! Every new token is prepared, which needs no order, and then inserted.
//!
//! A request prepares its tokens on its own thread, as if they inherit nothing from their objects.
//! If the writer finds otherwise, it prepares the token again.

use super::object_links::ObjectLink;
use crate::access::{Caller, Compared, MissCounter};
use crate::budget;
use crate::domain::blind::Blinder;
use crate::domain::catalog::Catalog;
use crate::domain::limits::{NEW_RECORDS_MAX, NEW_TOKENS_BYTES_MAX};
use crate::domain::token::{Derived, Strategy, Version, id_taken};
use crate::domain::{Error, Ordinal, Result, Timestamp, Token, TokenType};
use crate::index::{Lookup, Repeats, Snapshot, Stored};
use crate::vault::{Edit, Vault};
use crate::write::{Encoded, check_terms};

/// The writer copies and seals each token, and the allocator rounds large blocks up.
const MEMORY_PER_BYTE: usize = 3;

/// A token as it will be stored. The token itself is dropped, so the next one reuses its memory while that is cached.
pub struct PreparedToken {
    pub encoded: Encoded,
    pub kind: TokenType,
    pub strategy: Strategy,
    pub version: Version,
    created_at: Timestamp,
    id: Lookup,
    links: smallvec::SmallVec<[ObjectLink; 1]>,
    /// What the request knows of the token, and its encoding leaves out.
    fingerprint_text: Option<String>,
    value_text: Option<String>,
    security_code: Option<String>,
}

/// Prepares the new tokens of one request, and bounds them.
pub struct Preparer<'a> {
    caller: &'a Caller,
    catalog: std::sync::Arc<Catalog>,
    blinder: Blinder<'a>,
    misses: &'a MissCounter,
    now: Timestamp,
    repeats: Repeats,
    bytes: usize,
    records: usize,
    terms: usize,
}

impl Vault {
    pub fn preparer<'a>(&'a self, caller: &'a Caller, tokens: usize) -> Preparer<'a> {
        Preparer {
            caller,
            catalog: caller.catalog.clone(),
            blinder: self.follower.keys.root.blind.of(caller.tenant),
            misses: &self.throttle.misses,
            now: self.now(),
            repeats: Repeats::new(tokens),
            bytes: 0,
            records: 0,
            terms: 0,
        }
    }
}

impl Preparer<'_> {
    /// For a token that will wait for the writer. An error from this is one of the whole request.
    pub fn make_room(&mut self, token: &Token) -> Result<()> {
        self.bytes += token.bytes();
        self.records += token.records.len();
        if self.records > NEW_RECORDS_MAX {
            let cause =
                format!("the request's tokens have over {NEW_RECORDS_MAX} records; split it");
            return Err(Error::TooLarge(cause));
        }
        if self.bytes > NEW_TOKENS_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "the request's tokens, with the results of their expressions, are over the limit of {} MiB; split it",
                NEW_TOKENS_BYTES_MAX >> 20
            )));
        }
        // Validating and hashing one takes about this long.
        budget::work(5)?;
        Ok(budget::hold(token.bytes() * (MEMORY_PER_BYTE - 1))?)
    }

    pub fn prepare(&mut self, token: Token) -> Result<PreparedToken> {
        let approved = self.caller.screen(self.misses, self.caller.approve_new(token, self.now)?);
        let (encoded, token) =
            Encoded::new(approved, self.blinder, &self.catalog, &mut self.repeats)?;
        self.terms += encoded.term_count();
        check_terms(self.terms)?;
        let Derived { fingerprint_text, value_text, security_code, .. } = token.derived;
        Ok(PreparedToken {
            kind: token.kind,
            strategy: token.strategy,
            version: token.version.expect("encoding a token gives it its version"),
            created_at: token.created.at,
            id: Lookup::new(encoded.id_term()),
            links: token
                .records
                .into_iter()
                .map(|it| ObjectLink::new(it.collection, it.object_id, self.blinder))
                .collect(),
            encoded,
            fingerprint_text,
            value_text,
            security_code,
        })
    }

    /// Spares the writer all but the commits since this snapshot. `others` are looked up in the same pass.
    pub fn look_ahead<'t>(
        &self,
        snapshot: &Snapshot,
        mut tokens: Vec<&'t mut PreparedToken>,
        others: Vec<&'t mut Lookup>,
    ) -> Result<()> {
        let mut lookups: Vec<&mut Lookup> = others;
        for PreparedToken { id, links, .. } in tokens.iter_mut().map(|it| &mut **it) {
            lookups.push(id);
            lookups.extend(links.iter_mut().filter_map(ObjectLink::first_lookup));
        }
        snapshot.look_up(&mut lookups)?;
        let links = tokens.iter_mut().flat_map(|token| &mut token.links);
        snapshot.look_up(&mut Vec::from_iter(links.filter_map(|it| it.second_lookup(self.blinder))))
    }
}

impl PreparedToken {
    /// As it was before it was prepared.
    pub fn token(&self) -> Result<Token> {
        let mut token = self.encoded.token()?;
        token.added.untrusted = None;
        token.derived.fingerprint_text.clone_from(&self.fingerprint_text);
        token.derived.value_text.clone_from(&self.value_text);
        token.derived.security_code.clone_from(&self.security_code);
        Ok(token)
    }

    pub fn bytes(&self) -> usize {
        let texts = [&self.fingerprint_text, &self.value_text].into_iter().flatten();
        self.encoded.bytes() + texts.map(String::len).sum::<usize>()
    }
}

impl Edit<'_, '_> {
    /// For a token that is made on the writer.
    pub fn prepare_and_insert(&mut self, token: Token, id_field: &str) -> Result<Stored<Token>> {
        let (ordinal, _) = self.insert(&self.prepare(token)?, id_field)?;
        self.transaction.stored(ordinal)
    }

    /// Stores a token under its id, which must be free.
    pub fn insert(&mut self, new: &PreparedToken, id_field: &str) -> Result<(Ordinal, Version)> {
        let mut is_stale = !self.transaction.can_take(&new.encoded);
        if is_stale {
            // The rights may have changed, and a caller without them must learn nothing of the id.
            self.caller.check_creatable(&new.token()?)?;
        }
        if self.transaction.look_up_again(&new.id)?.is_some() {
            return Err(id_taken(id_field));
        }
        if self.caller.is_guessing(Compared::Shown) {
            self.guess_new(&new.token()?)?;
        }
        for link in &new.links {
            is_stale |= self.follow(link, new.created_at)?.is_some();
        }
        let again = is_stale.then(|| {
            let mut token = new.token()?;
            self.bind(&mut token.records, new.created_at)?;
            self.prepare(token)
        });
        let again = again.transpose()?;
        let new = again.as_ref().unwrap_or(new);
        let ordinal = self.transaction.create_encoded(&new.encoded)?;
        if new.security_code.is_some()
            && self.transaction.code_retention(self.caller.tenant).is_some()
        {
            self.transaction.keep_security_code(
                self.caller.tenant,
                new.encoded.id(),
                &new.token()?,
            )?;
        }
        Ok((ordinal, new.version))
    }

    fn prepare(&self, token: Token) -> Result<PreparedToken> {
        let mut preparer = Preparer {
            caller: self.caller,
            catalog: self.transaction.catalog().clone(),
            blinder: self.blinder(),
            misses: self.misses,
            now: self.now(),
            repeats: Repeats::default(),
            bytes: 0,
            records: 0,
            terms: 0,
        };
        preparer.prepare(token)
    }
}
