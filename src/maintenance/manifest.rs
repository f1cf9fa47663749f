//! Which files make up the backup at a place.
//!
//! Each run adds a part of the log and of the audit trail, and new keys. They count only once its
//! manifest is there, so a run that fails leaves the last one whole.

use std::io::{ErrorKind, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::archive::{AUDIT, ArchiveReader, KEYS};
use crate::backend::file::DRAFT_PREFIX;
use crate::backend::place::{Place, Placed, place_at, unusable};
use crate::backend::{codec, crash_point};
use crate::domain::{Error, Result, Sequence};
use crate::log::Head;

const TITLE: &[u8] = b"tokenvault manifest backup 1\n";
const MANIFEST_BYTES_MAX: usize = 64 << 20;
const KEYS_FILE: &str = "keys.backup";

pub struct BackupPlaces {
    pub main: Box<dyn Place>,
    /// That of the keys, if it was given.
    keys: Option<Box<dyn Place>>,
}

/// It holds no secret. A restore believes only the chain and the seals.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub vault: Uuid,
    /// That of the keys when it was begun. Keys from after a later rekey would refuse its log.
    pub floor: u32,
    pub runs: Vec<Run>,
    /// After the last commit that is saved.
    pub head: Head,
    /// The sequence and the id of the last batch that is saved.
    pub last_batch: Option<(Sequence, u128)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Run {
    /// What its files have between their kind and their ending.
    infix: String,
    /// Its last batch. `None` once retention has dropped that, and so the run's audit file.
    pub trail_end: Option<Sequence>,
}

/// The files that a restore reads.
pub(super) struct BackupFiles<'a> {
    pub log: Vec<Placed<'a>>,
    pub keys: Placed<'a>,
    pub audit: Vec<Placed<'a>>,
    /// The first two releases wrote none.
    pub manifest: Option<Manifest>,
}

impl BackupPlaces {
    pub fn new(main: &Path, keys: Option<&Path>) -> Result<Self> {
        Ok(Self { main: place_at(main)?, keys: keys.map(place_at).transpose()? })
    }

    pub fn keys(&self) -> &dyn Place {
        &**self.keys.as_ref().unwrap_or(&self.main)
    }

    pub(super) fn are_apart(&self) -> bool {
        self.keys().to_string() != self.main.to_string()
    }

