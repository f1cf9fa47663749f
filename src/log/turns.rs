//! The order in which busy nodes append. Without one, most appends would lose a race.
//!
//! Each node keeps its own copy, from the hints that it hears. Copies that differ cost a conflict.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::FutureExt;
use tokio::time::timeout_at;

use crate::domain::Sequence;

/// Enough for an ordinary commit. A node with a long one asks for more.
const TURN_MIN: Duration = Duration::from_millis(25);
const TURN_MAX: Duration = Duration::from_secs(10);
/// Bounds what false hints can take.
const WAITING_MAX: usize = 64;

/// Longer than any that a node sends.
pub const HINT_BYTES_MAX: usize = 64;
/// In place of a sequence: the sender wants a turn of so many milliseconds.
const NEEDS: &str = "needs ";
/// For a channel that must be polled: while waiting for a turn, and while idle.
const LOOK_WAITING: Duration = Duration::from_millis(1);
const LOOK_IDLE: Duration = Duration::from_millis(100);

/// Carries hints to every node. A lost or false one costs time, and nothing else.
#[async_trait]
pub trait Channel: Send {
    async fn say(&mut self, hint: String);

    /// It loses nothing if it is cancelled.
    async fn hear(&mut self, look_every: Duration) -> Bytes;
}

pub struct Turns {
    channel: Box<dyn Channel>,
    /// Tells our own hints from those of others.
    name: String,
    queue: Queue,
    /// The highest sequence that another node says it has appended. It is used once, so a false one cannot keep us busy.
    announced: Sequence,
}

#[derive(Default)]
struct Queue(VecDeque<Turn>);

struct Turn {
    node: String,
    length: Duration,
    /// When it came to the front.
    began: Instant,
}

impl Turns {
    pub fn new(channel: impl Channel + 'static) -> Self {
        let name = format!("{:x}", rand::random::<u64>());
        Self { channel: Box::new(channel), name, queue: Queue::default(), announced: Sequence(0) }
    }

    /// Asks the other nodes to hold back their appends until ours, or for `length` at most.
    pub async fn ask(&mut self, length: Duration) {
        self.hear_waiting();
        self.queue.ask(&self.name, length, Instant::now());
        self.channel
            .say(format!("{} {NEEDS}{}", self.name, length.min(TURN_MAX).as_millis()))
            .await;
    }

    /// Lets the nodes that asked before us append. Gives the sequence that they have since announced, or 0.
    pub async fn wait(&mut self) -> Sequence {
        let latest = Instant::now() + TURN_MAX;
        self.hear_waiting();
        while let Some(end) = self.queue.wait_of(&self.name, Instant::now())
            && Instant::now() < latest
        {
            if !self.queue.has(&self.name) {
                self.ask(Duration::ZERO).await;
            } else if let Ok(hint) =
                timeout_at(end.min(latest).into(), self.channel.hear(LOOK_WAITING)).await
            {
                self.note(&hint);
            }
        }
        std::mem::take(&mut self.announced)
    }

    /// Announces the sequence that we have appended.
    pub async fn end(&mut self, sequence: Sequence) {
        self.queue.end(&self.name, Instant::now());
        self.channel.say(format!("{} {sequence}", self.name)).await;
    }

    /// Tells the other nodes, if they wait for us, that we have nothing to append after all.
    pub async fn pass(&mut self) {
        if self.queue.has(&self.name) {
            self.end(Sequence(0)).await;
        }
    }

    /// Resolves when another node says that it appended past `sequence`.
    pub async fn grown_past(&mut self, sequence: Sequence) {
        while std::mem::take(&mut self.announced) <= sequence {
            let hint = self.channel.hear(LOOK_IDLE).await;
            self.note(&hint);
        }
    }

    fn hear_waiting(&mut self) {
        for _ in 0..4 * WAITING_MAX {
            let Some(hint) = self.channel.hear(LOOK_WAITING).now_or_never() else { break };
            self.note(&hint);
        }
    }

    fn note(&mut self, hint: &[u8]) {
        let text = str::from_utf8(hint).ok().filter(|text| text.len() <= HINT_BYTES_MAX);
        let Some((node, said)) =
            text.and_then(|it| it.split_once(' ')).filter(|it| it.0 != self.name)
        else {
            return;
        };
        match said.strip_prefix(NEEDS) {
            Some(millis) => self.queue.ask(
                node,
                Duration::from_millis(millis.parse().unwrap_or(0)),
                Instant::now(),
            ),
            None => {
                self.announced = self.announced.max(Sequence(said.parse().unwrap_or(0)));
                self.queue.end(node, Instant::now());
            }
        }
    }
}

impl Queue {
    /// A node that asks again keeps its place.
    pub fn ask(&mut self, node: &str, length: Duration, now: Instant) {
        let turn =
            Turn { node: node.to_owned(), length: length.clamp(TURN_MIN, TURN_MAX), began: now };
        match self.place_of(node) {
            Some(at) => self.0[at] = Turn { length: turn.length.max(self.0[at].length), ..turn },
            None if self.0.len() < WAITING_MAX => self.0.push_back(turn),
            None => {}
        }
    }

    /// Says whether the node had asked for one.
    pub fn end(&mut self, node: &str, now: Instant) -> bool {
        self.place_of(node).inspect(|at| self.remove(*at, now)).is_some()
    }

    pub fn has(&self, node: &str) -> bool {
        self.place_of(node).is_some()
    }

    /// When the turn that `node` must wait for runs out. `None` if it may append now.
    pub fn wait_of(&mut self, node: &str, now: Instant) -> Option<Instant> {
        loop {
            let first = self.0.front().filter(|first| first.node != node)?;
            match first.began + first.length {
                end if end > now => return Some(end),
                end => self.remove(0, end),
            }
        }
    }

    fn place_of(&self, node: &str) -> Option<usize> {
        self.0.iter().position(|turn| turn.node == node)
    }

    fn remove(&mut self, at: usize, now: Instant) {
        self.0.remove(at);
        if let Some(next) = self.0.front_mut().filter(|_| at == 0) {
            next.began = next.began.max(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_append_in_the_order_in_which_they_asked() {
        let (mut turns, start) = (Queue::default(), Instant::now());
        assert_eq!(turns.wait_of("c", start), None);
        ["a", "b", "c", "a"].iter().for_each(|node| turns.ask(node, Duration::ZERO, start));
        assert_eq!(turns.wait_of("a", start), None);
        assert_eq!(turns.wait_of("c", start), Some(start + TURN_MIN));

        let later = start + TURN_MIN / 2;
        assert!(turns.end("a", later) && !turns.end("a", later));
        turns.ask("a", Duration::ZERO, later);
        assert_eq!(turns.wait_of("c", later), Some(later + TURN_MIN));
        turns.end("b", later);
        assert_eq!(
            [turns.wait_of("c", later), turns.wait_of("a", later)],
            [None, Some(later + TURN_MIN)]
        );
    }

    #[test]
    fn a_turn_that_is_never_used_runs_out() {
        let (mut turns, start) = (Queue::default(), Instant::now());
        (0..1_000).for_each(|node| turns.ask(&node.to_string(), Duration::MAX, start));
        assert_eq!(turns.wait_of("own", start + TURN_MAX), Some(start + 2 * TURN_MAX));
        assert_eq!(turns.wait_of("own", start + WAITING_MAX as u32 * TURN_MAX), None);
    }
}
