//! International bank account numbers.

use ::iban::{Iban, IbanLike, ParseBaseIbanError, ParseIbanError};

use crate::domain::text::is_digits;
use crate::domain::typed::{is_dash, typed};

/// The longest has 34 characters, and people put spaces between them.
const TEXT_BYTES_MAX: usize = 256;
const WRONG_LAYOUT: &str = "does not have the length and layout of its country's IBANs";
const NOT_AN_IBAN: &str = "must be an IBAN such as DE89 3704 0044 0532 0130 00";

/// Gives the compact form, in capitals.
pub fn parse(text: &str) -> Result<String, &'static str> {
    if text.len() > TEXT_BYTES_MAX {
        return Err(NOT_AN_IBAN);
    }
    let compact =
        typed(text).replace(|c: char| c.is_whitespace() || is_dash(c), "").to_ascii_uppercase();
    match compact.parse::<Iban>() {
        Ok(iban) => Ok(iban.electronic_str().to_owned()),
        Err(ParseIbanError::InvalidBaseIban { source: ParseBaseIbanError::InvalidChecksum }) => {
            Err("fails the mod 97 check, so a character is wrong")
        }
        Err(ParseIbanError::InvalidBaseIban { .. }) => Err(NOT_AN_IBAN),
        Err(ParseIbanError::InvalidBban(_)) => Err(WRONG_LAYOUT),
        Err(ParseIbanError::UnknownCountry(iban)) => {
            let fits = fits_unlisted(iban.country_code(), iban.bban_unchecked());
            let fits = fits.ok_or("starts with a country that has no IBANs")?;
            if fits { Ok(compact) } else { Err(WRONG_LAYOUT) }
        }
    }
}

/// For the countries of the registry that the library lacks.
fn fits_unlisted(country: &str, bban: &str) -> Option<bool> {
    let account = bban.get(4..).filter(|_| bban.bytes().take(4).all(|it| it.is_ascii_uppercase()));
    match country {
        "HN" => Some(account.is_some_and(|account| is_digits(account, 20..=20))),
        "PK" => Some(account.is_some_and(|account| account.len() == 16)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each country of the registry, with the letters that start its BBAN and the length of its IBAN.
    const REGISTRY: &str = "AD0.24 AE0.23 AL0.28 AT0.20 AZ4.28 BA0.20 BE0.16 BG4.22 BH4.22 BI0.27 BY0.28 \
        CH0.21 CR0.22 CY0.28 CZ0.24 DE0.22 DJ0.27 DK0.18 DO4.28 EE0.20 EG0.29 ES0.24 FI0.18 FK2.18 FO0.18 FR0.27 \
        GB4.22 GE2.22 GI4.23 GL0.18 GR0.27 GT0.28 HN4.28 HR0.21 HU0.28 IE4.22 IL0.23 IQ4.23 IS0.26 IT1.27 JO4.30 \
        KW4.30 KZ0.20 LB0.28 LC4.32 LI0.21 LT0.20 LU0.20 LV4.21 LY0.25 MC0.27 MD0.24 ME0.22 MK0.19 MN0.20 MR0.27 \
        MT4.31 NI4.28 NL4.18 NO0.15 OM0.23 PK4.24 PL0.28 PS4.29 PT0.25 QA4.29 RO4.24 RS0.22 RU0.33 SA0.24 SD0.18 \
        SE0.24 SI0.19 SK0.24 SM1.27 SO0.23 ST0.25 SV4.28 TL0.23 TN0.24 TR0.26 UA0.29 VA0.22 VG4.24 XK0.20 YE4.30";

    fn with_check_digits(country: &str, bban: &str) -> String {
        let values = format!("{bban}{country}00")
            .chars()
            .map(|c| c.to_digit(36).unwrap())
            .collect::<Vec<_>>();
        let rest =
            values.iter().fold(0, |rest, it| (rest * if *it > 9 { 100 } else { 10 } + it) % 97);
        format!("{country}{:02}{bban}", 98 - rest)
    }

    #[test]
    fn every_country_of_the_registry_is_taken() {
        let plain = REGISTRY.split(' ').map(|row| {
            let (letters, length): (usize, usize) =
                (row[2..3].parse().unwrap(), row[4..].parse().unwrap());
            (&row[..2], "B".repeat(letters) + &"1".repeat(length - 4 - letters))
        });
        let others = [
            ("BR", "11111111111111111111111C1"),
            ("MU", "BBBB1111111111111111111MUR"),
            ("SC", "BBBB11111111111111111111SCR"),
        ];
        for (country, bban) in plain.chain(others.map(|(country, bban)| (country, bban.into()))) {
            let iban = with_check_digits(country, &bban);
            assert_eq!(parse(&iban), Ok(iban), "{country}");
            assert!(
                parse(&with_check_digits(country, &bban[..bban.len() - 1])).is_err(),
                "{country}"
            );
        }
    }
}
