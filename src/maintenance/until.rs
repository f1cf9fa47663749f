//! Finds the commit that `--until` means.

use std::str::FromStr;

use super::walk::walk;
use crate::domain::{Error, Position, Result, Timestamp};
use crate::format::{Commit, Horizon};
use crate::keys::KeyRing;
use crate::stores::Stores;

#[derive(Clone, Copy)]
pub enum Until {
    Position(Position),
    Time(Timestamp),
}

/// It takes each commit in turn.
pub(super) struct Cutoff {
    until: Until,
    last: Option<(Position, Timestamp)>,
    first_late: Option<Position>,
    /// That of the commits which are thinned.
    horizon: Horizon,
}

impl Until {
    /// Gives the position, and the time at which the vault's clock is to stand.
    pub async fn find(self, stores: &Stores, keys: &KeyRing) -> Result<(Position, Timestamp)> {
        let mut cutoff = Cutoff::new(self);
        walk(stores, keys, |head, _, commit| {
            commit.inspect(|commit| cutoff.note(head.position, commit));
            Ok(())
        })
        .await?;
        cutoff.found()
    }
}

impl Cutoff {
    pub fn new(until: Until) -> Self {
        Self { until, last: None, first_late: None, horizon: Horizon::default() }
    }

    pub fn note(&mut self, position: Position, commit: &Commit) {
        let time = commit.recorded_at;
        if commit.remains.is_some() {
            self.horizon = self.horizon.or_later(commit.horizon);
        }
        match self.until {
            Until::Position(wanted) if position <= wanted => self.last = Some((position, time)),
            Until::Time(wanted) if time <= wanted => self.last = Some((position, wanted)),
            _ => _ = self.first_late.get_or_insert(position),
        }
    }

    pub fn found(self) -> Result<(Position, Timestamp)> {
        self.horizon.check_shows(self.last.map_or(Position(0), |(position, _)| position))?;
        let cause = match (self.last, self.first_late, self.until) {
            (None, ..) => "--until is before the vault's first commit".to_owned(),
            (Some((early, _)), Some(late), _) if late < early => format!(
                "a clock was wrong: the commit at position {late} is dated after that time, and the one at \
                 {early} before it; give a position"
            ),
            (Some((last, _)), None, Until::Position(wanted)) if wanted > last => {
                format!("--until is past the log's end, at position {last}")
            }
            (_, _, Until::Time(wanted)) if wanted > Timestamp::now() => {
                "--until is in the future".to_owned()
            }
            (Some(last), ..) => return Ok(last),
        };
        Err(Error::invalid("", cause))
    }
}

impl FromStr for Until {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let position = text.parse().map(|number| Self::Position(Position(number)));
        let either = position.or_else(|_| text.parse().map(Self::Time));
        either.map_err(|_| "must be a position, or a time such as 2026-03-01T10:00:00Z")
    }
}
