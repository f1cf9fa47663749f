//! The work of a write that needs no order, and so is done before the write reaches the writer.

use std::sync::Arc;

use super::Transaction;
use crate::access::Approved;
use crate::domain::blind::Blinder;
use crate::domain::catalog::Catalog;
use crate::domain::{Change, Entity, Error, Ordinal, Result, Token};
use crate::index::{Lookups, Term};
use crate::keys::{BorrowedToken, decode_entity};
use crate::log::Entry;
use crate::write::group::Pending;

/// A new token, encoded and hashed. Its seal must wait, since its ordinal chooses the key.
pub struct Encoded {
    event: Pending,
    /// Under any other, the caller's rights or the defined indexes may differ.
    catalog: Arc<Catalog>,
}

impl Encoded {
    /// Also gives the token back.
    pub fn new(
        token: Approved,
        blinder: Blinder<'_>,
        catalog: &Arc<Catalog>,
    ) -> Result<(Self, Token)> {
        let entry = Entry::bare(blinder.tenant, 0, Change::Created, token.created.at);
        let entity = Entity::from(token.into_token());
        let event = Pending::storing(&entity, entry, blinder, catalog)?;
        Ok((Self { event, catalog: Arc::clone(catalog) }, entity.try_into()?))
    }

    /// As it would be stored.
    pub fn token(&self) -> Result<Token> {
        decode_entity(self.encoding())?.try_into()
    }

    pub fn borrowed(&self) -> Result<BorrowedToken<'_>> {
        BorrowedToken::read(self.encoding())
            .ok_or_else(|| Error::internal("a token cannot be read"))
    }

    /// The term of the token's id.
    pub fn id_term(&self) -> &Term {
        self.event.projection.id_term()
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.event.bytes() + self.event.projection.terms.capacity() * size_of::<Term>()
    }

    fn encoding(&self) -> &[u8] {
        self.event.encoded.as_deref().map_or(&[], |encoded| encoded)
    }
}

impl Transaction<'_> {
    /// From now on, these terms are searched for only in the commits since they were looked up.
    pub fn rely_on(&mut self, lookups: &Arc<Lookups>) {
        self.lookups = Some((Arc::clone(lookups), self.snapshot.parts_since(lookups)));
    }

    /// Makes room for so many more events at once.
    pub fn reserve(&mut self, events: usize) {
        self.group.reserve(events);
    }

    pub fn can_take(&self, encoded: &Encoded) -> bool {
        Arc::ptr_eq(&encoded.catalog, &self.catalog)
    }

    /// As `create`, if `can_take` allows it.
    pub fn create_encoded(&mut self, encoded: &Encoded) -> Result<Ordinal> {
        let (ordinal, mut event) = (self.take_ordinals(1)?, encoded.event.clone());
        (event.entry.ordinal, event.key) = (ordinal, ordinal);
        self.push(event).map(|()| ordinal)
    }

    pub(super) fn looked_up(&self, term: &Term) -> Result<Option<impl Iterator<Item = Ordinal>>> {
        let Some((lookups, since)) = &self.lookups else { return Ok(None) };
        Ok(self.snapshot.looked_up(lookups, since, term)?.map(IntoIterator::into_iter))
    }
}
