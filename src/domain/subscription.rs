//! A subscription: where an application's view of the feed is sent.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::feed::FeedPlace;
use super::text::is_slug;
use super::{Error, Result, Stamp, Timestamp};
use crate::protocol::change::ChangeType;

pub const PER_TENANT_MAX: usize = 20;
/// The progress of all of them is one message, which must fit the smallest payload of NATS.
pub const PER_VAULT_MAX: usize = 500;
pub const OVERLAP_DEFAULT: Duration = Duration::from_hours(24);
const OVERLAP_MAX: Duration = Duration::from_hours(30 * 24);
const EARLIER_SECRETS_MAX: usize = 4;
const NAME_CHARS_MAX: usize = 64;
/// It becomes part of a stream's name, and so of a folder's.
const SUBJECT_CHARS_MAX: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
pub struct Subscription {
    pub id: Uuid,
    pub name: String,
    /// It sees what this application may read.
    pub application: Uuid,
    pub target: Target,
    pub dialect: Dialect,
    pub label: Label,
    pub types: Vec<ChangeType>,
    pub secret: [u8; 32],
    pub is_paused: bool,
    /// New at each rewind, which makes the progress of the run before void.
    pub run: Uuid,
    /// Where delivery starts if no node knows better, as after a restore.
    pub checkpoint: FeedPlace,
    pub checkpointed_at: Timestamp,
    /// Counts the changes that callers have made.
    pub revision: u32,
    pub created: Stamp,
    pub modified: Option<Stamp>,
    #[serde(skip)]
    pub added: SubscriptionAdditions,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubscriptionAdditions {
    /// Each signs too until its time, so that the receiver can move to the new one.
    earlier_secrets: Vec<([u8; 32], Timestamp)>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Target {
    Url(String),
    /// The part after `VAULT.changes.`.
    Subject(String),
}

/// The API that made it, whose shape its deliveries have.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Dialect {
    Native,
    BasisTheory,
}

/// What Basis Theory's API keeps beside a webhook.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Label {
    pub title: Option<String>,
    pub notify_email: Option<String>,
}

impl Subscription {
    pub fn is_called(&self, name_or_id: &str) -> bool {
        self.name == name_or_id || name_or_id.parse() == Ok(self.id)
    }

    pub fn secrets(&self, now: Timestamp) -> impl Iterator<Item = &[u8; 32]> {
        let earlier = self.added.earlier_secrets.iter().filter(move |(_, until)| now < *until);
        [&self.secret].into_iter().chain(earlier.map(|(secret, _)| secret))
    }

    /// Every earlier secret ends with the overlap, at the latest.
    pub fn rotate_secret(&mut self, overlap: Duration, now: Timestamp) -> Result<()> {
        if overlap > OVERLAP_MAX {
            return Err(Error::invalid("overlap", "may be 30 days at most"));
        }
        let (earlier, end) = (&mut self.added.earlier_secrets, now.plus(overlap));
        earlier.push((std::mem::replace(&mut self.secret, rand::random()), end));
        earlier.iter_mut().for_each(|(_, until)| *until = end.min(*until));
        earlier.retain(|(_, until)| now < *until);
        if earlier.len() > EARLIER_SECRETS_MAX {
            let cause =
                format!("would leave over {EARLIER_SECRETS_MAX} earlier secrets signing; give 0");
            return Err(Error::conflict("overlap", cause));
        }
        Ok(())
    }

    /// As the libraries for Standard Webhooks take it.
    pub fn secret_text(&self) -> String {
        format!("whsec_{}", BASE64_STANDARD.encode(self.secret))
    }
}

pub fn check_name(name: &str) -> Result<()> {
    if is_slug(name, 1..=NAME_CHARS_MAX) {
        return Ok(());
    }
    Err(Error::invalid("name", format!("must be 1 to {NAME_CHARS_MAX} letters, digits, - and _")))
}

pub fn check_subject(subject: &str) -> Result<()> {
    let is_plain = subject.split('.').all(|part| is_slug(part, 1..=usize::MAX));
    if is_plain && subject.len() <= SUBJECT_CHARS_MAX {
        return Ok(());
    }
    let form = "letters, digits, - and _ between single dots";
    Err(Error::invalid("subject", format!("must be up to {SUBJECT_CHARS_MAX} {form}")))
}

/// Gives them without repeats, in a fixed order.
pub fn checked_types(field: &str, types: &[ChangeType]) -> Result<Vec<ChangeType>> {
    if types.is_empty() || types.contains(&ChangeType::Unknown) {
        let names = ChangeType::ALL.iter().map(|kind| serde_json::json!(kind)).join(", ");
        return Err(Error::invalid(field, format!("must have one or more of {names}")));
    }
    Ok(ChangeType::ALL.into_iter().filter(|kind| types.contains(kind)).collect())
}
