//! A read model that knows nothing but the feed.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Http, patiently};

#[derive(Default)]
pub struct Mirror {
    pub cursor: String,
    /// By their `ref`.
    tokens: BTreeMap<String, Value>,
}

impl Mirror {
    pub fn apply(&mut self, changes: &[Value], next: &str) {
        for change in changes {
            let reference = change["ref"].as_str().unwrap().to_owned();
            match &change["token"] {
                Value::Null => self.tokens.remove(&reference),
                token => self.tokens.insert(reference, token.clone()),
            };
        }
        next.clone_into(&mut self.cursor);
    }

    /// Reads to the log's end, and must then hold what a masked search gives.
    #[track_caller]
    pub fn assert_follows(&mut self, caller: &Http) {
        let (changes, next) = caller.changes_after(&self.cursor);
        self.apply(&changes, &next);
        let mut search = json!({"query": "status:active OR status:archived", "limit": 1000, "transform": "mask"});
        let mut found = Vec::new();
        loop {
            let mut page = patiently(|| caller.search(search.clone())).ok();
            found.append(page["tokens"].as_array_mut().unwrap());
            search["cursor"] = page["next"].take();
            if search["cursor"].is_null() {
                break;
            }
        }
        let mut held: Vec<_> = self.tokens.values().cloned().collect();
        for token in held.iter_mut().chain(&mut found) {
            // A rekey changes every fingerprint, and that is no change either.
            token["fingerprint"].take();
            // Expiry is no change, so a reader judges it by the date.
            if token.get("effective_expires_at").is_some() {
                token["status"].take();
            }
        }
        let lost: Vec<_> = found.iter().filter(|token| !held.contains(token)).collect();
        let extra: Vec<_> = held.iter().filter(|token| !found.contains(token)).collect();
        assert!(lost.is_empty() && extra.is_empty(), "lost {lost:?}, extra {extra:?}");
        assert_eq!(held.len(), found.len());
    }
}
