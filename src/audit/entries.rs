//! Finds the entries of a batch without decoding them.

use std::borrow::Cow;

use uuid::Builder;

use crate::backend::codec;
use crate::backend::skim::Skim;
use crate::domain::audit_entry::AuditEntry;
use crate::keys::RootKeys;

/// The entries whose bytes pass the test. `None` if the batch is damaged, or is another vault's.
pub fn open_batch(
    root: &RootKeys,
    sealed: &[u8],
    may_match: impl Fn(&[u8]) -> bool,
) -> Option<Vec<AuditEntry>> {
    root.open_audit(sealed)
        .and_then(|(version, plain)| decode_if(version, sealed, &plain, may_match))
}

fn decode_if(
    version: u8,
    sealed: &[u8],
    batch: &[u8],
    may_match: impl Fn(&[u8]) -> bool,
) -> Option<Vec<AuditEntry>> {
    if !may_match(batch) {
        return Some(Vec::new());
    }
    let (mut rest, mut entries) = (Skim(batch), Vec::new());
    for index in 0..rest.number()? {
        let start = rest.0;
        pass_entry(version, &mut rest)?;
        let entry = &start[..start.len() - rest.0.len()];
        if may_match(entry) {
            entries.push(codec::decode(&upgraded(version, entry, sealed, index)?).ok()?);
        }
    }
    rest.0.is_empty().then_some(entries)
}

/// An older entry gets an id from its batch's salt and its place there, so every read gives the same.
fn upgraded<'a>(version: u8, entry: &'a [u8], sealed: &[u8], index: u64) -> Option<Cow<'a, [u8]>> {
    // A zero byte is a field that is `None`, or an empty list.
    let absent = match version {
        1 => &[0, 0, 0][..],
        2 => &[0],
        _ => return Some(entry.into()),
    };
    let salt = u128::from_be_bytes(*sealed.get(1..)?.first_chunk()?);
    let id = Builder::from_random_bytes((salt ^ u128::from(index)).to_be_bytes()).into_uuid();
    Some([entry, absent, &codec::encode(&id).ok()?].concat().into())
}

fn pass_entry(version: u8, fields: &mut Skim<'_>) -> Option<()> {
    let (_time, _operation, _status) = (fields.time()?, fields.text()?, fields.number()?);
    // The source, the tenant, the application and its id.
    (0..4).try_for_each(|_| fields.optional(Skim::text).map(drop))?;
    let (_token_ids, _object_ids, _revealed) = (fields.texts()?, fields.texts()?, fields.number()?);
    // The three kinds of reason, and then the issuer and the subject.
    (0..if version == 1 { 3 } else { 5 })
        .try_for_each(|_| fields.optional(Skim::text).map(drop))?;
    if version > 2 {
        let (_revealed_ids, _id) = (fields.texts()?, fields.uuid()?);
    }
    Some(())
}
