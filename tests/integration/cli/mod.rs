//! The command line.

mod import;
mod publish;
mod rights;
mod serve;
