//! Reads a backup whole and stores nothing: the proof of `verify --backup`, and the first step of a restore.

use std::collections::HashSet;
use std::panic::resume_unwind;

use bytes::Bytes;
use itertools::Itertools;

use super::amendments::Amendments;
use super::archive::{AUDIT, ArchiveReader, KEYS, LOG, records_in};
use super::ledger::Ledger;
use super::links::Links;
use super::manifest::{BackupFiles, BackupPlaces};
use super::until::{Cutoff, Until};
use crate::audit::{batch_id, open_batch};
use crate::backend::Message;
use crate::domain::{Entity, Error, Position, Result, Sequence, Timestamp};
use crate::format::{Commit, Entry};
use crate::keys::{KeyImport, MasterKeys};
use crate::log::{Chain, Head};

pub struct Inspection<'a> {
    pub(super) files: BackupFiles<'a>,
    pub(super) keys: KeyImport,
    /// What the log needs to be true to its keys. The entries of one group share a commit.
    pub(super) amendments: Vec<Vec<Entry>>,
    pub(super) commit_bytes_max: usize,
    /// For each batch of the audit trail, the latest time up to it.
    pub(super) audit_times: Vec<Timestamp>,
    pub(super) audit_bytes_max: usize,
    pub findings: Findings,
}

/// What a restore gives.
pub struct Findings {
    pub position: Position,
    pub recorded_at: Timestamp,
    pub tokens: u64,
    /// The entities of the log whose keys are gone, and that do not come back.
    pub erased: u64,
    /// `None` if the backup has no audit file.
    pub audit_entries: Option<usize>,
    /// Set if the keys are from a later backup than the log.
    pub later_keys: Option<LaterKeys>,
    /// Set if the keys have no ledger and may be later. It counts the API keys that would work.
    pub unproven_api_keys: Option<usize>,
}

pub struct LaterKeys {
    pub recorded_at: Timestamp,
    /// Those that were created after the log, and are lost with its end.
    pub tokens_missing: u64,
    /// Those that come from the ledger.
    pub tokens_moved: usize,
    /// The tokens and objects that come from the ledger, since they had left an object that is erased.
    pub parted: usize,
}

impl<'a> Inspection<'a> {
    pub async fn of(
        places: &'a BackupPlaces,
        master: &MasterKeys,
        until: Option<Until>,
    ) -> Result<Self> {
        let (files, mut wrapped) = (places.files()?, Vec::new());
        let records = ArchiveReader::open(&files.keys, KEYS)?.records();
        let sealed_ledger = Ledger::sealed_in(records, |key| wrapped.push(key))?;
        let keys = KeyImport::new(wrapped, master).await?;
        let mut of_keys =
            sealed_ledger.map(|sealed| Ledger::open(&keys.ring.root, &sealed)).transpose()?;
        let (has_ledger, mut last) = (of_keys.is_some(), Position(u64::MAX));
        if let Some(mut cutoff) = until.map(Cutoff::new) {
            // The rest of the log is to its start what a later backup is.
            let mut whole = Ledger::default();
            read_log(&files, &keys, |commit, position| {
                cutoff.note(position, commit);
                whole.note(commit, position, &keys.ring)
            })?;
            of_keys = of_keys.filter(|it| it.is_later_than(&whole)).or(Some(whole));
            (last, _) = cutoff.found()?;
        }
        let (mut of_log, mut links) = (Ledger::default(), Links::default());
        let note = |commit: &Commit, position| {
            if position > last {
                return Ok(());
            }
            of_keys.iter().try_for_each(|later| links.note(commit, position, later, &keys.ring))?;
            of_log.note(commit, position, &keys.ring)
        };
        let runtime = tokio::runtime::Handle::try_current();
        let (commit_bytes_max, audit) = std::thread::scope(|scope| {
            let audit = scope.spawn(|| {
                // A bucket is read through it.
                let _entered = runtime.as_ref().map(|it| it.enter());
                read_audit(&files, &keys)
            });
            (read_log(&files, &keys, note), audit.join().unwrap_or_else(|it| resume_unwind(it)))
        });
        let commit_bytes_max = commit_bytes_max?;
        let recorded_at =
            of_log.recorded_at.ok_or_else(|| Error::internal("the backup's log is empty"))?;
        let (audit_times, audit_entries, audit_bytes_max) = audit?;

        let later = of_keys.as_ref().filter(|ledger| ledger.is_later_than(&of_log));
        let gone = later.iter().fold(keys.ring.blank(), |gone, ledger| gone | &ledger.retired);
        let mut amendments = Amendments::of(&of_log, later, &gone, recorded_at);
        let parted =
            later.map_or(Ok(0), |later| amendments.mend_links(&links, later, &keys.ring))?;
        let Amendments { groups, erased, moved } = amendments;
        let may_be_later = !has_ledger
            && (places.are_apart() || !(&gone - &later.unwrap_or(&of_log).retired).is_empty());
        let findings = Findings {
            position: of_log.position,
            recorded_at,
            tokens: ((&of_log.tokens | &moved) - &erased).len(),
            erased: erased.len(),
            audit_entries,
            later_keys: later.map(|ledger| LaterKeys {
                recorded_at: ledger.recorded_at.unwrap_or(recorded_at),
                tokens_missing: (&ledger.tokens - &of_log.living).len(),
                tokens_moved: moved.len() as usize,
                parted,
            }),
            unproven_api_keys: may_be_later.then(|| count_api_keys(&of_log, &keys)).transpose()?,
        };
        Ok(Self {
            files,
            keys,
            amendments: groups,
            commit_bytes_max,
            audit_times,
            audit_bytes_max,
            findings,
        })
    }
}

