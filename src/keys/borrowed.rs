//! An encoded token, read without allocating.

use std::iter::once;

use super::format::TOKEN_TAG;
use crate::backend::skim::{List, Skim, Texts};
use crate::domain::blind::{CaseDigests, Digest, Fingerprint};
use crate::domain::data::brand::Brand;
use crate::domain::token::{PaymentStatus, Strategy, Version, effective_expiry};
use crate::domain::{Month, Stamp, Timestamp, TokenType};

/// The fields of `Token` that a masked caller sees. It leaves out the data, so it cannot leak that.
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
    pub fingerprint: Fingerprint,
    pub last4: Option<&'a [u8]>,
    pub brand: Option<Brand>,
    pub card_expiry: Option<Month>,
    /// The first.
    pub record: BorrowedRecord<'a>,
    pub payment_status: PaymentStatus,
    pub last_used: Option<Timestamp>,
    pub created: Stamp,
    pub modified: Option<Stamp>,
    pub version: Option<Version>,
}

#[derive(Clone, Copy)]
pub struct BorrowedRecord<'a> {
    pub collection: &'a [u8],
    pub object_id: Option<&'a str>,
    pub subtenant: Option<&'a [u8]>,
    pub tags: Texts<'a>,
    pub expires_at: Option<Timestamp>,
    pub archived_at: Option<Timestamp>,
    /// The effective one.
    pub expiry: Option<Timestamp>,
}

/// All that the index needs of a token.
pub struct WholeToken<'a> {
    pub shown: BorrowedToken<'a>,
    pub data: Option<&'a [u8]>,
    pub search_values: List<'a, CaseDigests>,
    pub value: Option<Digest>,
    pub account: Option<Digest>,
    later_records: List<'a, BorrowedRecord<'a>>,
    /// Only decoding reads those.
    pub has_additions: bool,
}

impl<'a> BorrowedToken<'a> {
    /// `None` unless it is a token with one record and no additions.
    pub fn read(encoded: &'a [u8]) -> Option<Self> {
        WholeToken::read(encoded)
            .filter(|token| !token.is_shared() && !token.has_additions)
            .map(|token| token.shown)
    }

    /// Only the first field, which is far quicker.
    pub fn read_id(encoded: &'a [u8]) -> Option<&'a str> {
        name(&mut Skim(encoded.strip_prefix(&[TOKEN_TAG])?))
    }
}

impl<'a> WholeToken<'a> {
    /// `None` unless it is a token.
    #[inline]
    pub fn read(encoded: &'a [u8]) -> Option<Self> {
        let fields = &mut Skim(encoded.strip_prefix(&[TOKEN_TAG])?);
        let stamp = |fields: &mut Skim<'a>| Some(Stamp { at: fields.time()?, by: fields.uuid()? });

        let (id, kind, data) = (name(fields)?, fields.variant()?, fields.optional(Skim::text)?);
        let (containers, metadata) = (fields.texts()?, fields.map()?);
        let (strategy, scope) = (fields.variant()?, fields.text()?);
        let (search_indexes, mask) = (fields.optional(Skim::texts)?, fields.optional(Skim::text)?);
        let _fingerprint_expression = fields.optional(Skim::text)?;
        let (masked, fingerprint) = (fields.optional(Skim::text)?, Fingerprint(fields.array()?));
        let count = fields.number()?;
        let search_values = fields.list(count, |fields| {
            Some(CaseDigests { exact: fields.array()?, folded: fields.optional(Skim::array)? })
        })?;
        let (value, account) = (fields.optional(Skim::array)?, fields.optional(Skim::array)?);
        let (last4, brand) = (fields.optional(Skim::text)?, fields.optional(Skim::variant)?);
        let card_expiry = fields.optional(|fields| fields.signed()?.try_into().ok().map(Month))?;
        let (count, record) = (fields.number()?, BorrowedRecord::read(fields)?);
        let later_records = fields.list(count.checked_sub(1)?, BorrowedRecord::read)?;
        let (payment_status, last_used) = (fields.variant()?, fields.optional(Skim::time)?);
        let _unverified = fields.number()?;
        let (created, modified) = (stamp(fields)?, fields.optional(stamp)?);
        let has_additions = !fields.text()?.is_empty();
        let version = fields.optional(|fields| {
            let (revision, salt) = (fields.number()?, fields.array()?);
            Some(Version { revision, salt, erased_through: fields.number()? })
        })?;
        let shown = BorrowedToken {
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
            record,
            payment_status,
            last_used,
            created,
            modified,
            version,
        };
        Some(Self { shown, data, search_values, value, account, later_records, has_additions })
    }

    pub fn is_shared(&self) -> bool {
        !self.later_records.is_empty()
    }

    pub fn records(&self) -> impl Iterator<Item = BorrowedRecord<'a>> {
        once(self.shown.record).chain(self.later_records.clone())
    }
}

impl<'a> BorrowedRecord<'a> {
    #[inline]
    fn read(fields: &mut Skim<'a>) -> Option<Self> {
        let (collection, object_id) = (fields.text()?, fields.optional(name)?);
        let (subtenant, tags) = (fields.optional(Skim::text)?, fields.texts()?);
        let _created_at = fields.time()?;
        let (expires_at, archived_at) =
            (fields.optional(Skim::time)?, fields.optional(Skim::time)?);
        let expiry = effective_expiry(expires_at, archived_at, fields.optional(Skim::time)?);
        Some(Self { collection, object_id, subtenant, tags, expires_at, archived_at, expiry })
    }
}

fn name<'a>(fields: &mut Skim<'a>) -> Option<&'a str> {
    str::from_utf8(fields.text()?).ok()
}
