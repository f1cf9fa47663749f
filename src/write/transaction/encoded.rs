//! The work of a write that needs no order, and so is done before the write reaches the writer.

use std::sync::Arc;

use super::Transaction;
use crate::access::Approved;
use crate::backend::touch;
use crate::domain::blind::Blinder;
use crate::domain::catalog::Catalog;
use crate::domain::receipt::Evidence;
use crate::domain::{Change, Entity, Ordinal, Result, Token};
use crate::format::{Entry, decode_entity};
use crate::index::{HashedTerm, Lookup, Repeats};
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
        repeats: &mut Repeats,
    ) -> Result<(Self, Token)> {
        let entry = Entry::bare(blinder.tenant, Ordinal(0), Change::Created, token.created.at);
        let entity = Entity::from(token.into_token());
        let event = Pending::storing(&entity, entry, blinder, catalog, repeats)?;
        Ok((Self { event, catalog: Arc::clone(catalog) }, entity.try_into()?))
    }

    /// As it would be stored.
    pub fn token(&self) -> Result<Token> {
        decode_entity::<String>(self.encoding())?.try_into()
    }

    pub fn id(&self) -> &str {
        self.event.ids.as_ref().and_then(|ids| ids.token.as_deref()).expect("it is a token")
    }

    /// The term of the token's id.
    pub fn id_term(&self) -> HashedTerm {
        self.event.projection.id_term()
    }

    pub fn term_count(&self) -> usize {
        self.event.projection.term_count()
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.event.bytes() + self.id().len() + self.event.projection.bytes()
    }

    /// Starts to bring it into the processor's cache.
    pub fn touch(&self) {
        self.event.projection.touch();
        touch(self.id().as_bytes());
        touch(self.encoding());
    }

    fn encoding(&self) -> &[u8] {
        self.event.encoded.as_deref().map_or(&[], |encoded| encoded)
    }
}

impl Transaction<'_> {
    /// One entity that has the term now. For a receipt, the one to which its event applied.
    pub fn look_up_again(&mut self, lookup: &Lookup) -> Result<Option<Ordinal>> {
        if let Some(ordinal) = self.group.any_with(lookup.term) {
            return Ok(Some(ordinal));
        }
        let counts = |ordinal| lookup.term.is_receipt() || self.group.newest(ordinal).is_none();
        self.snapshot.look_up_again(lookup, &mut self.newer_parts, counts)
    }

    /// Every receipt under the id, with the entity to which its event applied.
    pub fn receipts(&mut self, id: &Lookup) -> Result<Vec<(Ordinal, Evidence)>> {
        if self.look_up_again(id)?.is_none() {
            return Ok(Vec::new());
        }
        let mut found = self.snapshot.receipts(&id.term)?;
        found.extend(self.group.receipts(id.term));
        Ok(found)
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
        (event.entry.ordinal, event.key) = (ordinal, ordinal.slot());
        self.push(event).map(|()| ordinal)
    }
}
