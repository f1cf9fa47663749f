//! What the data routes share: the reason, the options and the lists in the query string.

use std::collections::BTreeSet;
use std::time::Duration;

use super::store::Expiry;
use crate::access::{Caller, Capability, DEFAULT_REASON};
use crate::api::http::call::Call;
use crate::api::http::params::{Params, known_reason};
use crate::domain::collection::check_name;
use crate::domain::selector::{Area, Selector};
use crate::domain::text::is_digits;
use crate::domain::{Error, Result};

pub const ARCHIVED: &str = "archived";
pub const SHOW_BUILT_INS: &str = "show_builtins";
pub const SUBTENANTS_HEADER: &str = "X-Tenant-Id";

pub struct DataRequest {
    pub caller: Caller,
    pub area: Area,
    pub params: Params,
    options: Vec<String>,
}

impl DataRequest {
    /// Checks the capability first and the parameters second, as the vendor does.
    pub fn read(call: &Call, any_of: &[Capability], known_options: &[&str]) -> Result<Self> {
        let params = call.params();
        let reason = reason(&params, call.service.piiano.reason_is_optional);
        let caller = call
            .caller
            .clone()
            .with_capability(any_of, reason.clone().unwrap_or(DEFAULT_REASON))?;
        reason?;
        let collection = call.path("collection").to_owned();
        check_name("collection", &collection)?;
        // There is no cache to reload, but a wrong value is still an error.
        if params.get("reload_cache").is_some_and(|value| value.parse::<bool>().is_err()) {
            return Err(Error::invalid("reload_cache", "must be true or false"));
        }
        // They would change what is stored or shown.
        let is_set =
            |name: &&str| params.all(name).any(|value| !value.eq_ignore_ascii_case("false"));
        if let Some(name) = ["import", "export"].into_iter().find(is_set) {
            return Err(Error::invalid(name, "is not supported; use tokenvault import or export"));
        }
        let options = options(&params, known_options)?;
        let archived = options.iter().any(|option| option == ARCHIVED);
        let area = Area { collection, subtenants: subtenants(call).into(), archived };
        Ok(Self { caller, area, params, options })
    }

    pub fn has_option(&self, option: &str) -> bool {
        self.options.iter().any(|given| given == option)
    }

    pub fn list(&self, name: &str) -> Vec<String> {
        list(&self.params, name)
    }

    /// A tag may hold a comma.
    pub fn selector(&self) -> Selector {
        Selector {
            token_ids: self.list("token_ids"),
            object_ids: self.list("object_ids"),
            tags: self.params.all("tags").map(str::to_owned).collect(),
        }
    }

    /// An empty value means never, which is not the same as none.
    pub fn expiry(&self) -> Result<Expiry> {
        match self.params.iter().find(|(name, _)| *name == "expiration_secs") {
            None => Ok(Expiry::Unstated),
            Some((_, "")) => Ok(Expiry::Never),
            Some((_, text)) if is_digits(text, 1..=usize::MAX) => {
                Ok(Expiry::After(Duration::from_secs(text.parse().unwrap_or(u64::MAX))))
            }
            Some(_) => Err(Error::invalid(
                "expiration_secs",
                "must be a number of seconds, or empty for never",
            )),
        }
    }
}

pub fn options(params: &Params, known: &[&str]) -> Result<Vec<String>> {
    let options = list(params, "options");
    if options.iter().any(|option| !known.contains(&option.as_str())) {
        let known = known.join(", ");
        return Err(Error::invalid("options", format!("may hold only these here: {known}")));
    }
    Ok(options)
}

fn subtenants(call: &Call) -> BTreeSet<String> {
    let headers = call.head.headers.get_all(SUBTENANTS_HEADER).iter();
    headers.flat_map(|value| str::from_utf8(value.as_bytes())).flat_map(split).collect()
}

fn reason(params: &Params, is_optional: bool) -> Result<&'static str> {
    let given = params
        .get("reason")
        .or(is_optional.then_some(DEFAULT_REASON))
        .ok_or_else(|| Error::required("reason"))?;
    match known_reason(given)? {
        "Other" if params.get("adhoc_reason").is_none() => Err(Error::required("adhoc_reason")),
        known => Ok(known),
    }
}

fn list(params: &Params, name: &str) -> Vec<String> {
    params.all(name).flat_map(split).collect()
}

fn split(text: &str) -> Vec<String> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}
