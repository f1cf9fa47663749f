//! What nodes tell each other about the log. A lost or false hint costs time, and nothing else.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout_at;

use super::turns::{TURN_MAX, Turns};
use crate::backend::nats::Nats;

/// In place of a sequence: the sender wants a turn.
const WAITING: &str = "waiting";
/// The same, followed by the milliseconds that the sender needs.
const NEEDS: &str = "needs ";
/// Longer than any that a node sends.
const HINT_BYTES_MAX: usize = 64;

pub struct Hints {
    nats: Nats,
    /// Tells our own hints from those of others.
    name: String,
    heard: watch::Sender<Heard>,
    _listener: JoinSet<()>,
}

#[derive(Default)]
struct Heard {
    appended: u64,
    turns: Turns,
}

impl Heard {
    fn note(&mut self, node: &str, hint: &str) {
        match hint.strip_prefix(NEEDS).or((hint == WAITING).then_some("0")) {
            Some(millis) => {
                let length = Duration::from_millis(millis.parse().unwrap_or(0));
                self.turns.ask(node, length, Instant::now());
            }
            None => {
                self.appended = self.appended.max(hint.parse().unwrap_or(0));
                self.turns.end(node, Instant::now());
            }
        }
    }
}

impl Hints {
    pub async fn listen(nats: &Nats) -> Self {
        let subscription = nats.client.subscribe(nats.subject("committed")).await;
        let subscription = subscription.inspect_err(|cause| {
            tracing::warn!(%cause, "this node will find other nodes' commits only by polling");
        });
        let mut messages = stream::iter(subscription).flatten();
        let (name, heard) =
            (format!("{:x}", rand::random::<u64>()), watch::Sender::new(Heard::default()));
        let (own, noted, mut listener) = (name.clone(), heard.clone(), JoinSet::new());
        listener.spawn(async move {
            while let Some(message) = messages.next().await {
                if message.payload.len() <= HINT_BYTES_MAX
                    && let Ok(text) = str::from_utf8(&message.payload)
                    && let Some((node, hint)) = text.split_once(' ').filter(|it| it.0 != own)
                {
                    noted.send_modify(|heard| heard.note(node, hint));
                }
            }
        });
        Self { nats: nats.clone(), name, heard, _listener: listener }
    }

    /// It also ends our turn.
    pub async fn say_appended(&self, sequence: u64) {
        self.change(|heard| heard.turns.end(&self.name, Instant::now()));
        self.say(&sequence.to_string()).await;
    }

    pub async fn ask_for_turn(&self, length: Duration) {
        self.change(|heard| heard.turns.ask(&self.name, length, Instant::now()));
        match length.as_millis() {
            0 => self.say(WAITING).await,
            millis => self.say(&format!("{NEEDS}{millis}")).await,
        }
    }

    pub async fn pass_turn(&self) {
        if self.has_asked() {
            self.say_appended(0).await;
        }
    }

    pub async fn wait_for_turn(&self) -> u64 {
        let (mut changes, latest) = (self.heard.subscribe(), Instant::now() + TURN_MAX);
        let mut has_asked = self.has_asked();
        while let Some(end) = self.change(|heard| heard.turns.wait_of(&self.name, Instant::now()))
            && Instant::now() < latest
        {
            if !std::mem::replace(&mut has_asked, true) {
                self.ask_for_turn(Duration::ZERO).await;
            }
            let _ = timeout_at(end.min(latest).into(), changes.changed()).await;
        }
        self.take_appended()
    }

    pub async fn grown_past(&self, sequence: u64) {
        // The sender is ours, so the wait cannot fail.
        let _ = self.heard.subscribe().wait_for(|heard| heard.appended > sequence).await;
        self.take_appended();
    }

    /// Each hint is used once, so a false one cannot keep a node busy.
    fn take_appended(&self) -> u64 {
        self.change(|heard| std::mem::take(&mut heard.appended))
    }

    fn has_asked(&self) -> bool {
        self.heard.borrow().turns.has(&self.name)
    }

    /// It wakes no one, since only the writer waits.
    fn change<T: Default>(&self, change: impl FnOnce(&mut Heard) -> T) -> T {
        let mut outcome = T::default();
        self.heard.send_if_modified(|heard| {
            outcome = change(heard);
            false
        });
        outcome
    }

    async fn say(&self, hint: &str) {
        // Else hints would pile up in the client, which then makes the writer wait.
        if self.nats.check_connected().is_ok() {
            let hint = format!("{} {hint}", self.name);
            let _ = self.nats.client.publish(self.nats.subject("committed"), hint.into()).await;
        }
    }
}
