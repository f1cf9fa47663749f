//! Whose create gave a shared token each of its metadata keys and containers, so that these leave with them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Record, Token};
use crate::domain::Text;

/// Empty while the token has one record. What an update added since is no one's.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Givers {
    pub(super) metadata: Gifts,
    pub(super) containers: Gifts,
}

/// For each name, the places of its givers among the token's records.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Gifts(BTreeMap<String, BTreeSet<usize>>);

impl Token {
    /// Adds what a create gives, whose record has this place. `None` is a record that is yet to be pushed.
    pub fn take_in(
        &mut self,
        place: Option<usize>,
        metadata: BTreeMap<String, String>,
        containers: Vec<String>,
    ) {
        let (is_shared, givers) = (self.is_shared(), &mut self.added.givers);
        if !is_shared {
            givers.metadata.add(0, self.metadata.keys());
            givers.containers.add(0, &self.containers);
        }
        // A giver whose value is replaced has nothing left to take away.
        givers.metadata.0.retain(|key, _| {
            metadata.get(key).is_none_or(|new| self.metadata.get(key) == Some(new))
        });

        let at = place.unwrap_or(self.records.len());
        let is_new = |(key, value): &(&String, &String)| self.metadata.get(*key) != Some(value);
        givers.metadata.join(at, metadata.iter().map(|it| (it.0, is_new(&it))));
        givers.containers.join(at, containers.iter().map(|it| (it, !self.containers.contains(it))));
        if !is_shared && place.is_some() {
            *givers = Givers::default();
        }
        self.metadata.extend(metadata);
        let added: Vec<_> =
            containers.into_iter().filter(|it| !self.containers.contains(it)).collect();
        self.containers.extend(added);
    }

    /// Whether a create, whose record has this place, would replace metadata that is not its own.
    pub fn would_overwrite(
        &self,
        place: Option<usize>,
        metadata: &BTreeMap<String, String>,
    ) -> bool {
        let is_own = |key: &String| match self.added.givers.metadata.0.get(key) {
            Some(places) => places.iter().all(|it| Some(*it) == place),
            None => place.is_some() && !self.is_shared(),
        };
        metadata
            .iter()
            .any(|(key, new)| self.metadata.get(key).is_some_and(|old| old != new) && !is_own(key))
    }

    /// For a copy that has the source's containers, and its records at these places.
    pub fn inherit_givers(&mut self, source: &Self, places: &[usize]) {
        if self.is_shared() {
            self.added.givers.containers = source.added.givers.containers.clone();
            self.added.givers.containers.keep(places);
        }
    }

    pub(super) fn forget_removed_gifts(&mut self) {
        self.added.givers.metadata.0.retain(|key, _| self.metadata.contains_key(key));
        self.added.givers.containers.0.retain(|path, _| self.containers.contains(path));
    }

    /// The metadata keys for which only its history can name a giver.
    pub fn unlisted_metadata(&self) -> impl Iterator<Item = &String> {
        self.metadata.keys().filter(|key| !self.added.givers.metadata.0.contains_key(*key))
    }
}

impl<S: Text> Token<S> {
    /// What only their creates gave goes with them.
    pub fn drop_records(&mut self, dropped: impl Fn(&Record<S>) -> bool) {
        let kept: Vec<_> =
            (0..self.records.len()).filter(|at| !dropped(&self.records[*at])).collect();
        self.records.retain(|record| !dropped(record));
        let givers = &mut self.added.givers;
        let (keys, paths) = (givers.metadata.keep(&kept), givers.containers.keep(&kept));
        self.metadata.retain(|key, _| !keys.contains(&**key));
        if self.containers.iter().any(|path| !paths.contains(&**path)) {
            self.containers.retain(|path| !paths.contains(&**path));
        }
        if !self.is_shared() {
            self.added.givers = Givers::default();
        }
    }
}

impl Givers {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Gifts {
    pub(super) fn add<'a>(&mut self, place: usize, names: impl IntoIterator<Item = &'a String>) {
        for name in names {
            self.0.entry(name.clone()).or_default().insert(place);
        }
    }

    pub(super) fn of(&self, place: usize) -> impl Iterator<Item = &String> {
        self.0.iter().filter(move |(_, places)| places.contains(&place)).map(|(name, _)| name)
    }

    /// Each name comes with whether the token lacked it. What was there as no one's stays so.
    fn join<'a>(&mut self, place: usize, names: impl Iterator<Item = (&'a String, bool)>) {
        let given: Vec<_> =
            names.filter(|(name, is_new)| *is_new || self.0.contains_key(*name)).collect();
        self.add(place, given.into_iter().map(|(name, _)| name));
    }

    /// Follows the records that stay to their new places, and gives the names that have no giver left.
    fn keep(&mut self, kept: &[usize]) -> BTreeSet<String> {
        for places in self.0.values_mut() {
            *places = places.iter().filter_map(|old| kept.binary_search(old).ok()).collect();
        }
        self.0.extract_if(.., |_, places| places.is_empty()).map(|(name, _)| name).collect()
    }
}
