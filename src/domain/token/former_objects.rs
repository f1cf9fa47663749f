//! What a token remembers of its past, so that nothing has to read its history.

use std::borrow::Cow;

use foldhash::HashSet;

use super::Token;
use crate::domain::text::normalized;

/// Among a token's former objects, this stands for those that were too many to list.
pub const ANY_OBJECT: &str = "";
const FORMER_OBJECTS_MAX: usize = 16;

impl Token {
    pub fn object_ids(&self) -> impl Iterator<Item = &str> {
        self.records.iter().filter_map(|record| record.object_id.as_deref())
    }

    pub fn remember(&mut self, before: &Self) {
        self.added.has_moved |= before.containers != self.containers;
        if before.object_ids().eq(self.object_ids()) {
            return;
        }
        let kept: HashSet<_> = self.object_ids().map(normalized).collect();
        let left = before.object_ids().map(normalized).filter(|id| !kept.contains(id));
        let left: Vec<_> = left.map(Cow::into_owned).collect();
        let former = &mut self.added.former_objects;
        for id in left {
            let is_listed = former.len() < FORMER_OBJECTS_MAX || former.contains(&id);
            let id = if is_listed { id } else { ANY_OBJECT.to_owned() };
            if !former.contains(&id) {
                former.push(id);
            }
        }
    }
}
