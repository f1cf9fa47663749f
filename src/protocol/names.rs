//! The names of the headers and subjects on which our clients and our APIs agree.

/// On every reply: how far the node has come in the log.
pub const POSITION: &str = "Vault-Position";
/// On a request: the position that the node must reach before it answers.
pub const MIN_POSITION: &str = "Vault-Min-Position";
/// On a publish whose last byte is held back.
pub const HOLD: &str = "Vault-Hold";
/// On a count: its query, percent-encoded, since a URL ends up in logs.
pub const QUERY: &str = "Vault-Query";
/// On a reply over NATS: what the HTTP status would be.
pub const STATUS: &str = "Vault-Status";

// Each follows the vault's name and a dot.
pub const PUBLISH_SUBJECT: &str = "publish";
pub const INBOX_SUBJECT: &str = "inbox";
