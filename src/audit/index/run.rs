//! One file of the trail's index: the postings of a span of batches, sorted, in sealed blocks.
//!
//! The blocks are followed by a sealed summary, and then by that summary's offset.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use itertools::Itertools;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::audit::BatchPlace;
use crate::backend::background::Pacer;
use crate::backend::codec;
use crate::backend::file::{IfPresent, PendingFile};
use crate::domain::{Error, Result, Sequence};
use crate::keys::RootKeys;

/// A file of any other format is written anew.
const FORMAT: u32 = 1;
/// A lookup opens one block, and the summary has 12 bytes for each.
const BLOCK_POSTINGS: usize = if cfg!(test) { 4 } else { 1_024 };

/// The hash of an id, and the sequence of a batch that names it.
pub type Posting = (u32, u64);

pub struct Run {
    pub span: Span,
    pub path: PathBuf,
    file: File,
    /// Each block's last hash, and its end in the file.
    blocks: Vec<(u32, u64)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Span {
    pub after: Sequence,
    pub last: BatchPlace,
    /// How many merges have made it.
    pub level: u8,
}

impl Run {
    /// The postings must ascend.
    pub fn write(
        folder: &Path,
        root: &RootKeys,
        span: Span,
        postings: impl Iterator<Item = Result<Posting>>,
    ) -> Result<Self> {
        let path = folder.join(format!("{}-{}", span.after, span.last.sequence()));
        let mut file = PendingFile::create(&path).map_err(failed)?;
        let (mut blocks, mut end, mut pacer) = (Vec::new(), 0, Pacer::new());
        let (mut steps, mut last) = (Vec::with_capacity(BLOCK_POSTINGS), Posting::default());
        let mut postings = postings.peekable();
        while let Some(posting) = postings.next() {
            let posting = posting?;
            steps.push(step(std::mem::replace(&mut last, posting), posting));
            if steps.len() == BLOCK_POSTINGS || postings.peek().is_none() {
                let sealed = root.seal_audit(&codec::encode(&steps)?);
                file.write_all(&sealed).map_err(failed)?;
                end += sealed.len() as u64;
                blocks.push((std::mem::take(&mut last).0, end));
                steps.clear();
                pacer.step();
            }
        }
        let summary = root.seal_audit(&codec::encode(&(FORMAT, span, blocks))?);
        file.write_all(&[&summary[..], &end.to_be_bytes()].concat()).map_err(failed)?;
        file.keep(IfPresent::Replace).map_err(failed)?;
        Self::open(path, root)
    }

    pub fn open(path: PathBuf, root: &RootKeys) -> Result<Self> {
        let (file, mut offset) = (File::open(&path).map_err(failed)?, [0; size_of::<u64>()]);
        let end = file.metadata().map_err(failed)?.len().saturating_sub(offset.len() as u64);
        file.read_exact_at(&mut offset, end).map_err(failed)?;
        match read(&file, root, u64::from_be_bytes(offset).min(end)..end)? {
            (FORMAT, span, blocks) => Ok(Self { span, path, file, blocks }),
            _ => Err(damaged()),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.blocks.last().map_or(0, |(_, end)| *end)
    }

    pub fn find(&self, root: &RootKeys, hash: u32, found: &mut Vec<Sequence>) -> Result<()> {
        for number in self.blocks.partition_point(|(last, _)| *last < hash)..self.blocks.len() {
            let named = self.block(root, number)?.into_iter().filter(|it| it.0 == hash);
            found.extend(named.map(|(_, sequence)| Sequence(sequence)));
            if self.blocks[number].0 > hash {
                break;
            }
        }
        Ok(())
    }

    pub fn postings(&self, root: &RootKeys) -> impl Iterator<Item = Result<Posting>> {
        (0..self.blocks.len()).map(|number| self.block(root, number)).flatten_ok()
    }

    fn block(&self, root: &RootKeys, number: usize) -> Result<Vec<Posting>> {
        let start = number.checked_sub(1).map_or(0, |before| self.blocks[before].1);
        let (last_hash, end) = self.blocks[number];
        let mut postings: Vec<Posting> = read(&self.file, root, start..end)?;
        let mut last = Posting::default();
        for posting in &mut postings {
            last = follow(last, *posting);
            *posting = last;
        }
        if last.0 == last_hash { Ok(postings) } else { Err(damaged()) }
    }
}

/// Small numbers take fewer bytes.
fn step(from: Posting, to: Posting) -> Posting {
    (to.0 - from.0, to.1 - if to.0 == from.0 { from.1 } else { 0 })
}

fn follow(from: Posting, step: Posting) -> Posting {
    (from.0 + step.0, step.1 + if step.0 == 0 { from.1 } else { 0 })
}

fn read<T: DeserializeOwned>(file: &File, root: &RootKeys, span: Range<u64>) -> Result<T> {
    let mut sealed = vec![0; (span.end - span.start) as usize];
    file.read_exact_at(&mut sealed, span.start).map_err(failed)?;
    codec::decode_unbounded(&root.open_audit(&sealed).ok_or_else(damaged)?.1)
}

fn damaged() -> Error {
    Error::internal("the audit trail's index is damaged")
}

pub fn failed(cause: io::Error) -> Error {
    Error::Unavailable(format!("the audit trail's index cannot use its disk: {cause}"))
}
