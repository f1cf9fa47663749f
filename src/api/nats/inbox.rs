//! `VAULT.inbox`: a queue that takes sealed events while no node is up.
//!
//! The log says how far the queue has been decided, so there is nothing to acknowledge.
//! A decided message is removed once its refusal, if any, is filed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::HeaderMap;
use async_nats::jetstream::stream::{Config, Stream};
use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use itertools::Itertools;
use tokio::task::coop::unconstrained;

use super::rejected;
use crate::api::problem;
use crate::backend::nats::{DUPLICATE_WINDOW_MIN, Gaps, HEADER_BYTES_MAX, Kept, Nats, unavailable};
use crate::backend::{self, crash_point};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::{Error, Result, Sequence, Timestamp, cloud_event};
use crate::format::InboxPlace;
use crate::metrics::METRICS;
use crate::protocol::names::INBOX_SUBJECT;
use crate::vault::{InboxMessage, MESSAGE_ID_HEADER, Vault};

const POLL_EVERY: Duration = Duration::from_millis(250);
/// So many messages can share one commit.
const ROUND_MESSAGES_MAX: usize = 512;
/// Of what checking them has made.
const ROUND_BYTES: usize = 8 << 20;
const ROUND_OPENS_FOR: Duration = Duration::from_secs(1);
/// Opening a box costs more than storing its event, so this many small ones are opened side by side.
const WAVE_MESSAGES_MAX: usize = 16;
const SMALL_MESSAGE_BYTES: usize = 4 << 10;

pub struct Inbox {
    nats: Nats,
    vault: Arc<Vault>,
    stream: Stream,
}

#[derive(Clone)]
struct Message {
    sequence: Sequence,
    /// The producer's.
    id: Option<String>,
    stored_at: Timestamp,
    /// Whether its headers are those of a CloudEvent.
    is_binary: bool,
    bytes: Bytes,
}

struct Opened {
    previous: Sequence,
    sequence: Sequence,
    message: Arc<InboxMessage>,
}

impl Inbox {
    pub async fn open(nats: &Nats, vault: &Arc<Vault>) -> Result<Self> {
        rejected::ensure_stream(nats).await?;
        let config = Config {
            subjects: vec![nats.subject(INBOX_SUBJECT)],

            // After a restore, the new queue must go on from the number that the log knows.
            first_sequence: Some((vault.inbox_place().sequence + 1).0),
            // A refused box must fit another message, in base64 and with its reason.
            max_message_size: ((nats.message_bytes_max() + HEADER_BYTES_MAX) * 5 / 8)
                .min(BODY_BYTES_MAX) as i32,
            duplicate_window: DUPLICATE_WINDOW_MIN,
            ..Config::default()
        };
        let stream = nats.ensure_stream("inbox", config).await?;
        nats.shorten_duplicate_window(&stream).await?;
        Ok(Self { stream, nats: nats.clone(), vault: Arc::clone(vault) })
    }

    pub async fn run(self) {
        loop {
            let outcome = self.drain().await;
            if self.vault.report("deciding the inbox", outcome.is_ok())
                && let Err(cause) = &outcome
            {
                tracing::warn!(%cause, "the inbox waits");
            }
            if outcome != Ok(true) {
                tokio::time::sleep(POLL_EVERY).await;
            }
        }
    }

    /// Decides the messages that are there now. Says whether it got through any.
    async fn drain(&self) -> Result<bool> {
        self.nats.check_connected()?;
        let decided = self.vault.inbox_place().sequence;
        let state = self.stream.get_info().await.map_err(unavailable)?.state;
        if state.last_sequence < decided.0 {
            return Err(made_anew());
        }
        if state.messages == 0 {
            return Ok(false);
        }
        // A sequence that holds nothing was removed by another node, after it was decided.
        let (after, end) = (state.first_sequence - 1, state.last_sequence);
        let mut batches = self.nats.read(&self.stream, after, end, Gaps::Skip);
        let mut removed = 0;
        while let Some(mut waiting) = batches.try_next().await? {
            while !waiting.is_empty() {
                self.decide(&waiting).await?;
                removed = self.remove_decided(&waiting).await?;
                if removed == 0 {
                    return Ok(false);
                }
                waiting.drain(..removed);
            }
        }
        Ok(removed > 0)
    }

    async fn decide(&self, messages: &[Message]) -> Result<()> {
        self.vault.check_auditable()?;
        let round = self.open_inbox_messages(self.decided_of(messages)?, messages).await?;
        // Each names the one before it, so none can be decided out of turn.
        // If the runtime made them yield, they would reach the writer in another order.
        let settled = unconstrained(join_all(round.iter().map(|opened| self.settle(opened)))).await;
        settled.into_iter().collect::<Result<()>>()?;
        // A long message leaves the writer, and those behind it find that their turn has not come.
        for opened in &round {
            if self.vault.inbox_place().sequence == opened.previous {
                self.settle(opened).await?;
            }
        }
        Ok(())
    }

