//! Restores the fixture's backup with one file changed. The input's first byte says which file,
//! its second how, and the rest with what.

use std::fs;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use futures_util::FutureExt;
use sha2::{Digest, Sha256};

use super::Target;
use super::commits::{SEPARATOR, commit, pieces, sign};
use super::stores::Memory;
use crate::domain::{Position, Sequence};

use crate::backend::{Message, codec};
use crate::keys::{KeyImport, MasterKeys, RootKeys};
use crate::log::{Chain, Head, unpack};
use crate::maintenance::{BackupPlaces, Inspection, restore};
use crate::stores::Stores;
use itertools::Itertools;

pub const TARGET: Target = Target {
    name: "backups",
    run,
    seeds,
    words: b"~~ ~~\0 ~~\x01 \0\0\0\0 \0\0\0\x01 \x04\0\0\0 \x04\0\0\x01 \xfc\xff\xff\xff\xff tokenvault",
};

const FILES: [&[u8]; 3] = [
    include_bytes!("../../../tests/fixtures/vault-1/backup/log.backup"),
    include_bytes!("../../../tests/fixtures/vault-1/backup/keys.backup"),
    include_bytes!("../../../tests/fixtures/vault-1/backup/audit.backup"),
];
const LOG: usize = 0;
const KEYS: usize = 1;
const AUDIT: usize = 2;

/// Three bytes of offset, the number of bytes to take out there, and those to put in.
const SPLICE: u8 = 0;
/// An offset at which the file ends, and what follows in place of the rest.
const CUT: u8 = 1;
/// Records, which get a true checksum and in the log a true MAC. One byte picks one of the file's own.
const REWRITE: u8 = 2;

static MASTER: LazyLock<MasterKeys> = LazyLock::new(|| {
    MasterKeys::parse(include_str!("../../../tests/fixtures/vault-1/test-master-key.txt")).unwrap()
});
static ROOT: LazyLock<Arc<RootKeys>> = LazyLock::new(|| {
    KeyImport::new(records(FILES[KEYS]), &MASTER).now_or_never().unwrap().unwrap().ring.root
});

fn seeds() -> Vec<Vec<u8>> {
    let rewritten = |file: usize, records: &[&[u8]]| {
        [&[file as u8, REWRITE], &records.join(SEPARATOR)[..]].concat()
    };
    let commit = codec::encode(&commit(Vec::new())).unwrap();
    let third = [&[3], &3_u64.to_be_bytes()[..], &[0; 32], &commit].concat();
    vec![
        vec![LOG as u8, SPLICE, 0, 0, 30, 0],
        vec![KEYS as u8, SPLICE, 0, 0, 30, 0],
        [&[AUDIT as u8, CUT, 0, 0, 0], &archive(FILES[AUDIT], &[])[..]].concat(),
        rewritten(LOG, &[&[0], &[1], &third]),
        rewritten(KEYS, &[&[0], &[1]]),
        rewritten(AUDIT, &[&[0], &[0]]),
    ]
}

fn run(input: &[u8]) -> bool {
    let [file, how, rest @ ..] = input else { return false };
    let file = usize::from(*file) % FILES.len();
    let Some(changed) = change(file, how % 3, rest) else { return false };
    let mut contents = FILES;
    contents[file] = &changed;

    let folder = tempfile::tempdir().unwrap();
    let places = BackupPlaces::new(folder.path(), None).unwrap();
    for (name, bytes) in ["log", "keys", "audit"].into_iter().zip(contents) {
        fs::write(folder.path().join(format!("{name}.backup")), bytes).unwrap();
    }
    let memory = Arc::new(Memory::default());
    let stores = Stores {
        log: memory.clone(),
        volumes: Arc::new(crate::log::SqliteVolumes::new(folder.path())),
        marks: memory.clone(),
        clock: Default::default(),
        keys: memory.clone(),
        audit: memory.clone(),
        nats: None,
        dir: None,
    };
    let outcome = async { restore(&stores, Inspection::of(&places, &MASTER, None).await?).await };
    let outcome = outcome.now_or_never().unwrap().map(|findings| findings.position);
    match outcome {
        Ok(position) => {
            let sound = archive(FILES[file], &records(&changed));
            assert!(changed.starts_with(&sound), "a damaged file is restored");
            check_restored(&memory, position, contents);
        }
        Err(_) => {
            assert!(memory.keys.lock().is_empty() && memory.audit.lock().is_empty());
            assert!(memory.log.lock().is_empty(), "a refused log is stored");
        }
    }
    outcome.is_ok()
}

fn change(file: usize, how: u8, input: &[u8]) -> Option<Vec<u8>> {
    let whole = FILES[file];
    if how == REWRITE {
        return Some(archive(whole, &rewrite(file, input)));
    }
    let ([high, middle, low], rest) = input.split_first_chunk()?;
    let offset = u32::from_be_bytes([0, *high, *middle, *low]) as usize;
    let (before, after) = whole.split_at(offset % (whole.len() + 1));
    if how == CUT {
        return Some([before, rest].concat());
    }
    let (removed, inserted) = rest.split_first()?;
    Some([before, inserted, after.get(usize::from(*removed)..)?].concat())
}

fn rewrite(file: usize, input: &[u8]) -> Vec<Bytes> {
    let signer = ROOT.latest_suite().chain.clone();
    let (own, mut written) = (records(FILES[file]), Vec::<Bytes>::new());
    // A key page has 128 KiB, so many records would only slow the fuzzer.
    for piece in pieces(input).filter(|piece| !piece.is_empty()).take(32) {
        written.push(match piece {
            [at] => own[usize::from(*at) % own.len()].clone(),
            _ if file == LOG => sign(&signer, piece, written.last().map_or(&[], |last| last)),
            _ => Bytes::copy_from_slice(piece),
        });
    }
    written
}

/// The stores hold the files' records, and a node can follow the log to its end.
fn check_restored(memory: &Memory, position: Position, contents: [&[u8]; 3]) {
    let stored = memory.log.lock().clone().into_iter().zip(1..);
    let log = unpack(stored.map(|(bytes, at)| Message { sequence: Sequence(at), bytes }));
    let saved = records(contents[LOG]);
    assert!(
        log.iter().map(|it| &it.bytes).take(saved.len()).eq(&saved)
            && saved.len() as u64 == position.0
    );
    assert!(memory.audit.lock().iter().eq(records(contents[AUDIT]).iter().unique()));
    let keys = memory.keys.lock();
    assert!(records(contents[KEYS]).iter().all(|saved| keys.values().any(|key| key == saved)));
    let (chain, mut head) = (Chain::new(&ROOT), Head::default());
    assert!(log.iter().all(|message| chain.follow(&mut head, message).unwrap().is_some()));
}

/// The format once more, apart from the code under test. The title is that of the file `like`.
fn archive(like: &[u8], records: &[Bytes]) -> Vec<u8> {
    let mut file = title(like).to_vec();
    for record in records.iter().chain([&Bytes::new()]) {
        file.extend((record.len() as u32).to_be_bytes());
        file.extend_from_slice(record);
    }
    file.extend(Sha256::digest(&file));
    file
}

fn records(file: &[u8]) -> Vec<Bytes> {
    let mut rest = &file[title(file).len()..];
    let next = || {
        let (length, after) = rest.split_first_chunk()?;
        let record;
        (record, rest) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        (!record.is_empty()).then(|| Bytes::copy_from_slice(record))
    };
    std::iter::from_fn(next).collect()
}

fn title(file: &[u8]) -> &[u8] {
    file.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default()
}
