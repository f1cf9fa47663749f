//! An encoded token, read without allocating. It leaves out the data, so it cannot leak that.

use crate::backend::skim::{Skim, Texts};
use crate::domain::data::brand::Brand;
use crate::domain::time::sooner;
use crate::domain::token::{PaymentStatus, Strategy};
use crate::domain::{Month, Stamp, Timestamp, TokenType};

/// The fields are those of `Token` and of its only `Record`.
pub struct BorrowedToken<'a> {
    pub id: &'a str,
    pub kind: TokenType,
    pub containers: Texts<'a>,
    pub metadata: Texts<'a>,
    pub strategy: Strategy,
    pub scope: &'a [u8],
    pub search_indexes: Option<Texts<'a>>,
    pub mask: Option<&'a [u8]>,
    pub masked: Option<&'a [u8]>,
    pub fingerprint: [u8; 22],
    pub last4: Option<&'a [u8]>,
    pub brand: Option<Brand>,
    pub card_expiry: Option<Month>,
    pub collection: &'a [u8],
    pub object_id: Option<&'a str>,
    pub subtenant: Option<&'a [u8]>,
    pub tags: Texts<'a>,
    pub expires_at: Option<Timestamp>,
    pub archived_at: Option<Timestamp>,
    pub object_expires_at: Option<Timestamp>,
    pub payment_status: PaymentStatus,
    pub last_used: Option<Timestamp>,
    pub created: Stamp,
    pub modified: Option<Stamp>,
}

impl<'a> BorrowedToken<'a> {
    /// `None` unless it is a token with one record.
    pub fn read(encoded: &'a [u8]) -> Option<Self> {
        let fields = &mut Skim(encoded.strip_prefix(&[0])?);
        let digest = Skim::array::<16>;
        let name = |fields: &mut Skim<'a>| str::from_utf8(fields.text()?).ok();
        let stamp = |fields: &mut Skim<'a>| Some(Stamp { at: fields.time()?, by: fields.uuid()? });

        let (id, kind, _data) = (name(fields)?, fields.variant()?, fields.optional(Skim::text)?);
        let (containers, metadata) = (fields.texts()?, fields.map()?);
        let (strategy, scope) = (fields.variant()?, fields.text()?);
        let (search_indexes, mask) = (fields.optional(Skim::texts)?, fields.optional(Skim::text)?);
        let _fingerprint_expression = fields.optional(Skim::text)?;
        let (masked, fingerprint) = (fields.optional(Skim::text)?, fields.array()?);
        for _search_value in 0..fields.number()? {
            digest(fields).and(fields.optional(digest))?;
        }
        let (_value, _account) = (fields.optional(digest)?, fields.optional(digest)?);
        let (last4, brand) = (fields.optional(Skim::text)?, fields.optional(Skim::variant)?);
        let card_expiry = fields.optional(|fields| fields.signed()?.try_into().ok().map(Month))?;
        fields.number().filter(|records| *records == 1)?;
        let (collection, object_id) = (fields.text()?, fields.optional(name)?);
        let (subtenant, tags, _created_at) =
            (fields.optional(Skim::text)?, fields.texts()?, fields.time()?);
        let (expires_at, archived_at) =
            (fields.optional(Skim::time)?, fields.optional(Skim::time)?);
        let (object_expires_at, payment_status) = (fields.optional(Skim::time)?, fields.variant()?);
        let (last_used, _unverified) = (fields.optional(Skim::time)?, fields.number()?);
        let (created, modified) = (stamp(fields)?, fields.optional(stamp)?);
        Some(Self {
            id,
            kind,
            containers,
            metadata,
            strategy,
            scope,
            search_indexes,
            mask,
            masked,
            fingerprint,
            last4,
            brand,
            card_expiry,
            collection,
            object_id,
            subtenant,
            tags,
            expires_at,
            archived_at,
            object_expires_at,
            payment_status,
            last_used,
            created,
            modified,
        })
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        sooner(sooner(self.expires_at, self.archived_at), self.object_expires_at)
    }
}
