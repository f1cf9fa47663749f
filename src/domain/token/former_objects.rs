//! What a token remembers of its past objects, so that an erasure reads the history of only a few.

use std::borrow::Cow;

use foldhash::HashSet;
use sha2::{Digest, Sha256};

use super::Token;
use crate::domain::text::normalized;

/// Later ones are marked by their group, so that the list stays bounded.
const MARKED_BY_ID_MAX: usize = 16;
/// Format 2 had this one mark for all of the later ones.
const ANY_OBJECT: &str = "";

impl Token {
    /// Only its history can tell for certain, and in which collection.
    pub fn may_have_left(&self, object_id: &str) -> bool {
        marks_of(object_id).iter().any(|mark| self.added.former_objects.contains(mark))
    }

    /// Gives the ids of the objects that it has left.
    pub fn remember(&mut self, before: &Self) -> Vec<String> {
        self.added.has_moved |= before.containers != self.containers;
        if objects(before).eq(objects(self)) {
            return Vec::new();
        }
        let kept: HashSet<_> = objects(self).collect();
        let left = objects(before).filter(|object| !kept.contains(object));
        let left: Vec<_> = left.map(|(_, id)| id.into_owned()).collect();
        let former = &mut self.added.former_objects;
        for [id, group, _] in left.iter().map(|id| marks_of(id)) {
            if !former.contains(&id) && !former.contains(&group) {
                former.push(if former.len() < MARKED_BY_ID_MAX { id } else { group });
            }
        }
        left
    }
}

/// A token that has left this object has one of these. The log holds them, so they never change.
pub fn marks_of(object_id: &str) -> [String; 3] {
    let id = normalized(object_id).into_owned();
    let group = format!("#{}", &hex::encode(Sha256::digest(&id))[..3]);
    [id, group, ANY_OBJECT.to_owned()]
}

fn objects(token: &Token) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
    let records = token.records.iter();
    records.filter_map(|it| Some((it.collection.as_str(), normalized(it.object_id.as_deref()?))))
}
