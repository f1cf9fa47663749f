//! One change as a subscriber gets it, signed as Standard Webhooks specifies.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::Mac;
use itertools::Itertools;
use serde_json::json;
use uuid::Uuid;

use crate::domain::Timestamp;
use crate::domain::blind::hmac_key;
use crate::domain::subscription::{Dialect, Subscription};
use crate::protocol::change::TokenChange;

pub struct Delivery {
    pub(super) id: String,
    pub(super) headers: [(&'static str, String); 3],
    pub(super) body: String,
}

impl Delivery {
    /// Make one for each attempt, since receivers refuse an old signature.
    pub fn new(subscription: &Subscription, tenant: Uuid, change: &TokenChange) -> Self {
        let now = Timestamp::now();
        let body = match subscription.dialect {
            Dialect::Native => json!(change),
            Dialect::BasisTheory => json!({
                "event": {
                    "id": change.id.parse::<Uuid>().ok(),
                    "type": change.kind.in_basis_theory(),
                    "timestamp": change.occurred_at,
                    "tenant_id": tenant,
                    "data": {"token": {"id": change.token_id, "ref": change.reference}},
                },
                "delivered_at": now,
            }),
        };
        let (id, body) = (change.id.clone(), body.to_string());
        let seconds = (now.micros() / 1_000_000).to_string();
        let sign = |secret: &[u8; 32]| {
            let mac = hmac_key(secret).chain_update(format!("{id}.{seconds}.{body}"));
            format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()))
        };
        let signature = subscription.secrets(now).map(sign).join(" ");
        let headers = [
            ("webhook-id", id.clone()),
            ("webhook-timestamp", seconds),
            ("webhook-signature", signature),
        ];
        Self { id, headers, body }
    }
}
