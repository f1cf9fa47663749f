//! What an audit entry was about, and what it did, in the words of the vendor's logs.

use serde::{Deserialize, Serialize};

use crate::domain::audit_entry::AuditEntry;

#[derive(
    Clone, Copy, PartialEq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantArray,
)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum EntityType {
    Token,
    Object,
    Application,
    Collection,
    Tenant,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Create,
    Read,
    Update,
    Delete,
    /// A batch of events, each of which may be any kind of write.
    Publish,
}

/// The routes on things whose ids the trail does not record.
const ROUTES: [(&str, EntityType); 4] = [
    ("/applications", EntityType::Application),
    ("/ctl/iam/", EntityType::Application),
    ("/ctl/collections", EntityType::Collection),
    ("/tenants", EntityType::Tenant),
];

/// The things that the entry is about, with their ids where the trail has them.
pub fn subjects(entry: &AuditEntry) -> impl Iterator<Item = (EntityType, Option<&str>)> {
    let routed = ROUTES.into_iter().filter(|(part, _)| entry.operation.contains(part));
    let tokens = entry.token_ids.iter().map(|id| (EntityType::Token, Some(id)));
    // A call on tokens names their objects too, and does nothing to those. A batch of events may.
    let is_on_objects = entry.token_ids.is_empty()
        || matches!(Action::of(entry), Action::Publish)
        || ["/objects", "subject"].iter().any(|it| entry.operation.contains(it));
    let objects = entry
        .object_ids
        .iter()
        .filter(move |_| is_on_objects)
        .map(|id| (EntityType::Object, Some(id)));
    routed.map(|(_, kind)| (kind, None)).chain(tokens).chain(objects)
}

impl EntityType {
    pub fn has_ids(self) -> bool {
        matches!(self, Self::Token | Self::Object)
    }
}

impl Action {
    pub fn of(entry: &AuditEntry) -> Self {
        let (method, path) = entry.operation.split_once(' ').unwrap_or((&entry.operation, ""));
        let has = |parts: &[&str]| path.split('/').any(|part| parts.contains(&part));
        match method {
            _ if path.starts_with("/proxy") => Self::Create,
            "NATS" => Self::Publish,
            "POST" if has(&["events"]) => Self::Publish,
            "POST" if has(&["search", "query", "detokenize", "export", "report"]) => Self::Read,
            "POST" if has(&["erase"]) => Self::Delete,
            "POST" if has(&["rotate", "regenerate", "iam"]) => Self::Update,
            // These change the application or the collection that they lie under.
            "POST" | "DELETE" if has(&["keys", "properties"]) => Self::Update,
            "POST" => Self::Create,
            "PUT" if entry.status == 201 => Self::Create,
            "PUT" | "PATCH" => Self::Update,
            "subject" if path == "erasure" => Self::Delete,
            "DELETE" | "retention" => Self::Delete,
            _ => Self::Read,
        }
    }
}
