//! Which events of the commit in hand have each key term or receipt.

use std::iter::successors;

use foldhash::HashMap;

use crate::index::HashedTerm;

/// The lists are chained through one vector, so adding to them allocates nothing.
#[derive(Default)]
pub struct Postings {
    last: HashMap<HashedTerm, u32>,
    links: Vec<Link>,
}

struct Link {
    place: u32,
    /// The term's link before this one.
    previous: Option<u32>,
}

impl Postings {
    pub fn reserve(&mut self, terms: usize) {
        self.last.reserve(terms);
        self.links.reserve(terms);
    }

    pub fn add(&mut self, term: HashedTerm, place: usize) {
        let previous = self.last.insert(term, self.links.len() as u32);
        self.links.push(Link { place: place as u32, previous });
    }

    /// Undoes the term's last `add`.
    pub fn remove_last(&mut self, term: HashedTerm) {
        let last = self.last.remove(&term);
        self.last.extend(last.and_then(|at| Some((term, self.links[at as usize].previous?))));
    }

    /// The newest first.
    pub fn places(&self, term: HashedTerm) -> impl Iterator<Item = usize> {
        let link = |at: u32| &self.links[at as usize];
        successors(self.last.get(&term).copied().map(link), move |it| it.previous.map(link))
            .map(|it| it.place as usize)
    }
}
