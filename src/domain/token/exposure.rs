//! Whether new expressions could tell their author more of a token's data.
//!
//! A mask shows its result. A search index or a fingerprint confirms a guess at its result, so one
//! over a small part of the data gives that part away. An expression that fails for some data does
//! too, which is why the patch is judged before anything in it is evaluated.

use serde_json::{Value, json};

use super::Token;
use crate::domain::event::TokenFields;
use crate::domain::text::is_slug;
use crate::expression::outputs;

/// A guess at the result of these is still a guess at the whole value.
const WHOLE_VALUE_FILTERS: &[&str] = &[
    "downcase",
    "upcase",
    "strip",
    "stringify",
    "json_stringify",
    "to_string",
    "remove:'-'",
    "replace:'-'",
];

impl Token {
    /// Whether the patch reads stored data in a way that neither the token nor its type does yet.
    pub fn may_be_exposed_by(&self, patch: &TokenFields) -> bool {
        let shown = patch.mask.iter().flat_map(outputs).collect::<Vec<_>>();
        let matched = outputs(&json!([patch.search_indexes, patch.fingerprint_expression]));
        if (shown.is_empty() && matched.is_empty()) || self.loses_all_data_to(patch) {
            return false;
        }
        let masks = outputs(&json!([self.mask(), self.kind.default_mask()]));
        let indexes = outputs(&json!([self.search_indexes(), self.fingerprint_expression()]));
        let may_show = |output: &String| masks.contains(output) || is_last_four(output);
        let may_match = |output: &String| {
            may_show(output) || indexes.contains(output) || is_whole_value(output)
        };
        !(shown.iter().all(may_show) && matched.iter().all(may_match))
    }

    /// Then the patch's author knows all that there is to see.
    fn loses_all_data_to(&self, patch: &TokenFields) -> bool {
        patch.data.as_ref().is_some_and(|changes| !keeps_a_part(&self.data_value(), changes))
    }
}

/// Goes by the names of members only: comparing values would confirm guesses at them.
fn keeps_a_part(stored: &Value, changes: &Value) -> bool {
    let (Value::Object(members), Value::Object(changes)) = (stored, changes) else { return false };
    members
        .iter()
        .any(|(name, member)| changes.get(name).is_none_or(|change| keeps_a_part(member, change)))
}

fn is_last_four(output: &str) -> bool {
    let (subject, filter) = output.split_once(['|', ',']).unwrap_or_default();
    ["data", "data.number", "data.account_number"].contains(&subject)
        && ["last4", "reveal_last:4"].contains(&filter)
}

fn is_whole_value(output: &str) -> bool {
    let mut chain = output.split('|');
    let is_path = |subject: &str| subject.split('.').all(|name| is_slug(name, 1..=usize::MAX));
    chain.next().is_some_and(is_path) && chain.all(|filter| WHOLE_VALUE_FILTERS.contains(&filter))
}
