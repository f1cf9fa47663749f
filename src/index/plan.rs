//! A plan, and how it runs on one segment as bitmap operations.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::column::bitmap_of;
use super::hits::Hits;
use super::segment::Segment;
use super::term::Term;
use crate::budget;
use crate::domain::{Result, Timestamp};
use crate::query::Measure;

const FEW_PARTS: usize = if cfg!(test) { 2 } else { 16 };

pub enum Plan {
    Term(Term),
    /// Every term that starts like this one.
    Prefix(Term),
    Within(Measure, RangeInclusive<i64>),
    Expired(Timestamp),
    And(Vec<Plan>),
    Or(Vec<Plan>),
    Not(Box<Plan>),
}

impl Plan {
    /// The result may include superseded entities; the snapshot removes those.
    pub(super) fn run<'a>(&self, segment: &'a Segment) -> Result<Hits<'a>> {
        // A bitmap operation takes about this long on a segment of this size.
        let width = segment.documents.count();
        budget::work(1 + if self.is_hashed() { 0 } else { width >> 14 })?;
        let everything = || Hits::from(Cow::Borrowed(&segment.summary.ordinals));
        Ok(match self {
            Self::Term(term) => segment.postings(term)?.into(),
            Self::Prefix(prefix) => segment.postings_with_prefix(prefix)?.into(),
            Self::Within(measure, range) => {
                let (through, before) = segment.column(*measure).within(range);
                Hits::difference(through, before)
            }
            Self::Expired(now) => {
                expired(segment, *now).map(Arc::unwrap_or_clone).unwrap_or_default().into()
            }
            Self::Not(_) => self.narrow(everything(), segment)?,
            // Adding many small sets one by one would copy the growing union for each.
            Self::Or(parts) if parts.len() > FEW_PARTS => {
                let (mut listed, mut union) = (Vec::new(), RoaringBitmap::new());
                for part in parts {
                    match part.run(segment)?.into_bitmap() {
                        few if few.len() <= FEW_PARTS as u64 => listed.extend(few.iter()),
                        many => union |= &*many,
                    }
                }
                (union | bitmap_of(listed)).into()
            }
            Self::Or(parts) => parts.iter().try_fold(Hits::default(), |hits, part| {
                part.run(segment).map(|more| hits.or(more))
            })?,
            Self::And(parts) => {
                let Some((first, rest)) = parts.split_first() else { return Ok(everything()) };
                rest.iter()
                    .try_fold(first.run(segment)?, |hits, part| part.narrow(hits, segment))?
            }
        })
    }

    fn is_hashed(&self) -> bool {
        matches!(self, Self::Term(term) if term.is_hashed())
    }

    fn narrow<'a>(&self, hits: Hits<'a>, segment: &'a Segment) -> Result<Hits<'a>> {
        Ok(match self {
            _ if hits.is_known_empty() => hits,
            Self::Not(inner) => match **inner {
                // Nearly every search has this step, so the shared bitmap is not copied.
                Self::Expired(now) => match expired(segment, now) {
                    Some(expired) if hits.dwarfs(&expired) => hits.with_holes(expired),
                    Some(expired) => hits.without(&expired),
                    None => hits,
                },
                _ if hits.are_few() => {
                    let few = hits.into_bitmap().into_owned();
                    let excluded = inner.narrow(few.clone().into(), segment)?.into_bitmap();
                    (few - &*excluded).into()
                }
                _ => hits.without(&inner.run(segment)?.into_bitmap()),
            },
            // A key's rules are such a union, of containers or types that each hold much of the vault.
            Self::Or(parts) if hits.are_few() && parts.len() <= FEW_PARTS => {
                let few = hits.into_bitmap().into_owned();
                parts.iter().try_fold(Hits::default(), |union, part| {
                    part.narrow(few.clone().into(), segment).map(|more| union.or(more))
                })?
            }
            Self::And(parts) => {
                parts.iter().try_fold(hits, |hits, part| part.narrow(hits, segment))?
            }
            Self::Within(..) => self.run(segment)?.and(hits.into_bitmap()),
            _ => hits.and(self.run(segment)?.into_bitmap()),
        })
    }
}

fn expired(segment: &Segment, now: Timestamp) -> Option<Arc<RoaringBitmap>> {
    segment.column(Measure::Expiry).passed(now.micros())
}
