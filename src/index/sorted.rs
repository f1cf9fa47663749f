//! A page of matches in the order of a range field.

use std::borrow::Cow;
use std::cmp::Reverse;

use itertools::Itertools;
use roaring::RoaringBitmap;

use super::Bit;
use super::matches::Matches;
use crate::domain::{Ordinal, Ordinals, Result};
use crate::query::Sort;

/// Where a token stands in a search's order.
#[derive(Clone, Copy, PartialEq)]
pub struct Rank {
    pub ordinal: Ordinal,
    /// Of the field that the search is sorted by.
    pub value: Option<i64>,
}

impl From<Ordinal> for Rank {
    fn from(ordinal: Ordinal) -> Self {
        Self { ordinal, value: None }
    }
}

impl Matches<'_> {
    /// Up to `count` of those that follow `after`. The `hidden` ones count as having no value.
    pub fn sorted(
        &mut self,
        Sort { measure, is_descending }: Sort,
        hidden: &Ordinals,
        after: Option<Rank>,
        count: usize,
    ) -> Result<Vec<Rank>> {
        let (mut valued, mut end) = (Vec::new(), Ordinal::END);
        if let Some(Rank { ordinal, value: None }) = after {
            end = ordinal;
        } else {
            let after = after.and_then(|place| Some((place.ordinal.0, place.value?)));
            for (segment, hits) in self.by_segment() {
                let wanted = without(hits, hidden);
                valued.push(segment.column(measure).sorted(
                    &wanted,
                    is_descending,
                    after,
                    count,
                )?);
            }
        }
        let rank = |&(ordinal, value): &(Bit, i64)| {
            (if is_descending { !value } else { value }, Reverse(ordinal))
        };
        let merged = valued.into_iter().kmerge_by(|a, b| rank(a) < rank(b)).take(count);
        let mut page = merged
            .map(|(ordinal, it)| Rank { ordinal: Ordinal(ordinal), value: Some(it) })
            .collect_vec();
        let left = count - page.len();
        if left > 0 {
            let others = self.by_segment().map(|(segment, hits)| {
                let unvalued = hits - &*without(segment.column(measure).valued(), hidden);
                unvalued.range(..end.0).rev().take(left).collect_vec()
            });
            let newest = others.kmerge_by(|a, b| a > b).take(left);
            page.extend(newest.map(Ordinal).map(Rank::from));
        }
        Ok(page)
    }
}

pub(super) fn without<'a>(all: &'a RoaringBitmap, hidden: &Ordinals) -> Cow<'a, RoaringBitmap> {
    if hidden.is_empty() { Cow::Borrowed(all) } else { Cow::Owned(all - &hidden.bits) }
}
