//! Reads a backup whole and stores nothing: the proof of `verify --backup`, and the first step of a restore.

use super::BackupFiles;
use super::amendments::Amendments;
use super::archive::{AUDIT, ArchiveReader, KEYS, LOG};
use super::ledger::Ledger;
use super::links::Links;
use crate::audit::open_batch;
use crate::backend::Message;
use crate::domain::{Entity, Error, Position, Result, Timestamp};
use crate::format::{Commit, Entry};
use crate::keys::{KeyImport, MasterKeys};
use crate::log::{Chain, Head};

pub struct Inspection {
    pub(super) keys: KeyImport,
    pub(super) head: Head,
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

impl Inspection {
    pub async fn of(files: &BackupFiles, master: &MasterKeys) -> Result<Self> {
        let mut records =
            ArchiveReader::open(&files.keys, KEYS)?.records().collect::<Result<_>>()?;
        let sealed_ledger = Ledger::split_off(&mut records);
        let keys = KeyImport::new(records, master).await?;
        let of_keys =
            sealed_ledger.map(|sealed| Ledger::open(&keys.ring.root, &sealed)).transpose()?;
        let (mut of_log, mut links) = (Ledger::default(), Links::default());
        let (head, commit_bytes_max) = read_log(files, &keys, |commit, position| {
            of_keys.iter().try_for_each(|later| links.note(commit, position, later, &keys.ring))?;
            of_log.note(commit, &keys.ring)
        })?;
        let recorded_at =
            of_log.recorded_at.ok_or_else(|| Error::internal("the backup's log is empty"))?;
        let (audit_times, audit_entries, audit_bytes_max) = read_audit(files, &keys)?;

        let later = of_keys.as_ref().filter(|ledger| ledger.is_later_than(&of_log));
        let gone = later.iter().fold(keys.ring.blank(), |gone, ledger| gone | &ledger.retired);
        let mut amendments = Amendments::of(&of_log, later, &gone, recorded_at);
        let parted =
            later.map_or(Ok(0), |later| amendments.mend_links(&links, later, &keys.ring))?;
        let Amendments { groups, erased, moved } = amendments;
        let may_be_later =
            of_keys.is_none() && (files.are_apart() || !(&gone - &of_log.retired).is_empty());
        let findings = Findings {
            position: head.position,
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
            keys,
            head,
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
    if head.next_ordinal > keys.ordinals() {
        return Err(Error::internal(
            "the keys are older than the log; use those of a later backup",
        ));
    }
    Ok(())
}

/// Also gives the length of the longest commit.
fn read_log(
    files: &BackupFiles,
    keys: &KeyImport,
    mut visit: impl FnMut(&Commit, Position) -> Result<()>,
) -> Result<(Head, usize)> {
    let chain = Chain::new(&keys.ring.root.chain, keys.ring.root.identity);
    let (mut head, mut bytes_max) = (Head::default(), 0);
    for bytes in ArchiveReader::open(&files.log, LOG)?.records() {
        let message = Message { sequence: head.sequence + 1, bytes: bytes? };
        let commit = chain.follow(&mut head, &message)?.ok_or_else(|| {
            Error::internal(format!(
                "position {} of the backup is damaged, or the keys are another vault's",
                message.sequence
            ))
        })?;
        check_covers(keys, &head)?;
        visit(&commit, head.position)?;
        bytes_max = bytes_max.max(message.bytes.len());
    }
    Ok((head, bytes_max))
}

/// Gives the batches' times, the number of their entries, and the length of the longest.
fn read_audit(
    files: &BackupFiles,
    keys: &KeyImport,
) -> Result<(Vec<Timestamp>, Option<usize>, usize)> {
    let (mut times, mut count, mut bytes_max) = (Vec::new(), 0, 0);
    if !files.audit.exists() {
        return Ok((times, None, bytes_max));
    }
    let audit = ArchiveReader::open(&files.audit, AUDIT)?;
    let is_earlier = audit.begun_at < ArchiveReader::open(&files.log, LOG)?.begun_at;
    for batch in audit.records() {
        let batch = batch?;
        let entries =
            open_batch(&keys.ring.root, &batch, |_| true).map(|it| it.entries).ok_or_else(
                || Error::internal("the backup's audit trail is damaged, or is another vault's"),
            )?;
        let latest = entries.iter().map(|entry| entry.time).chain(times.last().copied()).max();
        times.push(latest.unwrap_or_else(Timestamp::now));
        (count, bytes_max) = (count + entries.len(), bytes_max.max(batch.len()));
    }
    if is_earlier {
        return Err(Error::internal(format!(
            "{} is from an earlier backup than the log, and so lacks entries; use the log's own",
            files.audit.display()
        )));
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
