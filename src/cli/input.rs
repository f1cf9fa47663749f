//! Reads the small files that flags name.

use std::path::Path;

use anyhow::{Context, Result};

pub fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Fails unless the user agrees to what cannot be undone.
pub fn confirm(what: &str) -> Result<()> {
    ask(&format!("{what}\nIt cannot be undone."))
}

/// Fails unless the user agrees.
pub fn ask(what: &str) -> Result<()> {
    eprint!("{what} Go on? [y/N] ");
    let mut answer = String::new();
    if std::io::stdin().read_line(&mut answer)? == 0
        || !std::io::IsTerminal::is_terminal(&std::io::stdin())
    {
        eprintln!();
    }
    anyhow::ensure!(
        !answer.is_empty(),
        "nothing was changed; add --yes to go on without being asked"
    );
    anyhow::ensure!(
        ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()),
        "nothing was changed"
    );
    Ok(())
}
