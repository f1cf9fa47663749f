//! Tests of the real binary, on loopback. They are one program, because linking is slow.

mod access;
mod basis_theory;
mod commands;
mod compatibility;
mod damage;
mod docs;
mod events;
mod faults;
mod gateway;
mod import;
mod limits;
mod mangled;
mod operations;
mod outage;
mod piiano;
mod producers;
mod recovery;
mod rights;
mod search;
mod secrecy;
mod support;
mod tls;
