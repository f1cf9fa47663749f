//! Tests of the real binary, on loopback. They are one program, because linking is slow.

mod access;
mod basis_theory;
mod commands;
mod import;
mod operations;
mod producers;
mod events;
mod recovery;
mod rights;
mod search;
mod secrecy;
mod gateway;
mod piiano;
mod support;
mod tls;
