//! Statistics: what a search finds, counted by a field.

use std::collections::BTreeMap;

use super::Reader;
use crate::domain::application::Permission::TokenSearch;
use crate::domain::{Month, Result};
use crate::index::Clear;
use crate::query::{Field, Measure, Query, Status};

#[derive(Clone, Copy, PartialEq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum CountBy {
    Type,
    Brand,
    Container,
    Collection,
    Status,
}

pub struct Counts<K> {
    pub total: u64,
    pub counts: BTreeMap<K, u64>,
    /// Those whose value the caller may not see, if they have one.
    pub redacted: u64,
}

impl Reader<'_> {
    /// The keys are spelt as a query takes them.
    pub fn count_by(&self, by: CountBy, query: Query) -> Result<Counts<String>> {
        let (field, clear) = match by {
            CountBy::Type => (Field::Type, Clear::Type),
            CountBy::Brand => (Field::Brand, Clear::Brand),
            CountBy::Container => (Field::Container, Clear::Container),
            CountBy::Collection => (Field::Collection, Clear::Collection),
            CountBy::Status => return self.count_by_status(query),
        };
        let mut matches = self.visible(TokenSearch, query.active_by_default())?;
        let hidden = self.blind_to(TokenSearch, &Query::is(field, ""))?;
        let mut counts = matches.count_by(self.caller.tenant, clear, &hidden)?;
        if by == CountBy::Brand {
            counts = counts.into_iter().map(|(name, count)| (name.to_lowercase(), count)).collect();
        }
        Ok(Counts { total: matches.count(), counts, redacted: matches.count_among(&hidden) })
    }

    /// Counts by the month of a measure.
    pub fn expiry_months(&self, measure: Measure, query: Query) -> Result<Counts<Month>> {
        let mut matches = self.visible(TokenSearch, query)?;
        let hidden = self.blind_to(TokenSearch, &Query::Within(measure, 0..=0))?;
        let counts = matches.count_by_month(measure, &hidden)?;
        Ok(Counts { total: matches.count(), counts, redacted: matches.count_among(&hidden) })
    }

    /// Archived tokens count too, though the query does not name them.
    fn count_by_status(&self, query: Query) -> Result<Counts<String>> {
        let mut matches = self.visible(TokenSearch, query)?;
        let all_archived = self.visible(TokenSearch, Query::Status(Status::Archived))?;
        let (total, archived) =
            (matches.count(), matches.count_among(&all_archived.into_ordinals()));
        let counts = [("active".to_owned(), total - archived), ("archived".to_owned(), archived)];
        let counts = counts.into_iter().filter(|(_, count)| *count > 0).collect();
        Ok(Counts { total, counts, redacted: 0 })
    }
}
