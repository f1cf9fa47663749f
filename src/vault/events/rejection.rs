//! What is kept of an inbox message that was refused.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::limits::ID_CHARS_MAX;
use crate::domain::{Error, Missing, Result, Sequence, TenantOrdinal, Timestamp};
use crate::protocol::published::EventError;
use crate::vault::Vault;
use crate::vault::expiring_records::{forget_in, recall_in, remember_in};
use crate::write::{Follower, Transaction};

pub const REJECTIONS_KEPT: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// Enough to find the fault, and small enough to go into one message with the box.
const LISTED_ERRORS_MAX: usize = 50;

/// As JSON. It leaves room for the box in a message of NATS's default size.
const LISTED_IDS_BYTES_MAX: usize = 100 << 10;

/// A refusal may have no known sender, so all are remembered under the first tenant.
const REJECTIONS_TENANT: TenantOrdinal = TenantOrdinal(0);
const MEMO: &str = "rejection";

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Rejection {
    pub sequence: u64,
    /// When it was refused. Earlier releases did not record that.
    #[serde(default)]
    pub time: Option<Timestamp>,
    /// The producer's `Nats-Msg-Id`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message_id: Option<String>,
    pub tenant: Option<String>,
    /// A later tenant may have the same name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant_id: Option<uuid::Uuid>,
    pub application_id: Option<uuid::Uuid>,
    pub event_ids: Vec<String>,
    pub reason: String,
    pub errors: Vec<EventError>,
    pub is_sealed_box: bool,
}

impl Vault {
    /// For a message that has been decided: its refusal, if it was refused.
    pub fn rejection(&self, sequence: Sequence) -> Result<Option<Rejection>> {
        let Follower { index, keys, .. } = &*self.follower;
        let name = [MEMO, &sequence.to_string()];
        recall_in(&index.snapshot(), keys, REJECTIONS_TENANT, &name, self.now())
    }

    /// For a caller who is to retry or drop it.
    pub async fn rejection_to_settle(
        &self,
        caller: &Caller,
        sequence: Sequence,
    ) -> Result<Rejection> {
        self.read_to_end(caller).await?;
        let rejection = self.rejection(sequence)?.filter(|it| it.is_visible_to(caller));
        let rejection = rejection.ok_or(Missing::Rejection)?;
        if rejection.application_id != Some(caller.application.id) {
            caller.require_everywhere(Permission::TokenDelete)?;
        }
        Ok(rejection)
    }
}

impl Rejection {
    pub fn keep(&self, transaction: &mut Transaction<'_>) -> Result<()> {
        let name = [MEMO, &self.sequence.to_string()];
        let expiry = transaction.now().plus(REJECTIONS_KEPT);
        remember_in(transaction, REJECTIONS_TENANT, &name, self, Some(expiry))
    }

    /// It fails if another call was first.
    pub fn forget(transaction: &mut Transaction<'_>, sequence: Sequence) -> Result<()> {
        let was_there = forget_in(transaction, REJECTIONS_TENANT, &[MEMO, &sequence.to_string()])?;
        if was_there { Ok(()) } else { Err(Missing::Rejection.into()) }
    }

    fn is_of(&self, caller: &Caller) -> bool {
        let own = caller.home_tenant().ok();
        own.is_some_and(|own| {
            self.tenant.as_ref() == Some(&own.name) && self.tenant_id.is_none_or(|id| id == own.id)
        })
    }

    /// To its sender, and to an auditor of its tenant. Not to one visitor among many.
    pub fn is_visible_to(&self, caller: &Caller) -> bool {
        (self.application_id == Some(caller.application.id) && !caller.is_stranger())
            || (caller.require(Permission::AuditRead).is_ok()
                && (caller.require(Permission::VaultOperate).is_ok() || self.is_of(caller)))
    }
}

pub fn listed_errors(error: &Error) -> Vec<EventError> {
    error.event_errors().into_iter().take(LISTED_ERRORS_MAX).collect()
}

/// The event ids that a refusal can name.
pub fn listed_ids(events: &[&RawValue]) -> Vec<String> {
    #[derive(Deserialize)]
    struct Named {
        id: String,
    }
    let mut bytes = 0;
    events
        .iter()
        .filter_map(|event| Some(serde_json::from_str::<Named>(event.get()).ok()?.id))
        .filter(|id| id.chars().count() <= ID_CHARS_MAX)
        .take_while(|id| {
            bytes += Value::from(id.as_str()).to_string().len() + ",".len();
            bytes <= LISTED_IDS_BYTES_MAX
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use serde_json::value::to_raw_value;

    use super::*;

    #[test]
    fn a_refusal_names_any_valid_id_and_stays_small() {
        for letter in ["a", "é", "\u{1}"] {
            let id = letter.repeat(ID_CHARS_MAX);
            let listed = listed_ids(&[&*to_raw_value(&json!({"id": id})).unwrap(); 1_000]);
            assert_eq!(listed.first(), Some(&id));
            assert!(json!(listed).to_string().len() <= LISTED_IDS_BYTES_MAX + 1);
        }
    }
}
