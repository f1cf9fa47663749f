//! What stands on the vault and serves every API. Each part is handed what it uses.

pub mod admin;
pub mod changes;
pub mod export;
pub mod people;
pub mod proxy;
pub mod revert;
