//! How nodes on one embedded log ask each other to pause. A lost or false request costs time, and nothing else.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::turns::{TURN_MAX, TURN_MIN};

const POLL_EVERY: Duration = Duration::from_millis(1);

/// It holds a node's name, and when that node's turn runs out. It is never synced.
pub struct TurnFile {
    file: Option<File>,
    name: u64,
}

impl TurnFile {
    pub fn open(path: &Path) -> Self {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let file = file.inspect_err(|cause| {
            tracing::warn!(%cause, "this node cannot take turns with others on its embedded log");
        });
        Self { file: file.ok(), name: rand::random() }
    }

    /// It leaves another node's turn alone.
    pub fn ask(&self, length: Duration) {
        if !self.is_anothers() {
            self.write(now() + length.clamp(TURN_MIN, TURN_MAX));
        }
    }

    pub fn end(&self) {
        if self.holder() == Some(self.name) {
            self.write(Duration::ZERO);
        }
    }

    /// Says whether there was a turn to wait for.
    pub async fn wait(&self) -> bool {
        let (latest, mut has_waited) = (Instant::now() + TURN_MAX, false);
        while self.is_anothers() && Instant::now() < latest {
            tokio::time::sleep(POLL_EVERY).await;
            has_waited = true;
        }
        has_waited
    }

    fn is_anothers(&self) -> bool {
        self.holder().is_some_and(|holder| holder != self.name)
    }

    fn holder(&self) -> Option<u64> {
        let mut words = [[0; 8]; 2];
        self.file.as_ref()?.read_exact_at(words.as_flattened_mut(), 0).ok()?;
        let [name, end_micros] = words.map(u64::from_le_bytes);
        // A later end is damage, or the clock has been set back.
        let left = Duration::from_micros(end_micros).checked_sub(now())?;
        (left <= TURN_MAX).then_some(name)
    }

    fn write(&self, end: Duration) {
        let words = [self.name, end.as_micros() as u64].map(u64::to_le_bytes);
        if let Some(file) = &self.file {
            let _ = file.write_all_at(words.as_flattened(), 0);
        }
    }
}

/// The one clock that all processes can read.
fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_turn_holds_others_back_until_it_ends_or_runs_out() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("turn");
        let [first, second] = [(); 2].map(|()| TurnFile::open(&path));
        first.ask(TURN_MAX);
        second.ask(TURN_MAX);
        second.end();
        assert_eq!([first.is_anothers(), second.is_anothers()], [false, true]);
        first.end();
        assert!(!second.wait().await);

        second.ask(Duration::ZERO);
        first.wait().await;
        assert_eq!(first.holder(), None);
        std::fs::write(&path, [0xff; 16]).unwrap();
        assert!(!first.wait().await);
    }
}