    pub(super) fn files(&self) -> Result<BackupFiles<'_>> {
        let (names, key_names) = (names_in(&*self.main)?, names_in(self.keys())?);
        let last = names.iter().filter_map(|name| manifest_number(name)).max();
        let manifest = last.map(|number| self.read_manifest(number)).transpose()?;
        if manifest.is_none() && names.iter().any(|name| run_number(name, "log") > Some(1)) {
            return Err(unusable(&self.main, &"the manifest of its backup is missing"));
        }
        let released = [Run { infix: String::new(), trail_end: Some(Sequence(0)) }];
        let runs = manifest.as_ref().map_or(&released[..], |manifest| &manifest.runs);
        let with_trail = runs.iter().filter(|run| run.trail_end.is_some());
        let mut audit: Vec<_> = with_trail.map(|run| self.file(run, "audit")).collect();
        // A restore can do without the whole trail, but not without a part.
        if audit.iter().all(|file| !names.contains(&file.name)) {
            audit.clear();
        }
        // A run that ended just after its manifest has not renamed them.
        let staged =
            runs.last().map(|run| self.staged_keys(run)).filter(|it| key_names.contains(&it.name));
        Ok(BackupFiles {
            log: runs.iter().map(|run| self.file(run, "log")).collect(),
            keys: staged.unwrap_or(Placed { place: self.keys(), name: KEYS_FILE.into() }),
            audit,
            manifest,
        })
    }

    /// Refuses a place that lacks a file of its backup, or that has a backup to which none can be added.
    pub(super) fn next_run(&self, files: &BackupFiles<'_>) -> Result<Run> {
        let (names, manifest) = (names_in(&*self.main)?, files.manifest.as_ref());
        let has = |name: &str| names.iter().any(|it| it == name);
        let refusal = |cause: String| unusable(&self.main, &format!("{cause}; choose a new place"));
        let runs = manifest.map_or(&[][..], |manifest| &manifest.runs);
        if let Some(name) = kept_names(runs).find(|it| !has(it)) {
            return Err(refusal(format!("{name} is missing from the backup there")));
        }
        if self.are_apart() && !runs.is_empty() && has(KEYS_FILE) {
            let cause =
                format!("its {KEYS_FILE} would keep erased tokens; move that to {}", self.keys());
            return Err(unusable(&self.main, &cause));
        }
        // A first run that is killed before its manifest leaves its keys staged.
        let first = Run { infix: String::new(), trail_end: None };
        let begun_at = |file, kind| ArchiveReader::open(&file, kind).ok()?.begun_at;
        let staged_at = begun_at(self.staged_keys(&first), KEYS);
        let is_leftover =
            staged_at.is_some() && staged_at == begun_at(self.file(&first, "audit"), AUDIT);
        let has_first = has("log.backup") || has("audit.backup");
        if runs.is_empty() && has_first && !is_leftover {
            return Err(refusal(
                "a backup without a manifest exists already, as older releases wrote them".into(),
            ));
        }
        let is_exclusive = self.main.is_exclusive() && self.keys().is_exclusive();
        let infix = match runs.len() {
            0 if is_exclusive && !has_first && staged_at.is_none() => first.infix,
            count => infix(count + 1, rand::random()),
        };
        Ok(Run { infix, trail_end: None })
    }

    pub(super) fn file(&self, run: &Run, kind: &str) -> Placed<'_> {
        Placed { place: &*self.main, name: run.name(kind) }
    }

    pub(super) fn staged_keys(&self, run: &Run) -> Placed<'_> {
        Placed { place: self.keys(), name: run.name("new-keys") }
    }

    /// Makes the manifest's last run count, and removes the keys that it replaces and all that it does not name.
    pub(super) fn commit(&self, manifest: &Manifest, run: &Run) -> Result<()> {
        let mut bytes = [TITLE, &codec::encode(manifest)?].concat();
        bytes.extend(Sha256::digest(&bytes));
        let (count, staged) = (manifest.runs.len(), self.staged_keys(run));
        // Listed first, since a run that sees the manifest may begin at once.
        let leftovers = [&*self.main, self.keys()].map(|place| (place, names_in(place)));
        match self.main.claim(&manifest_name(count), &bytes) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(unusable(&self.main, &"another backup was made there meanwhile"));
            }
            claimed => claimed.map_err(|error| unusable(&self.main, &error))?,
        }
        crash_point("backup");
        self.keys().rename(&staged.name, KEYS_FILE).map_err(|error| unusable(&staged, &error))?;
        let kept: Vec<_> = kept_names(&manifest.runs).collect();
        for (at, (place, names)) in
            leftovers.into_iter().enumerate().take(1 + usize::from(self.are_apart()))
        {
            // The place of the keys may be that of another backup's log.
            let kinds = if at == 0 { &["log", "audit", "new-keys"][..] } else { &["new-keys"] };
            let is_ours = |name: &str| {
                kinds.iter().any(|kind| run_number(name, kind).is_some_and(|it| it <= count))
                    || (at == 0 && manifest_number(name).is_some_and(|it| it < count))
            };
            for name in names?.iter().filter(|it| is_ours(it) || it.starts_with(DRAFT_PREFIX)) {
                if !kept.contains(name)
                    && *name != staged.name
                    && let Err(error) = place.remove(name)
                    && error.kind() != ErrorKind::NotFound
                {
                    return Err(unusable(&Placed { place, name: name.clone() }, &error));
                }
            }
        }
        Ok(())
    }

    fn read_manifest(&self, number: usize) -> Result<Manifest> {
        let (file, mut bytes) =
            (Placed { place: &*self.main, name: manifest_name(number) }, Vec::new());
        let read = self
            .main
            .open(&file.name)
            .and_then(|it| it.take(MANIFEST_BYTES_MAX as u64).read_to_end(&mut bytes));
        read.map_err(|error| unusable(&file, &error))?;
        let sound = bytes
            .split_last_chunk::<32>()
            .filter(|(body, sum)| Sha256::digest(body)[..] == sum[..]);
        let body = sound.and_then(|(body, _)| body.strip_prefix(TITLE));
        let manifest =
            body.and_then(|it| codec::decode_within::<Manifest, MANIFEST_BYTES_MAX>(it).ok());
        let is_sound = |it: &Manifest| {
            it.runs.len() == number && it.runs.iter().all(|run| !run.infix.contains('/'))
        };
        manifest
            .filter(is_sound)
            .ok_or_else(|| unusable(&file, &"it is damaged, or from a newer tokenvault"))
    }
}

impl Run {
    fn name(&self, kind: &str) -> String {
        format!("{kind}{}.backup", self.infix)
    }
}

/// The files of the log and the audit trail that these runs need.
fn kept_names(runs: &[Run]) -> impl Iterator<Item = String> {
    let audit = runs.iter().filter(|run| run.trail_end.is_some()).map(|run| run.name("audit"));
    runs.iter().map(|run| run.name("log")).chain(audit)
}

fn manifest_name(number: usize) -> String {
    format!("manifest.{number:06}.backup")
}

fn manifest_number(name: &str) -> Option<usize> {
    let number = name.strip_prefix("manifest.")?.strip_suffix(".backup")?.parse().ok();
    number.filter(|it| name == manifest_name(*it))
}

/// `None` unless a run would give a file of this kind just that name.
fn run_number(name: &str, kind: &str) -> Option<usize> {
    match name.strip_prefix(kind)?.strip_suffix(".backup")? {
        "" => Some(1),
        given => {
            let (number, random) = given.strip_prefix('.')?.split_once('.')?;
            let (number, random) = (number.parse().ok()?, u32::from_str_radix(random, 16).ok()?);
            (given == infix(number, random)).then_some(number)
        }
    }
}

fn infix(number: usize, random: u32) -> String {
    format!(".{number:06}.{random:08x}")
}

pub(super) fn names_in(place: &dyn Place) -> Result<Vec<String>, Error> {
    place.names().map_err(|error| unusable(&place, &error))
}
