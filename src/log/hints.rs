//! What nodes tell each other about the log. A lost or false hint costs time, and nothing else.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::backend::nats::Nats;

/// In place of a sequence: the sender has lost a race, and is about to try again.
const WAITING: &str = "waiting";
/// The same, followed by the milliseconds that the sender needs.
const NEEDS: &str = "needs ";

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
    turn_asked_for: Option<Duration>,
}

impl Heard {
    fn note(&mut self, hint: &str) {
        match hint.strip_prefix(NEEDS).or((hint == WAITING).then_some("0")) {
            Some(millis) => {
                let length = Duration::from_millis(millis.parse().unwrap_or(0));
                self.turn_asked_for = self.turn_asked_for.max(Some(length));
            }
            None => *self = Self { appended: hint.parse().unwrap_or(0), turn_asked_for: None },
        }
    }
}

impl Hints {
    pub async fn listen(nats: &Nats) -> Self {
        let subscription = nats.client.subscribe(nats.subject("committed")).await;
        let mut messages = stream::iter(subscription).flatten();
        let (name, heard) =
            (format!("{:x} ", rand::random::<u64>()), watch::Sender::new(Heard::default()));
        let (own, noted, mut listener) = (name.clone(), heard.clone(), JoinSet::new());
        listener.spawn(async move {
            while let Some(message) = messages.next().await {
                let text =
                    str::from_utf8(&message.payload).ok().filter(|text| !text.starts_with(&own));
                if let Some((_, hint)) = text.and_then(|text| text.split_once(' ')) {
                    noted.send_modify(|heard| heard.note(hint));
                }
            }
        });
        Self { nats: nats.clone(), name, heard, _listener: listener }
    }

    pub async fn say_appended(&self, sequence: u64) {
        self.say(&sequence.to_string()).await;
    }

    pub async fn say_waiting(&self) {
        self.say(WAITING).await;
    }

    /// Each hint is used once, so a false one cannot keep a node busy.
    pub async fn grown_past(&self, sequence: u64) {
        // The sender is ours, so the wait cannot fail.
        let _ = self.heard.subscribe().wait_for(|heard| heard.appended > sequence).await;
        self.heard.send_modify(|heard| heard.appended = 0);
    }

    pub async fn ask_for_turn(&self, length: Duration) {
        self.say(&format!("{NEEDS}{}", length.as_millis())).await;
    }

    pub fn take_waiting(&self) -> Option<Duration> {
        let mut asked = None;
        self.heard.send_modify(|heard| asked = heard.turn_asked_for.take());
        asked
    }

    async fn say(&self, hint: &str) {
        // Else hints would pile up in the client, which then makes the writer wait.
        if self.nats.check_connected().is_err() {
            return;
        }
        let _ = self
            .nats
            .client
            .publish(self.nats.subject("committed"), format!("{}{hint}", self.name).into())
            .await;
    }
}
