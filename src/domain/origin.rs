//! The origins of the web pages that may use a public application.

use std::net::IpAddr;

use itertools::Itertools;
use reqwest::Url;

use super::text::check_count;
use super::{Error, Result};

const FIELD: &str = "allowed_origins";
const ORIGINS_MAX: usize = 32;
const HOST_BYTES_MAX: usize = 253;

/// Gives them as a browser spells them. None then holds a character that means something in a header or a page.
pub fn checked_origins(origins: &[String]) -> Result<Vec<String>> {
    check_count(FIELD, origins.len(), ORIGINS_MAX)?;
    origins.iter().map(|text| origin(text)).process_results(|origins| origins.unique().collect())
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// That of a URL, if it can stand in a header.
pub fn plain_origin(url: &str) -> Option<String> {
    origin(&Url::parse(url).ok()?.origin().ascii_serialization()).ok()
}

fn origin(text: &str) -> Result<String> {
    let is_plain = |host: &str| {
        host.len() <= HOST_BYTES_MAX
            && host.bytes().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(&it))
    };
    let url = Url::parse(text).ok().filter(|url| {
        url.host_str().is_some_and(is_plain)
            && (url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)))
    });
    let origin = url.as_ref().map(|url| url.origin().ascii_serialization());
    origin.filter(|origin| url.is_some_and(|url| url.as_str() == format!("{origin}/"))).ok_or_else(|| {
        let cause = "must each be an origin such as https://shop.example, with no path and no *; only loopback may use http";
        Error::invalid(FIELD, cause)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_a_secure_scheme_a_plain_host_and_a_port() {
        assert_eq!(origin("https://Shop.Example:443/").unwrap(), "https://shop.example");
        assert_eq!(origin("http://localhost:3000").unwrap(), "http://localhost:3000");
        for text in [
            "*",
            "null",
            "shop.example",
            "http://shop.example",
            "https://*.example",
            "https://a;b.example",
            "https://shop.example/pay",
            "https://a@shop.example",
            "https://shop.example/?a",
        ] {
            assert!(origin(text).is_err(), "{text}");
        }
    }
}
