//! Every sort and count of a search, beside a scan of the model.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::model::{CARD_EXPIRIES, Model, NEVER, NUMBERS, Token};
use crate::domain::application::Permission;
use crate::query::{Sort, parse};
use crate::vault::{Page, Reader};

pub const SORTS: [&str; 8] = [
    "created_at",
    "-created_at",
    "modified_at",
    "-modified_at",
    "expires_at",
    "-expires_at",
    "card_expiry",
    "-card_expiry",
];
pub const COUNTED: [&str; 5] = ["type", "brand", "container", "collection", "status"];

/// The ids of every page, through sealed cursors.
pub fn sorted(reader: &Reader<'_>, query: &str, sort: &str, size: usize) -> Vec<String> {
    let (sort, mut cursor, mut ids) = (Sort::parse(sort).ok(), None::<String>, Vec::new());
    loop {
        let after = reader.open_page(sort, "cursor", cursor.as_deref()).unwrap();
        let page = Page { sort, after, size, ..Page::default() };
        let query = parse(query).unwrap().active_by_default();
        let found = reader.search(Permission::TokenSearch, query, page, |shown| {
            ids.push(shown.token.id.to_owned());
            Ok(0)
        });
        cursor = reader.seal_page(sort, found.unwrap().next).unwrap();
        if cursor.is_none() {
            return ids;
        }
    }
}

impl Model {
    /// `found` is newest first, which a stable sort keeps among ties.
    pub fn sorted(&self, found: &[&Token], sort: &str) -> Vec<String> {
        let value = |token: &Token| match sort.trim_start_matches('-') {
            "created_at" => Some(token.created.at),
            "modified_at" => token.modified.map(|stamp| stamp.at),
            "expires_at" => Some(self.expiry(token)).filter(|time| *time != NEVER),
            _ => {
                let (year, month) = CARD_EXPIRIES[token.secret.pick];
                (token.secret.kind == "card").then_some(i64::from(year * 12 + month))
            }
        };
        let sign = if sort.starts_with('-') { -1 } else { 1 };
        let rank = |token: &&&Token| value(token).map_or(i64::MAX, |value| sign * value);
        found.iter().sorted_by_key(rank).map(|token| token.id.clone()).collect()
    }

    pub fn counted(&self, found: &[&Token], by: &str) -> BTreeMap<String, u64> {
        let values = |token: &&Token| match (by, token.secret.kind) {
            ("type", kind) => vec![kind],
            ("brand", "card") => vec![NUMBERS[token.secret.pick].1],
            ("brand", "gift_card") => vec!["local_brand_only"],
            ("brand", _) => vec![],
            ("container", _) => token.containers.iter().copied().collect(),
            ("collection", _) => token.records.iter().map(|it| it.collection).unique().collect(),
            _ => vec![if self.expiry(token) > self.now { "active" } else { "archived" }],
        };
        let counts = found.iter().flat_map(values).counts().into_iter();
        counts.map(|(value, count)| (value.to_owned(), count as u64)).collect()
    }
}
