//! Finds a stream's encoding, and turns it into UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use itertools::Itertools;

use super::{BUFFER_BYTES, Source, ZIP_MAGIC, peek};

/// How much text decides between UTF-8 and Windows-1252, from the first byte that is not ASCII.
const SAMPLE_BYTES: u64 = 64 << 10;

/// Passes ASCII on, which both encodings share, and chooses between them where it ends.
struct Unmarked {
    source: BufReader<Source>,
    is_chosen: bool,
}

pub fn to_utf8(source: Source, named: Option<&'static Encoding>) -> Result<Source> {
    let (head, source) = peek(source, 16)?;
    let encoding = match head[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("the input is UTF-32; save it as UTF-8")
        }
        _ if head.starts_with(ZIP_MAGIC) => {
            bail!("the input is a workbook or a zip archive, not text")
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!(
                "the input is an .xls workbook, or one with a password; save it as CSV or plain .xlsx"
            )
        }
        [0x1f, 0x8b, ..] => bail!("the input is compressed; pipe it in through `gzip -dc`"),
        _ if is_pgp(&head) => bail!("the input is encrypted; pipe it in through `gpg -d`"),
        _ if named.is_some() || Encoding::for_bom(&head).is_some() => named,
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => {
            let source = BufReader::with_capacity(BUFFER_BYTES, Box::new(source) as Source);
            return Ok(Box::new(Unmarked { source, is_chosen: false }));
        }
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(encoding).bom_override(true).utf8_passthru(true).strip_bom(true);
    Ok(Box::new(decoder.build(source)))
}

impl Read for Unmarked {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.is_chosen {
            return self.source.read(out);
        }
        let available = self.source.fill_buf()?;
        let ascii = Encoding::ascii_valid_up_to(available);
        if ascii == 0 && !available.is_empty() {
            self.choose()?;
            return self.source.read(out);
        }
        let length = ascii.min(out.len());
        self.source.read(&mut out[..length])
    }
}

impl Unmarked {
    fn choose(&mut self) -> io::Result<()> {
        let rest = std::mem::replace(&mut self.source, BufReader::new(Box::new(io::empty())));
        let (sample, rest) = peek(rest, SAMPLE_BYTES)?;
        self.is_chosen = true;
        self.source = BufReader::new(if is_mostly_utf8(&sample) {
            Box::new(rest)
        } else if is_other_script(&sample) {
            return Err(io::Error::other(
                "the input is neither UTF-8 nor Windows-1252; name its encoding, as in \
                 --encoding windows-1251, shift_jis, gbk or euc-kr",
            ));
        } else {
            eprintln!(
                "note: the input is not UTF-8, so it is read as Windows-1252; --encoding names another"
            );
            let mut decoder = DecodeReaderBytesBuilder::new();
            Box::new(decoder.encoding(Some(WINDOWS_1252)).bom_sniffing(false).build(rest))
        });
        Ok(())
    }
}

/// One damaged byte must not turn every other accent of a UTF-8 file into nonsense.
fn is_mostly_utf8(sample: &[u8]) -> bool {
    let valid = sample.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    let invalid = sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty());
    valid.filter(|c| !c.is_ascii()).count() >= invalid.count()
}

/// Western accents stand among ASCII letters, while other scripts fill whole words.
fn is_other_script(sample: &[u8]) -> bool {
    let (words, accents): (Vec<_>, Vec<_>) =
        sample.split(u8::is_ascii).partition(|run| run.iter().unique().count() >= 4);
    words.concat().len() > accents.concat().len()
}

/// Armoured, or starting with the packet of a session key.
fn is_pgp(head: &[u8]) -> bool {
    head.starts_with(b"-----BEGIN PGP M")
        || matches!(head, [0x84, _, 3, ..] | [0x85, _, _, 3, ..] | [0x8c, _, 4, ..])
}
