//! What only a token's history can tell of a person.

use std::collections::BTreeSet;

use super::{Person, Tie};
use crate::domain::{Result, Token};
use crate::index::Stored;
use crate::vault::Reader;

pub(super) async fn tie(
    reader: &Reader<'_>,
    person: &Person,
    token: &Stored<Token>,
) -> Result<Option<Tie>> {
    if let Some(tie) = person.tie(&token.value) {
        return Ok(Some(tie));
    }
    let mut was_theirs = false;
    if !token.value.added.former_objects.is_empty() {
        reader.each_state(token, |then| was_theirs |= person.tie(&then).is_some()).await?;
    }
    Ok(was_theirs.then_some(Tie::Former))
}

/// The metadata that came with the person, of that for which a shared token lists no giver.
/// Formats 1 and 2 listed none.
pub(super) async fn unlisted_gifts(
    reader: &Reader<'_>,
    person: &Person,
    token: &Stored<Token>,
) -> Result<Vec<String>> {
    let (present, mut theirs, mut later) = (&token.value, BTreeSet::new(), None::<Token>);
    if present.unlisted_metadata().next().is_none() {
        return Ok(Vec::new());
    }
    let has = |state: &Token, key: &String| state.metadata.get(key) == present.metadata.get(key);
    let note = |then: Token| {
        let joined = later.as_ref().filter(|later| later.records.len() > then.records.len());
        let joined = joined.filter(|later| later.records.last().is_some_and(|it| person.has(it)));
        let is_alone = person.tie(&then) == Some(Tie::Sole);
        theirs.extend(present.unlisted_metadata().filter(|key| match has(&then, key) {
            true => is_alone,
            false => joined.is_some_and(|joined| has(joined, key)),
        }));
        later = Some(then);
    };
    reader.each_state(token, note).await?;
    Ok(theirs.into_iter().cloned().collect())
}
