//! The CSV that says which token each row became.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::protocol::published::EventResult;
use crate::transfer::spreadsheet::inert;
use crate::transfer::upload::EventRow;

const FAILED: &str = "cannot write the id map";

/// What a row was called in the old vault. Either may be empty.
pub struct RowOrigin {
    pub customer: String,
    pub old_id: String,
}

pub struct IdMap {
    writer: csv::Writer<File>,
    is_started: bool,
}

impl IdMap {
    /// An earlier map stays until the vault has answered, so that a wrong key or URL does not cost it.
    pub fn open(path: &Path, input: &Path) -> Result<Self> {
        ensure!(
            path != Path::new("-"),
            "--id-map needs a file: the summary goes to standard output"
        );
        let input = if input == Path::new("-") { Path::new("/dev/stdin") } else { input };
        let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        ensure!(
            identity(path).is_none_or(|map| Some(map) != identity(input)),
            "--id-map names the file that is being imported"
        );
        let file = File::options().write(true).create(true).truncate(false).mode(0o600).open(path);
        let file = file.with_context(|| format!("{FAILED} {}", path.display()))?;
        Ok(Self { writer: csv::Writer::from_writer(file), is_started: false })
    }

    pub fn add(&mut self, entry: &EventRow<RowOrigin>, result: &EventResult) -> Result<()> {
        self.start().context(FAILED)?;
        let (line, RowOrigin { customer, old_id }) = (entry.place.line.to_string(), &entry.note);
        let cells = [&line, customer, old_id, result.token_id.as_deref().unwrap_or_default()];
        self.writer.write_record(cells.map(inert)).context(FAILED)
    }

    pub fn finish(mut self) -> Result<()> {
        self.start().context(FAILED)?;
        self.writer.flush().context(FAILED)
    }

    fn start(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_started, true) {
            return Ok(());
        }
        let file = self.writer.get_ref();
        if file.metadata()?.is_file() {
            file.set_len(0)?;
        }
        Ok(self.writer.write_record(["line", "customer", "old_id", "token_id"])?)
    }
}
