//! Moves files of tokens into a vault: `input` reads them, `import` makes events of another
//! system's rows, and `upload` sends events.

pub mod import;
pub mod input;
pub mod upload;
