//! The order in which busy nodes append. Without one, most appends would lose a race.
//!
//! Each node keeps its own copy, from the hints that it hears. Copies that differ cost a conflict.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Enough for an ordinary commit. A node with a long one asks for more.
pub const TURN_MIN: Duration = Duration::from_millis(25);
pub const TURN_MAX: Duration = Duration::from_secs(10);
/// Bounds what false hints can take.
const WAITING_MAX: usize = 64;

#[derive(Default)]
pub struct Turns(VecDeque<Turn>);

struct Turn {
    node: String,
    length: Duration,
    /// When it came to the front.
    began: Instant,
}

impl Turns {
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
        let (mut turns, start) = (Turns::default(), Instant::now());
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
        let (mut turns, start) = (Turns::default(), Instant::now());
        (0..1_000).for_each(|node| turns.ask(&node.to_string(), Duration::MAX, start));
        assert_eq!(turns.wait_of("own", start + TURN_MAX), Some(start + 2 * TURN_MAX));
        assert_eq!(turns.wait_of("own", start + WAITING_MAX as u32 * TURN_MAX), None);
    }
}
