//! The operator's list of where the vault may send. No I/O.

use std::str::FromStr;

use itertools::Itertools;
use percent_encoding::percent_decode_str;
use reqwest::Url;

use crate::domain::origin::is_loopback;
use crate::domain::{Error, Result};

const URL_BYTES_MAX: usize = 2_048;

/// Covers the URLs with its scheme, host and port that lie under its path.
#[derive(Clone)]
pub struct Destination(Url);

impl Destination {
    pub fn uses_tls(&self) -> bool {
        self.0.scheme() == "https"
    }

    pub(super) fn covers(&self, url: &Url) -> bool {
        let below = url.path().strip_prefix(self.0.path().trim_end_matches('/'));
        url.origin() == self.0.origin()
            && below.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl FromStr for Destination {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match parse(text)? {
            url if url.query().is_some() => Err("may have no query string"),
            url if url.scheme() == "http" && !is_loopback(&url) => {
                Err("must use https, unless its host is a loopback address")
            }
            url => Ok(Self(url)),
        }
    }
}

pub fn allowed(destinations: &[Destination], text: &str) -> Result<Url> {
    let url = parse(text).map_err(|cause| Error::invalid("url", cause))?;
    if destinations.iter().any(|destination| destination.covers(&url)) {
        return Ok(url);
    }
    Err(Error::invalid("url", "lies under no destination that --allow-destination lists"))
}

/// The URL of a proxy's call: `base`, then the caller's path and query. It never lies outside `base`.
pub fn joined(field: &str, base: &str, path: &str, query: &str) -> Result<Url> {
    let base = Destination(parse(base).map_err(|cause| Error::invalid(field, cause))?);
    let mut url = base.0.clone();
    if !path.is_empty() {
        url.set_path(&format!("{}{path}", base.0.path().trim_end_matches('/')));
    }
    let query = [base.0.query().unwrap_or_default(), query]
        .into_iter()
        .filter(|it| !it.is_empty())
        .join("&");
    url.set_query(Some(query.as_str()).filter(|query| !query.is_empty()));
    let url = parse(url.as_str()).map_err(|cause| Error::invalid("path", cause))?;
    if base.covers(&url) {
        Ok(url)
    } else {
        Err(Error::invalid("path", "must not lead out of the destination"))
    }
}

fn parse(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
    match url.ok_or("must be a URL such as https://example.com/hooks")? {
        url if url.as_str().len() > URL_BYTES_MAX => Err("may have 2,048 characters at most"),
        url if !url.username().is_empty() || url.password().is_some() => {
            Err("may have no user name or password")
        }
        url if url.fragment().is_some() => Err("may have no fragment"),
        url if may_climb(url.path()) => Err("may have no .. in its path, however it is encoded"),
        url => Ok(url),
    }
}

/// Parsing has resolved a plain `..`. Some servers also resolve `..;` and `..%2f`, or decode twice.
fn may_climb(path: &str) -> bool {
    let once = Vec::from_iter(percent_decode_str(path));
    let twice = Vec::from_iter(percent_encoding::percent_decode(&once));
    twice.split(|byte| b"/\\".contains(byte)).any(|segment| segment.starts_with(b".."))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_allowed(entry: &str, url: &str) -> bool {
        allowed(&[entry.parse().unwrap()], url).is_ok()
    }

    #[test]
    fn a_url_must_have_an_entrys_origin_and_lie_under_its_path() {
        for entry in ["https://hooks.example/in", "https://HOOKS.example:443/x/../in/"] {
            for url in [
                "https://hooks.example/in",
                "https://hooks.example/in/",
                "https://Hooks.Example:443/in/a/b?c=/../d",
                "https://hooks.example/out/../in/a",
            ] {
                assert!(is_allowed(entry, url), "{entry} {url}");
            }
            for url in [
                "http://hooks.example/in",
                "https://hooks.example:8443/in",
                "https://hooks.example.test/in",
                "https://a.hooks.example/in",
                "https://hooks.example@other.example/in",
                "https://user:word@hooks.example/in",
                "https://other.example\\@hooks.example/in",
                "https://hooks.example/inner",
                "https://hooks.example/IN",
                "https://hooks.example/",
                "https://hooks.example/in/../out",
                "https://hooks.example/in/%2e%2E/out",
                "https://hooks.example/in/..%2fout",
                "https://hooks.example/in/a%5c..%5c..%5cout",
                "https://hooks.example/in/%252e%252e/out",
                "https://hooks.example/in/..;/out",
                "https://hooks.example/in#part",
                "//hooks.example/in",
                "file:///in",
                "",
            ] {
                assert!(!is_allowed(entry, url), "{entry} {url}");
            }
        }
        assert!(is_allowed("https://hooks.example", "https://hooks.example/any/path"));
        assert!(allowed(&[], "https://hooks.example/in").is_err());
    }

    #[test]
    fn a_callers_path_stays_under_its_base() {
        let join = |base, path, query| joined("url", base, path, query).map(String::from).ok();
        let base = "https://psp.example/v1/";
        assert_eq!(join(base, "/pay", "x=1").unwrap(), "https://psp.example/v1/pay?x=1");
        assert_eq!(join(base, "", "").unwrap(), base);
        assert_eq!(
            join("https://psp.example?a=1", "//b", "c").unwrap(),
            "https://psp.example//b?a=1&c"
        );
        for path in ["/../admin", "/%2e%2e/admin", "/..%2fadmin", "/a/..;/..;/admin", "/..\\admin"]
        {
            assert_eq!(join(base, path, ""), None, "{path}");
        }
    }

    #[test]
    fn only_a_loopback_entry_may_use_http() {
        let is_entry = |text: &str| text.parse::<Destination>().is_ok();
        for text in ["http://127.0.0.1:9000", "http://[::1]/in", "http://localhost"] {
            assert!(is_entry(text), "{text}");
        }
        for text in [
            "http://hooks.example",
            "http://192.0.2.1",
            "http://127.0.0.1.example",
            "http://localhost.example",
            "https://hooks.example/?a=b",
            "hooks.example",
        ] {
            assert!(!is_entry(text), "{text}");
        }
    }
}
