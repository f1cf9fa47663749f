//! The vendors' APIs, each with its routes and the logic that only it needs.

pub mod basis_theory;
pub mod gateway;
pub mod piiano;
