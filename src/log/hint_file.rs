//! The hints of the nodes on one embedded log, in a file to which each appends. It is never synced.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use super::turns::{Channel, HINT_BYTES_MAX};

/// Then it starts anew, and a node that had not read its end misses a few hints.
const FILE_BYTES_MAX: u64 = 64 << 10;

pub struct HintFile {
    file: Option<File>,
    read_bytes: u64,
}

impl HintFile {
    pub fn open(path: &Path) -> Self {
        let file = File::options().read(true).append(true).create(true).open(path).inspect_err(|cause| {
            tracing::warn!(%cause, "this node cannot take turns with others on its embedded log");
        });
        let mut opened = Self { file: file.ok(), read_bytes: 0 };
        // What it holds already may be from nodes that are gone.
        while opened.read().is_some() {}
        opened
    }

    fn read(&mut self) -> Option<Bytes> {
        let (file, mut hint) = (self.file.as_ref()?, [0; HINT_BYTES_MAX]);
        let length = file.metadata().ok()?.len();
        if length > FILE_BYTES_MAX || length % HINT_BYTES_MAX as u64 != 0 {
            file.set_len(0).ok()?;
        }
        if length < self.read_bytes {
            self.read_bytes = 0;
        }
        file.read_exact_at(&mut hint, self.read_bytes).ok()?;
        self.read_bytes += HINT_BYTES_MAX as u64;
        Some(Bytes::copy_from_slice(hint.trim_ascii_end()))
    }
}

#[async_trait]
impl Channel for HintFile {
    async fn say(&mut self, hint: String) {
        let _ = self
            .file
            .as_ref()
            .map(|mut file| file.write_all(format!("{hint:HINT_BYTES_MAX$}").as_bytes()));
    }

    async fn hear(&mut self, look_every: Duration) -> Bytes {
        loop {
            match self.read() {
                Some(hint) => return hint,
                None => tokio::time::sleep(look_every).await,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::Sequence;
    use crate::log::Turns;

    #[tokio::test]
    async fn a_node_waits_for_the_turn_that_another_has_asked_for() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("turn");
        std::fs::write(&path, [0xff; 16]).unwrap();
        let [mut first, mut second] = [(); 2].map(|()| Turns::new(HintFile::open(&path)));
        first.ask(Duration::MAX).await;
        assert!(tokio::time::timeout(Duration::from_millis(30), second.wait()).await.is_err());
        first.end(Sequence(7)).await;
        assert_eq!(second.wait().await, Sequence(7));
    }
}
