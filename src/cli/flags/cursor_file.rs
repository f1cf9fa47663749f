//! The file in which a command that follows a list keeps its place.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::backend::file::{IfPresent, write_whole};

#[derive(clap::Args)]
pub struct CursorFile {
    /// Go on from the cursor in this file, and save it there after each page
    #[arg(long, value_name = "FILE")]
    pub cursor_file: Option<PathBuf>,
}

impl CursorFile {
    pub fn saved(&self) -> Result<Option<String>> {
        let Some(file) = &self.cursor_file else { return Ok(None) };
        match std::fs::read_to_string(file) {
            Ok(text) => Ok(Some(text.trim().to_owned()).filter(|cursor| !cursor.is_empty())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", file.display())),
        }
    }

    pub fn save(&self, cursor: &str) -> Result<()> {
        self.cursor_file.iter().try_for_each(|file| {
            write_whole(file, cursor.as_bytes(), IfPresent::Replace)
                .with_context(|| format!("cannot write {}", file.display()))
        })
    }
}
