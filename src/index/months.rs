//! A column's entries by month, so that a count costs what it finds and not what the column holds.

use roaring::RoaringBitmap;

use super::Bit;
use crate::domain::Month;

#[derive(Default)]
pub struct Months {
    /// Ascending, each with how many entries it has.
    totals: Vec<(Month, u64)>,
    /// Each entry's place in `totals`, in order of ordinal.
    places: Vec<(Bit, u32)>,
}

impl Months {
    /// `values` ascend, and `month_of` keeps their order.
    pub fn new(mut values: &[i64], ordinals: &[Bit], month_of: impl Fn(i64) -> Month) -> Self {
        let (mut months, mut ordinals) = (Self::default(), ordinals.iter());
        while let Some(month) = values.first().map(|first| month_of(*first)) {
            let (count, place) =
                (values.partition_point(|it| month_of(*it) == month), months.totals.len() as u32);
            months.places.extend(ordinals.by_ref().take(count).map(|ordinal| (*ordinal, place)));
            months.totals.push((month, count as u64));
            values = &values[count..];
        }
        months.places.sort_unstable();
        months
    }

    /// How many of these entries lie in each month. Each must be in the column.
    pub fn among(&self, entries: &RoaringBitmap) -> impl Iterator<Item = (Month, u64)> {
        let (mut counts, mut rest) = (vec![0; self.totals.len()], &self.places[..]);
        for ordinal in entries {
            // Ordinals differ, so it is no more places ahead than its number is.
            let ahead = rest.len().min((ordinal - rest[0].0) as usize + 1);
            rest = &rest[rest[..ahead].partition_point(|it| it.0 < ordinal)..];
            counts[rest[0].1 as usize] += 1;
        }
        self.totals.iter().zip(counts).map(|((month, _), count)| (*month, count))
    }

    /// As `among`, for all other entries.
    pub fn without(&self, entries: &RoaringBitmap) -> impl Iterator<Item = (Month, u64)> {
        self.among(entries)
            .zip(&self.totals)
            .map(|((month, count), (_, total))| (month, total - count))
    }
}
