//! A wrong clock for one node, which can jump while the node runs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Node, ROOT};

pub const DAY: i64 = 86_400;

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("shifted_clock.so");
    let draft = library.with_extension(std::process::id().to_string());
    let source = format!("{ROOT}/tests/integration/support/shifted_clock.c");
    let built = Command::new("cc")
        .args(["-shared", "-fPIC", "-Wall", "-Werror", &source, "-o"])
        .arg(&draft)
        .status();
    assert!(built.unwrap().success());
    std::fs::rename(draft, &library).unwrap();
    library
});

impl Node {
    /// It holds at once for a node that was started after the first call.
    pub fn shift_clock(&self, seconds: i64) {
        shift(&self.path("clock-shift"), seconds);
    }

    pub(super) fn use_shifted_clock(&self, command: &mut Command) {
        if self.path("clock-shift").is_symlink() {
            command.env("LD_PRELOAD", &*LIBRARY).env("CLOCK_SHIFT", self.path("clock-shift"));
        }
    }
}

pub fn shift(link: &Path, seconds: i64) {
    let draft = link.with_extension("new");
    std::os::unix::fs::symlink(seconds.to_string(), &draft).unwrap();
    std::fs::rename(draft, link).unwrap();
}
