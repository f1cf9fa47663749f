//! Finds the smallest of several rising keys again and again: a tree of losers.
//!
//! Which of two hashes is smaller cannot be predicted, so a heap spends most of its time on wrong
//! guesses. Here a new key plays once at each level, with no branch on the outcome.

use std::hint::select_unpredictable;

pub struct Tournament {
    /// The winner, and then the loser of each match. Match `n` is played by the winners of `2n` and `2n + 1`.
    players: Vec<usize>,
}

impl Tournament {
    /// The players are numbered from 0, and there must be one at least.
    pub fn new(count: usize, is_before: impl Fn(usize, usize) -> bool) -> Self {
        let mut players = vec![0; count];
        let mut winners: Vec<_> = (0..count).chain(0..count).collect();
        for at in (1..count).rev() {
            let (a, b) = (winners[2 * at], winners[2 * at + 1]);
            (winners[at], players[at]) = if is_before(a, b) { (a, b) } else { (b, a) };
        }
        players[0] = winners[1];
        Self { players }
    }

    pub fn winner(&self) -> usize {
        self.players[0]
    }

    /// For when the winner's key has changed.
    #[inline]
    pub fn replay(&mut self, is_before: impl Fn(usize, usize) -> bool) {
        let mut winner = self.winner();
        let mut at = (self.players.len() + winner) / 2;
        while at > 0 {
            let other = self.players[at];
            let is_beaten = is_before(other, winner);
            self.players[at] = select_unpredictable(is_beaten, winner, other);
            winner = select_unpredictable(is_beaten, other, winner);
            at /= 2;
        }
        self.players[0] = winner;
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn the_winner_always_has_the_smallest_key() {
        let mut random = StdRng::seed_from_u64(1);
        for count in 1..40 {
            let mut keys: Vec<u32> = (0..count).map(|_| random.random_range(0..50)).collect();
            let mut tournament = Tournament::new(count, |a, b| keys[a] < keys[b]);
            for _ in 0..200 {
                assert_eq!(Some(&keys[tournament.winner()]), keys.iter().min());
                keys[tournament.winner()] += random.random_range(0..50);
                tournament.replay(|a, b| keys[a] < keys[b]);
            }
        }
    }
}
