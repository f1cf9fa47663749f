//! A batch of audit entries, beneath its seal.

use serde::{Deserialize, Serialize};
use uuid::{Builder, Uuid};

use crate::backend::codec;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Result, Timestamp};

/// It is frozen. Version 2 has an issuer and a subject after it.
#[derive(Deserialize)]
struct FirstEntry {
    time: Timestamp,
    operation: String,
    status: u16,
    caller: (Option<String>, Option<String>, Option<String>, Option<Uuid>),
    ids: [Vec<String>; 2],
    revealed: bool,
    reasons: [Option<String>; 3],
}

/// A batch is its place among its writer's, and then its entries.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct BatchNumber {
    /// Random for each process.
    pub writer: u64,
    pub number: u64,
}

#[derive(Default)]
pub struct AuditBatch {
    /// The released formats have none.
    pub number: Option<BatchNumber>,
    pub entries: Vec<AuditEntry>,
}

/// An older entry gets an id from its batch's salt and its place there, so every read gives the same.
pub fn decode_audit_batch(version: u8, salt: u128, bytes: &[u8]) -> Result<AuditBatch> {
    let released: Vec<(FirstEntry, [Option<String>; 2])> = match version {
        1 => codec::decode::<Vec<_>>(bytes)?.into_iter().map(|it| (it, [None, None])).collect(),
        2 => codec::decode(bytes)?,
        _ => {
            return codec::decode(bytes)
                .map(|(it, entries)| AuditBatch { number: Some(it), entries });
        }
    };
    let upgrade =
        |((entry, [issuer, subject]), index): ((FirstEntry, [Option<String>; 2]), u128)| {
            let FirstEntry { time, operation, status, caller, ids, revealed, reasons } = entry;
            let (source, tenant, application, application_id) = caller;
            let [token_ids, object_ids] = ids.map(|ids| ids.iter().map(String::as_str).collect());
            let [reason, adhoc_reason, custom_audit] = reasons;
            AuditEntry {
                time,
                operation,
                status,
                source,
                tenant,
                application,
                application_id,
                token_ids,
                object_ids,
                revealed,
                reason,
                adhoc_reason,
                custom_audit,
                issuer,
                subject,
                revealed_ids: Default::default(),
                deleted_ids: Default::default(),
                count: 1,
                session_id: None,
                id: Builder::from_random_bytes((salt ^ index).to_be_bytes()).into_uuid(),
            }
        };
    Ok(AuditBatch { number: None, entries: released.into_iter().zip(0..).map(upgrade).collect() })
}
