//! Finds the terms that no token could ever match. A warning never repeats a value.

use itertools::Itertools;
use strum::VariantArray;

use super::{Field, Query};
use crate::domain::catalog::Catalog;
use crate::domain::data::brand::Brand;
use crate::domain::{TenantOrdinal, TokenType};

pub fn warnings(query: &Query, catalog: &Catalog, tenant: TenantOrdinal) -> Vec<String> {
    let warning = |term: &Query| match term {
        Query::Is(field, value) => of_field(*field, value),
        Query::ContainerPrefix(start) if !start.is_empty() && !start.starts_with('/') => {
            Some("container: every container starts with /".to_owned())
        }
        Query::Within(_, range) if range.is_empty() => {
            Some("a range ends before it starts".to_owned())
        }
        Query::Named(search) => {
            let index = &catalog.index(tenant, &search.index)?.value;
            search.warning(index.matching).map(|cause| format!("data.{}: {cause}", index.name))
        }
        _ => None,
    };
    query.terms().into_iter().filter_map(warning).unique().collect()
}

fn of_field(field: Field, value: &str) -> Option<String> {
    let is_all = |test: fn(&u8) -> bool| value.as_bytes().iter().all(test);
    let text = match field {
        Field::Type if TokenType::named(&value.to_ascii_lowercase()).is_none() => {
            let known = TokenType::VARIANTS.iter().filter(|kind| **kind != TokenType::Unknown);
            return Some(format!("type: is none of {}", known.map(|kind| kind.name()).join(", ")));
        }
        Field::Brand if !Brand::VARIANTS.iter().any(|it| it.name().eq_ignore_ascii_case(value)) => {
            let known = Brand::VARIANTS.iter().map(|it| it.name().to_ascii_lowercase()).sorted();
            return Some(format!("brand: is none of {}", known.format(", ")));
        }
        Field::Container if !value.starts_with('/') || !value.ends_with('/') => {
            "container: a whole container starts and ends with /, and a final * finds those below it"
        }
        Field::Last4 if value.len() != 4 => "last4: takes exactly four characters",
        Field::Number if !is_all(u8::is_ascii_alphanumeric) || is_all(u8::is_ascii_alphabetic) => {
            "number: takes the whole number of a card, account, ID or phone"
        }
        Field::Fingerprint if value.len() != 44 || !is_all(u8::is_ascii_hexdigit) => {
            "fingerprint: takes 44 hexadecimal digits"
        }
        Field::CreatedBy | Field::ModifiedBy if value.parse::<uuid::Uuid>().is_err() => {
            "created_by and modified_by take an application's id, not its name"
        }
        _ => return None,
    };
    Some(text.to_owned())
}
