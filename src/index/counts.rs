//! Counts matches by a field, without opening any.

use std::collections::BTreeMap;

use super::matches::Matches;
use super::sorted::without;
use super::term::{Clear, Term};
use crate::budget;
use crate::domain::{Error, Month, Ordinals, Result, TenantOrdinal, Timestamp};
use crate::query::Measure;

/// A count has no pages.
const COUNTED_VALUES_MAX: usize = 100_000;

impl Matches<'_> {
    /// For each value of a readable field, how many of those that are not `hidden` have it.
    pub fn count_by(
        &mut self,
        tenant: TenantOrdinal,
        field: Clear,
        hidden: &Ordinals,
    ) -> Result<BTreeMap<String, u64>> {
        let (prefix, mut counts) = (Term::clear(tenant, field, ""), BTreeMap::new());
        for (segment, hits) in self.by_segment() {
            let hits = without(hits, hidden);
            segment.for_each_row_with(&prefix, |row| {
                let listed = row.ordinals().filter(|ordinal| hits.contains(*ordinal)).count();
                let common = segment.bitmap_for(row).map(|bitmap| bitmap.intersection_len(&hits));
                budget::work(common.map_or(0, |_| 1 + (segment.documents.count() >> 15)))?;
                let count = common.unwrap_or(listed as u64);
                if count > 0 {
                    let value = str::from_utf8(&row.key[prefix.bytes().len()..])
                        .or_else(|_| segment.terms.fail())?;
                    *counts.entry(value.to_owned()).or_default() += count;
                }
                if counts.len() > COUNTED_VALUES_MAX {
                    let cause =
                        format!("has over {COUNTED_VALUES_MAX} values here; narrow the query");
                    return Err(Error::invalid("by", cause));
                }
                Ok(())
            })?;
        }
        Ok(counts)
    }

    /// Those that are `hidden` or have no value are left out.
    pub fn count_by_month(
        &mut self,
        measure: Measure,
        hidden: &Ordinals,
    ) -> Result<BTreeMap<Month, u64>> {
        let month_of: fn(i64) -> Month = match measure {
            Measure::CardExpiry => |value| Month(value as i32),
            _ => |value| Month::of(Timestamp::from_micros(value)),
        };
        let mut counts = BTreeMap::new();
        for (segment, hits) in self.by_segment() {
            let months = segment.column(measure).by_month(&without(hits, hidden), month_of)?;
            for (month, count) in months.into_iter().filter(|(_, count)| *count > 0) {
                *counts.entry(month).or_default() += count;
            }
        }
        Ok(counts)
    }

    pub fn count_among(&mut self, others: &Ordinals) -> u64 {
        self.by_segment().map(|(_, hits)| hits.intersection_len(&others.bits)).sum()
    }
}
