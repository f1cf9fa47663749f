//! Reads files as people save them.

pub mod json_values;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub type Text = Box<dyn BufRead + Send>;

#[derive(clap::Args)]
pub struct Encoding {
    /// The file's encoding, such as windows-1252. UTF-8 and UTF-16 need no flag
    #[arg(long, env = "TOKENVAULT_ENCODING", value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
}

impl Encoding {
    /// Gives UTF-8 without a byte-order mark. Bytes that claim to be UTF-8 pass unchecked.
    pub fn open(&self, path: &Path) -> Result<Text> {
        let failed = || format!("cannot read {}", path.display());
        let source: Box<dyn Read + Send> = if path == Path::new("-") {
            Box::new(std::io::stdin())
        } else {
            Box::new(File::open(path).with_context(failed)?)
        };
        let mut source = BufReader::new(source);
        let unmarked = match source.fill_buf().with_context(failed)? {
            [1..=127, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(self.encoding.or(unmarked))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true);
        Ok(Box::new(BufReader::with_capacity(1 << 16, decoder.build(source))))
    }
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

fn parse_encoding(label: &str) -> Result<&'static encoding_rs::Encoding> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .context("not a known encoding")
}
