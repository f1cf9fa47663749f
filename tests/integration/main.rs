//! Tests of the real binary, on loopback. They are one program, because linking is slow.

mod access;
mod basis_theory;
mod changes;
mod cli;
mod compatibility;
mod docs;
mod faults;
mod gateway;
mod layers;
mod limits;
mod mangled;
mod native;
mod operations;
mod payments;
mod people;
mod piiano;
mod producers;
mod recovery;
mod repeats;
mod search;
mod secrecy;
mod support;
mod writers;
