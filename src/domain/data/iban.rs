//! International bank account numbers.

use ::iban::{Iban, IbanLike, ParseBaseIbanError, ParseIbanError};

/// The longest has 34 characters, and people put spaces between them.
const TEXT_BYTES_MAX: usize = 128;
const NOT_AN_IBAN: &str = "must be an IBAN such as DE89 3704 0044 0532 0130 00";

/// Gives the compact form, in capitals.
pub fn parse(text: &str) -> Result<String, &'static str> {
    if text.len() > TEXT_BYTES_MAX {
        return Err(NOT_AN_IBAN);
    }
    let compact = text.replace(|c: char| c.is_whitespace() || c == '-', "").to_ascii_uppercase();
    match compact.parse::<Iban>() {
        Ok(iban) => Ok(iban.electronic_str().to_owned()),
        Err(ParseIbanError::InvalidBaseIban { source: ParseBaseIbanError::InvalidChecksum }) => {
            Err("fails the mod 97 check, so a character is wrong")
        }
        Err(ParseIbanError::InvalidBaseIban { .. }) => Err(NOT_AN_IBAN),
        Err(ParseIbanError::InvalidBban(_)) => {
            Err("does not have the length and layout of its country's IBANs")
        }
        Err(ParseIbanError::UnknownCountry(_)) => Err("starts with a country that has no IBANs"),
    }
}
