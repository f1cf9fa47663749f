//! Email addresses.

use crate::domain::typed::as_shown;

/// SMTP's limits.
const ADDRESS_BYTES_MAX: usize = 254;
const LOCAL_PART_BYTES_MAX: usize = 64;

/// An address keeps its case, since its host may tell cases apart.
pub fn check(text: &str) -> Result<String, &'static str> {
    let text = as_shown(text);
    parts(&text).map(|_| text.to_string()).ok_or("must be an email address such as ann@example.com")
}

/// The local part and the domain. Quoted local parts and IP literals are not taken.
pub fn parts(text: &str) -> Option<(&str, &str)> {
    let (local, domain) = text.split_once('@').filter(|_| text.len() <= ADDRESS_BYTES_MAX)?;
    let is_dotted = |part: &str, signs: &str| {
        let is_foreign = |c: char| !c.is_ascii() && !c.is_whitespace() && !c.is_control();
        let fits = |c: char| c.is_ascii_alphanumeric() || signs.contains(c) || is_foreign(c);
        part.split('.').all(|label| !label.is_empty() && label.chars().all(fits))
    };
    let is_valid = local.len() <= LOCAL_PART_BYTES_MAX
        && is_dotted(local, "!#$%&'*+-/=?^_`{|}~")
        && is_dotted(domain, "-")
        && domain.contains('.');
    is_valid.then_some((local, domain))
}
