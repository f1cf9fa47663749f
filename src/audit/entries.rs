//! Finds the entries of a batch without decoding them.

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
    root.open_audit(sealed).and_then(|(version, plain)| decode_if(version, &plain, may_match))
}

fn decode_if(
    version: u8,
    batch: &[u8],
    may_match: impl Fn(&[u8]) -> bool,
) -> Option<Vec<AuditEntry>> {
    if !may_match(batch) {
        return Some(Vec::new());
    }
    let (mut rest, mut entries) = (Skim(batch), Vec::new());
    for _ in 0..rest.number()? {
        let start = rest.0;
        pass_entry(version, &mut rest)?;
        let entry = &start[..start.len() - rest.0.len()];
        if may_match(entry) {
            // A zero byte is a field that is `None`.
            let entry = if version == 1 { &[entry, &[0, 0]].concat() } else { entry };
            entries.push(codec::decode(entry).ok()?);
        }
    }
    rest.0.is_empty().then_some(entries)
}

fn pass_entry(version: u8, fields: &mut Skim<'_>) -> Option<()> {
    let (_time, _operation, _status) = (fields.time()?, fields.text()?, fields.number()?);
    // The source, the tenant, the application and its id.
    (0..4).try_for_each(|_| fields.optional(Skim::text).map(drop))?;
    let (_token_ids, _object_ids, _revealed) = (fields.texts()?, fields.texts()?, fields.number()?);
    // The three kinds of reason, and then the issuer and the subject.
    (0..if version == 1 { 3 } else { 5 }).try_for_each(|_| fields.optional(Skim::text).map(drop))
}