    /// The last sequence that is decided. In a stream that was made anew, other messages have those sequences.
    fn decided_of(&self, messages: &[Message]) -> Result<Sequence> {
        let InboxPlace { sequence, stored_by } = self.vault.inbox_place();
        let mut decided = messages.iter().take_while(|message| message.sequence <= sequence);
        match stored_by.is_some_and(|last| decided.any(|message| message.stored_at > last)) {
            true => Err(made_anew()),
            false => Ok(sequence),
        }
    }

    /// Opens as many of the undecided messages as one round may hold.
    async fn open_inbox_messages(
        &self,
        decided: Sequence,
        messages: &[Message],
    ) -> Result<Vec<Opened>> {
        let (mut round, mut held, started) = (Vec::<Opened>::new(), 0, Instant::now());
        let undecided = &messages[messages.partition_point(|it| it.sequence <= decided)..];
        let are_small =
            |a: &Message, b: &Message| a.bytes.len().max(b.bytes.len()) <= SMALL_MESSAGE_BYTES;
        let alike =
            undecided[..undecided.len().min(ROUND_MESSAGES_MAX)].chunk_by(are_small).collect_vec();
        for wave in alike.iter().flat_map(|it| it.chunks(WAVE_MESSAGES_MAX)).collect_vec() {
            let open = |it: &Message| tokio::spawn(it.clone().open(Arc::clone(&self.vault)));
            for (opened, Message { sequence, .. }) in
                join_all(wave.iter().map(open)).await.into_iter().zip(wave)
            {
                let message = match opened.map_err(Error::internal).flatten() {
                    Ok(message) => message,
                    Err(outage) if round.is_empty() => return Err(outage),
                    Err(_) => return Ok(round),
                };
                held += message.bytes();
                let previous = round.last().map_or(decided, |last| last.sequence);
                round.push(Opened { previous, sequence: *sequence, message: Arc::new(message) });
            }
            if held >= ROUND_BYTES || started.elapsed() >= ROUND_OPENS_FOR {
                break;
            }
        }
        Ok(round)
    }

    async fn settle(&self, Opened { previous, sequence, message }: &Opened) -> Result<()> {
        let entry = AuditEntry {
            source: Some(format!("inbox message {sequence}")),
            ..AuditEntry::new("NATS inbox", 200)
        };
        message.caller.iter().for_each(|caller| caller.audit_scope.open(entry.clone()));
        let Some(outcome) =
            self.vault.decide_inbox_message(*previous, *sequence, Arc::clone(message)).await?
        else {
            return Ok(());
        };
        METRICS.inbox_rejections.inc_by(outcome.is_err().into());
        let status = outcome.map_or_else(|refusal| problem::status(&refusal).as_u16(), |()| 200);
        self.vault.audit(AuditEntry { status, ..entry }, message.caller.as_ref()).await
    }

    /// Gives how many that was.
    async fn remove_decided(&self, messages: &[Message]) -> Result<usize> {
        let decided = self.decided_of(messages)?;
        let messages = &messages[..messages.partition_point(|it| it.sequence <= decided)];
        for message in messages {
            if let Some(rejection) = self.vault.rejection(message.sequence)? {
                rejected::file(&self.nats, &rejection, &message.bytes, decided.0).await?;
                crash_point("refusal");
                if !rejection.is_sealed_box {
                    // It may be plaintext, and a purge would leave its bytes.
                    // This fails if another node was first.
                    let _ = self.stream.delete_message(message.sequence.0).await;
                }
            }
        }
        let Some(last) = messages.last() else { return Ok(0) };
        let purged = self.stream.purge().sequence((last.sequence + 1).0).await;
        purged.map(|_| messages.len()).map_err(unavailable)
    }
}

impl Kept for Message {
    fn of(message: backend::Message, stored_at: Timestamp, headers: Option<&HeaderMap>) -> Self {
        let backend::Message { sequence, bytes } = message;
        let id = headers.and_then(|it| it.get(MESSAGE_ID_HEADER)).map(|id| id.as_str().to_owned());
        let mut names =
            headers.into_iter().flat_map(HeaderMap::iter).map(|(name, _)| name.as_ref());
        let is_binary = names.any(cloud_event::is_attribute);
        Self { sequence, id: id.filter(|id| !id.is_empty()), stored_at, is_binary, bytes }
    }
}

impl Message {
    async fn open(self, vault: Arc<Vault>) -> Result<InboxMessage> {
        let Self { id, stored_at, is_binary, bytes, .. } = self;
        let mut opened = vault.open_inbox_message(&bytes, id.as_deref(), stored_at).await?;
        if is_binary {
            let cause =
                "anyone could change a CloudEvent's headers; put the whole event in the box";
            opened.refuse(Error::invalid("", cause));
        }
        Ok(opened)
    }
}

fn made_anew() -> Error {
    Error::internal(
        "the inbox stream was made anew, and gives out sequences that are decided already. \
         Save its messages, delete it, restart a node so that it makes the stream, and send them again",
    )
}
