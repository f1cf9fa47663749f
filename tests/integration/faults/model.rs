//! What one client's tokens must be, given the replies that it got.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::*;

pub const SHADES: u64 = 3;

/// Takes a method, a path and a body, and gives the reply.
pub type Ask<'a> = dyn Fn(&str, &str, String) -> Option<Value> + 'a;

#[derive(Clone, Default)]
pub struct Model {
    /// The tag of all its tokens.
    pub owner: String,
    pub tokens: BTreeMap<String, Token>,
    /// Batches of creates with no clear reply. Each must be whole or absent.
    pub doubtful: Vec<Vec<Value>>,
}

#[derive(Clone, Default)]
pub struct Token {
    pub data: u64,
    pub is_archived: bool,
    history: Vec<String>,
    /// How often its history was erased, and its data and archiving at the last time.
    erased: (u32, u64, bool),
}

impl Model {
    pub fn fields(&self, data: u64) -> Value {
        json!({"data": data, "tags": [self.owner, format!("shade{}", data % SHADES)]})
    }

    pub fn apply(&mut self, event: &Value) {
        let [kind, id] = ["type", "token_id"].map(|name| event[name].as_str().unwrap());
        let token = self.tokens.entry(id.to_owned()).or_default();
        token.history.push(kind.to_owned());
        match kind {
            "token.deleted" => drop(self.tokens.remove(id)),
            "token.history_erased" => {
                token.history = vec![kind.to_owned()];
                token.erased = (token.erased.0 + 1, token.data, token.is_archived);
            }
            "token.archived" | "token.restored" => token.is_archived = kind == "token.archived",
            _ => token.data = event["token"]["data"].as_u64().unwrap(),
        }
    }

    /// What its log must give with the keys of a later time.
    pub fn with_keys_of(mut self, later: &Self) -> Self {
        self.tokens.retain(|id, token| {
            let Some(Token { erased, .. }) = later.tokens.get(id) else { return false };
            if erased.0 > token.erased.0 {
                (_, token.data, token.is_archived) = *erased;
                token.history = vec!["token.history_erased".to_owned()];
            }
            true
        });
        self
    }

    pub fn compare(&mut self, admin: &Http) {
        // A stream may still be electing its leader.
        self.compare_by(&|method, path, body| {
            Some(patiently(|| admin.send(method, path, body.clone())).ok())
        });
    }

    /// `None` if the node refuses to answer. A wrong answer panics.
    pub fn compare_by(&mut self, ask: &Ask<'_>) -> Option<()> {
        let all = format!("tag:{} AND (status:active OR status:archived)", self.owner);
        let found = search(ask, &all)?;
        for batch in std::mem::take(&mut self.doubtful) {
            let ids = each(&json!(batch), "token_id");
            let stored = ids.iter().filter(|id| found.contains_key(*id)).count();
            assert!(stored == 0 || stored == ids.len(), "a part of {ids:?} is stored");
            batch.iter().take(stored).for_each(|event| self.apply(event));
        }
        let check = |query: &str, wanted: &dyn Fn(&Token) -> bool| {
            let tokens = self.tokens.iter().filter(|(_, token)| wanted(token));
            let wanted: BTreeSet<_> = tokens.map(|(id, token)| (id.clone(), token.data)).collect();
            let found: BTreeSet<_> = search(ask, query)?.into_iter().collect();
            let (lost, extra) = (&wanted - &found, &found - &wanted);
            assert!(wanted == found, "{query}: lost {lost:?}, extra {extra:?}");
            Some(())
        };
        check(&all, &|_| true)?;
        check(&format!("tag:{}", self.owner), &|token| !token.is_archived)?;
        for shade in 0..SHADES {
            check(&format!("{all} AND tag:shade{shade}"), &|token| token.data % SHADES == shade)?;
        }
        for (id, token) in &self.tokens {
            let history = ask("GET", &format!("/vault/v1/tokens/{id}/history"), String::new())?;
            assert_eq!(each(&history["events"], "type"), token.history, "the history of {id}");
        }
        Some(())
    }
}

/// The data of each token found.
fn search(ask: &Ask<'_>, query: &str) -> Option<BTreeMap<String, u64>> {
    let page = ask("POST", "/vault/v1/search", json!({"query": query, "limit": 1000}).to_string())?;
    let data = page["tokens"].as_array().unwrap().iter().map(|token| token["data"].as_u64());
    let found: BTreeMap<_, _> =
        each(&page["tokens"], "id").into_iter().zip(data.map(Option::unwrap)).collect();
    assert_eq!(page["total"], found.len(), "the total of {query}");
    Some(found)
}
