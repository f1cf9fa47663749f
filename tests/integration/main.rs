//! Tests of the real binary, on loopback. They are one program, because linking is slow.

mod commands;
mod import;
mod operations;
mod producers;
mod support;
