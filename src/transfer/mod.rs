//! Moves files of tokens into a vault and out of it: `input` reads them, `import` makes events of
//! another system's rows, `upload` sends events, and `export` writes them.
//! `rewrite` swaps a table's secrets and ids. `matches` and `revert` make events of what the vault holds.

pub mod export;
pub mod import;
pub mod input;
pub mod matches;
pub mod progress;
pub mod revert;
pub mod rewrite;
mod spreadsheet;
pub mod upload;
