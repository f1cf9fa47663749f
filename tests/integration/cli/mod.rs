//! The command line.

mod apply;
mod bulk;
mod import;
mod publish;
mod revert;
mod rights;
mod serve;
mod tokenize;
