//! Parsed expressions. Parsing costs many times what evaluating does, and a vault uses few distinct ones.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::ExpressionError;
use super::template::Template;
use crate::budget;

const SHARED_BYTES: u64 = 16 << 20;
/// Enough for the default expressions of the types in one load.
const RECENT_MAX: usize = 24;

static SHARED: LazyLock<Cache<String, Arc<Template>, ParsedSize>> =
    LazyLock::new(|| Cache::with_weighter(4_096, SHARED_BYTES, ParsedSize));

thread_local! {
    /// Threads that took the same template from `SHARED` would wait for each other's cores.
    static RECENT: RefCell<VecDeque<(String, Arc<Template>)>> = RefCell::default();
}

/// An estimate: a chain of filters takes a hundred times the length of its source.
#[derive(Clone)]
struct ParsedSize;

impl Weighter<String, Arc<Template>> for ParsedSize {
    fn weight(&self, source: &String, _: &Arc<Template>) -> u64 {
        100 * (1 + source.len() as u64)
    }
}

/// `run` must not evaluate another expression.
pub fn with_template<T>(
    source: &str,
    run: impl FnOnce(&Template) -> Result<T, ExpressionError>,
) -> Result<T, ExpressionError> {
    RECENT.with_borrow_mut(|recent| {
        if let Some((_, template)) = recent.iter().find(|(known, _)| known == source) {
            return run(template);
        }
        let parse = || {
            // Not steps, which must not depend on what is cached.
            budget::work(20 + source.len())?;
            Template::parse(source).map(Arc::new)
        };
        let template = SHARED.get_or_insert_with(source, parse)?;
        recent.truncate(RECENT_MAX - 1);
        run(&recent.push_front_mut((source.to_owned(), template)).1)
    })
}
