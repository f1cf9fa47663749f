//! Moves files of tokens into a vault and out of it: `input` reads them, `import` makes events of
//! another system's rows, `upload` sends events, and `export` writes them.

pub mod export;
pub mod import;
pub mod input;
pub mod progress;
mod spreadsheet;
pub mod upload;
