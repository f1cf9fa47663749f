//! The format of a backup's files: a title line, records, and a checksum of them all.
//!
//! A record is a 4-byte length and its bytes. A length of 0 ends the records, and SHA-256 follows.

use std::io::{self, BufRead, Read};

use bytes::{Buf, Bytes};
use itertools::Itertools;
use sha2::{Digest, Sha256};

use crate::backend::place::{Draft, Placed, unusable as failed};
use crate::domain::{Result, Timestamp};

#[derive(Clone, Copy)]
pub struct Kind(&'static str);

pub const LOG: Kind = Kind("log");
pub const KEYS: Kind = Kind("keys");
pub const AUDIT: Kind = Kind("audit");

const TITLE_BYTES_MAX: u64 = 80;

/// The most that NATS can be set to carry in one message.
const RECORD_BYTES_MAX: usize = 64 << 20;

pub struct ArchiveWriter {
    file: Box<dyn Draft>,
    path: String,
    checksum: Sha256,
}

pub struct ArchiveReader {
    /// `None` in version 1, whose keys also have no ledger.
    pub begun_at: Option<Timestamp>,
    file: Box<dyn BufRead + Send>,
    path: String,
    checksum: Sha256,
}

impl ArchiveWriter {
    /// The file appears only once it is finished.
    pub fn create(path: &Placed<'_>, kind: Kind, begun_at: Timestamp) -> Result<Self> {
        let mut writer = Self {
            file: path.place.create(&path.name).map_err(|error| failed(path, &error))?,
            path: path.to_string(),
            checksum: Sha256::new(),
        };
        writer.write(format!("{}2 {begun_at}\n", opening(kind)).as_bytes()).map(|()| writer)
    }

    pub fn push(&mut self, record: &[u8]) -> Result<()> {
        assert!(!record.is_empty(), "an empty record ends the file");
        self.write(&(record.len() as u32).to_be_bytes())?;
        self.write(record)
    }

    pub fn finish(mut self) -> Result<()> {
        self.write(&0_u32.to_be_bytes())?;
        self.write(&self.checksum.clone().finalize())?;
        self.file.keep().map_err(|error| failed(&self.path, &error))
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.checksum.update(bytes);
        self.file.write_all(bytes).map_err(|error| failed(&self.path, &error))
    }
}

impl ArchiveReader {
    pub fn open(path: &Placed<'_>, kind: Kind) -> Result<Self> {
        let mut file = path.place.open(&path.name).map_err(|error| failed(path, &error))?;
        let mut title = Vec::new();
        (&mut file)
            .take(TITLE_BYTES_MAX)
            .read_until(b'\n', &mut title)
            .map_err(|error| failed(path, &error))?;
        let version = str::from_utf8(&title)
            .ok()
            .and_then(|it| it.strip_prefix(&opening(kind))?.strip_suffix('\n'));
        let begun_at = version.and_then(|it| it.strip_prefix("2 ")?.parse().ok());
        if begun_at.is_none() && version != Some("1") {
            let cause =
                format!("it is not a {} backup of a format that this version knows", kind.0);
            return Err(failed(path, &cause));
        }
        Ok(Self {
            begun_at,
            file,
            path: path.to_string(),
            checksum: Sha256::new_with_prefix(title),
        })
    }

    /// The checksum comes last, so no record can be trusted until all have been read.
    pub fn records(mut self) -> impl Iterator<Item = Result<Bytes>> {
        std::iter::from_fn(move || self.next_record().transpose())
    }

    fn next_record(&mut self) -> Result<Option<Bytes>> {
        let length = self.read(size_of::<u32>())?.as_slice().get_u32() as usize;
        let expected = (length == 0).then(|| self.checksum.clone().finalize());
        match length {
            1..=RECORD_BYTES_MAX => self.read(length).map(|record| Some(record.into())),
            0 if Some(&self.read(32)?[..]) == expected.as_deref() => Ok(None),
            _ => Err(failed(&self.path, &"it is damaged")),
        }
    }

    fn read(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.file.read_exact(&mut bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => failed(&self.path, &"it is cut short"),
            _ => failed(&self.path, &error),
        })?;
        self.checksum.update(&bytes);
        Ok(bytes)
    }
}

/// The records of each file in turn.
pub fn records_in(files: &[Placed<'_>], kind: Kind) -> impl Iterator<Item = Result<Bytes>> {
    let opened =
        files.iter().map(move |file| ArchiveReader::open(file, kind).map(ArchiveReader::records));
    opened.flatten_ok().map(Result::flatten)
}

/// The version follows, and then the time at which the backup began.
fn opening(Kind(name): Kind) -> String {
    format!("tokenvault {name} backup ")
}
