//! Turns a stream into UTF-8: by its byte-order mark, or else as the encoding that was named.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

use super::{BUFFER_BYTES, Input, ZIP_MAGIC, peek};

/// It gives all that comes before a wrong byte, and then fails. No byte is replaced.
struct Decoded {
    source: BufReader<Input>,
    decoder: Decoder,
    /// Of line feeds, and of the carriage returns that old Macs write in their place.
    line_breaks: [usize; 2],
    state: DecoderResult,
    is_ended: bool,
    is_ascii: bool,
}

pub fn to_utf8(source: Input, named: Option<&'static Encoding>) -> Result<Input> {
    let (head, source) = peek(source, 16)?;
    match head[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("the input is UTF-32; save it as UTF-8")
        }
        [1..=127, 0, ..] | [0, 1..=127, ..] if named.is_none() => {
            bail!("the input is not UTF-8; if it is UTF-16, add --encoding utf-16le or utf-16be")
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
        _ => {}
    }
    Ok(Box::new(Decoded {
        source: BufReader::with_capacity(BUFFER_BYTES, Box::new(source)),
        decoder: named.unwrap_or(UTF_8).new_decoder(),
        line_breaks: [0; 2],
        state: DecoderResult::InputEmpty,
        is_ended: false,
        is_ascii: true,
    }))
}

impl Read for Decoded {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut written = 0;
        while written == 0 {
            if let DecoderResult::Malformed(..) = self.state {
                // Another encoding would garble the letters that were read so far.
                let remedy = match self.is_ascii || self.decoder.encoding() != UTF_8 {
                    true => {
                        "name the file's encoding with --encoding. Excel in the West saves as windows-1252, \
                             and elsewhere as windows-1250, windows-1251, shift_jis, gbk or euc-kr"
                    }
                    false => {
                        "the lines before it are, so mend that line. Give --encoding only if their letters were read wrongly"
                    }
                };
                return Err(io::Error::other(format!(
                    "line {} is not {}; {remedy}",
                    1 + self.line_breaks[0].max(self.line_breaks[1]),
                    self.decoder.encoding().name()
                )));
            }
            if self.is_ended {
                break;
            }
            let input = self.source.fill_buf()?;
            let read;
            self.is_ended = input.is_empty();
            (self.state, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, out, self.is_ended);
            self.source.consume(read);
        }
        // Other encodings can pass for UTF-8 for a letter or two, so the wrong byte's own line does not count.
        let is_last = matches!(self.state, DecoderResult::Malformed(..));
        let whole =
            if is_last { memchr::memrchr(b'\n', &out[..written]).unwrap_or(0) } else { written };
        self.is_ascii &= out[..whole].is_ascii();
        for (count, byte) in self.line_breaks.iter_mut().zip(*b"\n\r") {
            *count += memchr::memchr_iter(byte, &out[..written]).count();
        }
        Ok(written)
    }
}

/// Armoured, or starting with the packet of a session key.
fn is_pgp(head: &[u8]) -> bool {
    head.starts_with(b"-----BEGIN PGP M")
        || matches!(head, [0x84, _, 3, ..] | [0x85, _, _, 3, ..] | [0x8c, _, 4, ..])
}
