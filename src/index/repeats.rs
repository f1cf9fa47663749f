//! The hashes of labels that were met a moment ago. Neighbouring tokens share most tags and authors.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::domain::TenantOrdinal;
use crate::domain::blind::{CaseDigests, Subject};

const SLOTS_MAX: usize = if cfg!(test) { 4 } else { 256 };
/// Room for a UUID. Longer labels are hashed each time.
const LABEL_BYTES: usize = 48;

/// The tenant, the subject, and each part with a byte after it that is never UTF-8.
type Label = [u8; LABEL_BYTES];

/// The default one remembers nothing.
#[derive(Default)]
pub struct Repeats {
    hasher: RandomState,
    slots: Vec<Option<(Label, CaseDigests)>>,
}

impl Repeats {
    /// For so many tokens. One alone has no neighbours.
    pub fn new(tokens: usize) -> Self {
        let slots = (tokens.saturating_sub(1) * 4).min(SLOTS_MAX);
        Self { hasher: RandomState::default(), slots: vec![None; slots] }
    }

    pub fn get_or(
        &mut self,
        tenant: TenantOrdinal,
        subject: Subject,
        parts: &[&str],
        hash: impl FnOnce() -> CaseDigests,
    ) -> CaseDigests {
        if self.slots.is_empty() {
            return hash();
        }
        let Some(label) = label(tenant, subject, parts) else { return hash() };
        let at = self.hasher.hash_one(parts) as u32 % self.slots.len() as u32;
        match &mut self.slots[at as usize] {
            Some((kept, digests)) if *kept == label => *digests,
            slot => slot.insert((label, hash())).1,
        }
    }
}

fn label(tenant: TenantOrdinal, subject: Subject, parts: &[&str]) -> Option<Label> {
    let mut label = [0; LABEL_BYTES];
    label[..4].copy_from_slice(&tenant.0.to_le_bytes());
    label[4] = subject as u8;
    let mut rest = &mut label[5..];
    for part in parts {
        rest.split_off_mut(..part.len())?.copy_from_slice(part.as_bytes());
        *rest.split_off_first_mut()? = 0xff;
    }
    Some(label)
}
