//! What policies protect, and the patterns that name it.

use crate::domain::TenantOrdinal;
use crate::domain::catalog::Catalog;
use crate::domain::role::ANY;

/// Something that policies name, within a collection.
#[derive(Clone, Copy)]
pub struct Resource<'a> {
    pub collection: &'a str,
    /// A property, perhaps with a transformation as in `email.mask`. `None` is the collection's tokens.
    pub property: Option<&'a str>,
    pub archived: bool,
}

impl Resource<'_> {
    /// A property can be named by itself or by its type.
    pub(in crate::access) fn names(self, catalog: &Catalog, tenant: TenantOrdinal) -> Vec<String> {
        let Self { collection, property, archived } = self;
        let base = if archived { format!("{collection}/archived") } else { collection.to_owned() };
        let Some(property) = property else { return vec![format!("{base}/tokens")] };
        let (name, suffix) = property.split_at(property.find('.').unwrap_or(property.len()));
        let typed = catalog
            .collection(tenant, collection)
            .and_then(|listed| listed.value.properties.iter().find(|known| known.name == name));
        let by_type = typed.map(|known| format!("{base}/types/{}{suffix}", known.data_type_name));
        [format!("{base}/properties/{property}")].into_iter().chain(by_type).collect()
    }
}

pub fn is_resource(pattern: &str) -> bool {
    let rest =
        pattern.split_once('/').map(|(_, rest)| rest.strip_prefix("archived/").unwrap_or(rest));
    let parts: Vec<_> = rest.unwrap_or_default().split('/').collect();
    pattern == ANY || matches!(parts[..], [ANY | "tokens"] | ["properties" | "types" | ANY, _])
}

/// `*` stays within one part of the path, unless it is the pattern's whole last part.
pub fn path_matches(pattern: &str, name: &str) -> bool {
    let text_matches = |pattern, text| wildmatch::WildMatch::new(pattern).matches(text);
    match (pattern.split_once('/'), name.split_once('/')) {
        (Some((first, rest)), Some((part, others))) => {
            text_matches(first, part) && path_matches(rest, others)
        }
        (None, None) => text_matches(pattern, name),
        (None, Some(_)) => pattern == ANY,
        (Some(_), None) => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_does_not_reach_archived_data_by_accident() {
        for (pattern, name, matches) in [
            ("*", "people/archived/tokens", true),
            ("people/*", "people/properties/email", true),
            ("*/tokens", "people/tokens", true),
            ("*/tokens", "people/archived/tokens", false),
            ("*/properties/_*", "people/properties/_tenant_id", true),
            ("*/properties/_*", "people/properties/email", false),
            ("people/properties/email", "people/properties/email.mask", false),
        ] {
            assert_eq!(path_matches(pattern, name), matches, "{pattern} {name}");
        }
    }
}
