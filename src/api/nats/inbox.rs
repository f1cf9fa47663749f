//! `VAULT.inbox`: a work queue that takes sealed events while no node is up.
//!
//! The log says how far the queue has been decided, so there is no consumer and
//! nothing to acknowledge. A decided message is removed once its refusal, if any, is filed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, RetentionPolicy, Stream};
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::rejected;
use crate::api::problem;
use crate::backend::nats::{HEADER_BYTES_MAX, Nats, found, unavailable};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::{Error, Result, Sequence, Timestamp, cloud_event};
use crate::metrics::METRICS;
use crate::protocol::names::INBOX_SUBJECT;
use crate::vault::{InboxMessage, MESSAGE_ID_HEADER, Vault};

const POLL_EVERY: Duration = Duration::from_millis(250);
/// So many messages can share one commit.
const ROUND_MESSAGES_MAX: usize = 256;
/// Of the messages, and again of what checking them has made.
const ROUND_BYTES: usize = 8 << 20;
const ROUND_OPENS_FOR: Duration = Duration::from_secs(1);

/// The least that NATS allows. It compares ids across producers, and drops what it takes for a repeat.
const DUPLICATE_WINDOW: Duration = Duration::from_millis(100);

pub struct Inbox {
    nats: Nats,
    vault: Arc<Vault>,
    stream: Stream,
}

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
            retention: RetentionPolicy::WorkQueue,
            // After a restore, the new queue must go on from the number that the log knows.
            first_sequence: Some((vault.inbox_sequence() + 1).0),
            // A refused box must fit another message, in base64 and with its reason.
            max_message_size: ((nats.message_bytes_max() + HEADER_BYTES_MAX) * 5 / 8)
                .min(BODY_BYTES_MAX) as i32,
            duplicate_window: DUPLICATE_WINDOW,
            ..Config::default()
        };
        let stream = nats.ensure_stream("inbox", config).await?;
        nats.set_duplicate_window(&stream, DUPLICATE_WINDOW).await?;
        Ok(Self { stream, nats: nats.clone(), vault: Arc::clone(vault) })
    }

    pub async fn run(self) {
        loop {
            let outcome = self.round().await;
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

    /// Says whether it got anything done.
    async fn round(&self) -> Result<bool> {
        self.nats.check_connected()?;
        self.vault.check_auditable()?;
        let decided = self.vault.inbox_sequence();
        let state = self.stream.get_info().await.map_err(unavailable)?.state;
        if state.last_sequence < decided.0 {
            return Err(Error::internal(
                "the inbox stream was made anew and counts from 1; delete it and restart this node",
            ));
        }
        if state.messages == 0 {
            return Ok(false);
        }
        let messages =
            self.fetch(Sequence(state.first_sequence), Sequence(state.last_sequence)).await?;
        self.decide(decided, &messages).await?;
        self.remove_decided(&messages).await
    }

    /// A sequence that holds nothing was removed by another node, after it was decided.
    async fn fetch(&self, first: Sequence, last: Sequence) -> Result<Vec<Message>> {
        let get = |sequence| async move { found(self.stream.get_raw_message(sequence).await) };
        let (mut messages, mut bytes) = (Vec::new(), 0);
        let mut gets = stream::iter(first.0..=last.0).map(get).buffered(8);
        while messages.len() < ROUND_MESSAGES_MAX
            && bytes < ROUND_BYTES
            && let Some(stored) = gets.try_next().await?
        {
            bytes += stored.as_ref().map_or(0, |stored| stored.payload.len());
            messages.extend(stored.map(|stored| {
                let id = stored.headers.get(MESSAGE_ID_HEADER).map(|id| id.as_str().to_owned());
                let id = id.filter(|id| !id.is_empty());
                let stored_at =
                    Timestamp::from_micros((stored.time.unix_timestamp_nanos() / 1_000) as i64);
                Message {
                    sequence: Sequence(stored.sequence),
                    id,
                    stored_at,
                    is_binary: stored
                        .headers
                        .iter()
                        .any(|(name, _)| cloud_event::is_attribute(name.as_ref())),
                    bytes: stored.payload,
                }
            }));
        }
        Ok(messages)
    }

    async fn decide(&self, decided: Sequence, messages: &[Message]) -> Result<()> {
        let round = self.open_inbox_messages(decided, messages).await?;
        // Each names the one before it, so none can be decided out of turn.
        let settled = join_all(round.iter().map(|opened| self.settle(opened))).await;
        settled.into_iter().collect::<Result<()>>()?;
        // A long message leaves the writer, and those behind it find that their turn has not come.
        for opened in &round {
            if self.vault.inbox_sequence() == opened.previous {
                self.settle(opened).await?;
            }
        }
        Ok(())
    }

    /// Opens as many of the undecided messages as one round may hold.
    async fn open_inbox_messages(
        &self,
        decided: Sequence,
        messages: &[Message],
    ) -> Result<Vec<Opened>> {
        let (mut round, mut held, started) = (Vec::<Opened>::new(), 0, Instant::now());
        for Message { sequence, id, stored_at, is_binary, bytes } in
            messages.iter().filter(|it| it.sequence > decided)
        {
            let mut message =
                match self.vault.open_inbox_message(bytes, id.as_deref(), *stored_at).await {
                    Ok(message) => message,
                    Err(outage) if round.is_empty() => return Err(outage),
                    Err(_) => break,
                };
            if *is_binary {
                let cause =
                    "anyone could change a CloudEvent's headers; put the whole event in the box";
                message.refuse(Error::invalid("", cause));
            }
            held += message.bytes();
            let previous = round.last().map_or(decided, |last| last.sequence);
            round.push(Opened { previous, sequence: *sequence, message: Arc::new(message) });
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

    async fn remove_decided(&self, messages: &[Message]) -> Result<bool> {
        let (decided, mut last) = (self.vault.inbox_sequence(), None);
        for message in messages.iter().take_while(|message| message.sequence <= decided) {
            if let Some(rejection) = self.vault.rejection(message.sequence)? {
                rejected::file(&self.nats, &rejection, &message.bytes, decided.0).await?;
                if !rejection.is_sealed_box {
                    // It may be plaintext, and a purge would leave its bytes.
                    // This fails if another node was first.
                    let _ = self.stream.delete_message(message.sequence.0).await;
                }
            }
            last = Some(message.sequence);
        }
        let Some(last) = last else { return Ok(false) };
        self.stream.purge().sequence((last + 1).0).await.map(|_| true).map_err(unavailable)
    }
}