impl Findings {
    /// Why a restore needs the loss to be accepted, if it does.
    pub fn doubt(&self) -> Option<String> {
        self.unproven_api_keys.map(|api_keys| {
            format!(
                "an older release made this key backup, and it does not say what happened after the log. \
                 Entities whose keys are gone: {}. Each was deleted, or is a living token whose history was erased, \
                 and none comes back. API keys that will work, even if they were revoked since: {api_keys}",
                self.erased
            )
        })
    }
}

pub(super) fn check_covers(keys: &KeyImport, head: &Head) -> Result<()> {
    if head.next_ordinal > keys.ordinals {
        return Err(Error::internal(
            "the keys are older than the log; use those of a later backup",
        ));
    }
    Ok(())
}

/// Gives the length of the longest commit.
fn read_log(
    files: &BackupFiles<'_>,
    keys: &KeyImport,
    mut visit: impl FnMut(&Commit, Position) -> Result<()>,
) -> Result<usize> {
    let chain = Chain::new(&keys.ring.root);
    let (mut head, mut bytes_max) = (Head::default(), 0);
    for bytes in records_in(&files.log, LOG) {
        let message = Message { sequence: head.sequence + 1, bytes: bytes? };
        if Chain::epoch_of(&message.bytes) < keys.ring.root.floor() {
            return Err(Error::internal(
                "the backup's log is from before a rekey, and the keys from after it; use the log's own keys",
            ));
        }
        let commit = chain.follow(&mut head, &message)?.ok_or_else(|| {
            Error::internal(format!(
                "position {} of the backup is damaged, or the keys are another vault's or from before a rekey",
                head.position + 1
            ))
        })?;
        check_covers(keys, &head)?;
        visit(&commit, head.position)?;
        bytes_max = bytes_max.max(message.bytes.len());
    }
    if let Some(manifest) = files.manifest.as_ref().filter(|it| it.head.tag() != head.tag()) {
        return Err(Error::internal(format!(
            "the backup's log ends at position {}, and is not the one that its manifest names, up to position {}",
            head.position, manifest.head.position
        )));
    }
    Ok(bytes_max)
}

/// Each once. A batch that a full store refused can be in two parts.
pub(super) fn audit_batches(files: &BackupFiles<'_>) -> impl Iterator<Item = Result<Bytes>> {
    let mut seen = HashSet::new();
    records_in(&files.audit, AUDIT).filter_ok(move |batch| seen.insert(batch_id(batch)))
}

/// Gives the batches' times, the number of their entries, and the length of the longest.
fn read_audit(
    files: &BackupFiles<'_>,
    keys: &KeyImport,
) -> Result<(Vec<Timestamp>, Option<usize>, usize)> {
    let (mut times, mut count, mut bytes_max) = (Vec::new(), 0, 0);
    if files.audit.is_empty() {
        return Ok((times, None, bytes_max));
    }
    for batch in audit_batches(files) {
        let batch = batch?;
        let entries =
            open_batch(&keys.ring.root, Sequence(0), &batch).map(|it| it.entries).ok_or_else(
                || Error::internal("the backup's audit trail is damaged, or is another vault's"),
            )?;
        let latest = entries.iter().map(|entry| entry.time).chain(times.last().copied()).max();
        times.push(latest.unwrap_or_else(Timestamp::now));
        (count, bytes_max) = (count + entries.len(), bytes_max.max(batch.len()));
    }
    for (audit, log) in files.audit.iter().rev().zip(files.log.iter().rev()) {
        if ArchiveReader::open(audit, AUDIT)?.begun_at < ArchiveReader::open(log, LOG)?.begun_at {
            return Err(Error::internal(format!(
                "{audit} is from an earlier backup than the log, and so lacks entries; use the log's own"
            )));
        }
    }
    Ok((times, Some(count), bytes_max))
}

fn count_api_keys(log: &Ledger, keys: &KeyImport) -> Result<usize> {
    let counts = log.access.iter().map(|(ordinal, state)| {
        Ok(match keys.ring.open(state.tenant, *ordinal, &state.sealed)? {
            Some(Entity::Application(application)) => application.keys.len(),
            _ => 0,
        })
    });
    counts.sum()
}
