//! Recognises a card, bank account or IBAN in a cell that is not imported, so that it is not lost
//! in silence.

use super::cells::{plain_digits, unwrapped};
use super::columns::split_words;
use super::secret_columns::is_account;
use crate::domain::data::checksum::passes_luhn;
use crate::domain::data::iban;
use crate::domain::text::is_digits;

/// One in ten of these numbers passes the Luhn check by chance.
const OTHER_NUMBERS: [&str; 11] = [
    "id",
    "ids",
    "ref",
    "reference",
    "phone",
    "telephone",
    "mobile",
    "fax",
    "order",
    "tracking",
    "imei",
];
/// An IBAN's 34 characters, in fours.
const GROUPS_MAX: usize = 9;
const NUMBER_BYTES_MAX: usize = 34;

/// `column` is empty for a cell that has none.
pub fn holds_account(column: &str, text: &str) -> bool {
    let digits = text.chars().filter(|c| c.is_numeric()).count();
    if digits < 4 {
        return false;
    }
    let is_masked = text.contains(['*', '•']) || text.to_ascii_lowercase().contains("xxx");
    (!is_masked && (is_account(column) || suggests_account(column, digits)))
        || has_card_or_iban(column, text)
}

pub fn has_card_or_iban(column: &str, text: &str) -> bool {
    let may_be_card = || {
        let words = split_words(column);
        !words.iter().rev().take(2).any(|word| OTHER_NUMBERS.contains(&word.as_str()))
    };
    has_number(text, is_iban)
        || ((is_card(&plain_digits(unwrapped(text))) || has_number(text, is_card)) && may_be_card())
}

/// A column named only `Account` may be the customer's number, but the bank's code beside it tells.
pub fn suggests_account(column: &str, digits: usize) -> bool {
    const ENDINGS: [&str; 7] = [
        "bankaccount",
        "bankacct",
        "routing",
        "routingnumber",
        "routingno",
        "sortcode",
        "transitnumber",
    ];
    let words = split_words(column);
    ENDINGS.iter().any(|ending| words.concat().ends_with(ending))
        || words.iter().any(|word| word == "aba" || word == "bsb")
        || (digits >= 12 && words.last().is_some_and(|word| word == "card"))
}

/// Whether some words in a row make such a number, as in `was 4111 1111 1111 1111`.
fn has_number(text: &str, is_number: fn(&str) -> bool) -> bool {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '+' && c != '_');
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    (0..words.len()).any(|start| {
        let mut number = String::new();
        for word in words[start..].iter().take(GROUPS_MAX) {
            number.push_str(word);
            if number.len() > NUMBER_BYTES_MAX {
                break;
            }
            if is_number(&number) {
                return true;
            }
            // Cards and IBANs are grouped in fours to sixes, unlike dates and amounts.
            if !(4..=6).contains(&word.len()) {
                break;
            }
        }
        false
    })
}

fn is_card(digits: &str) -> bool {
    is_digits(digits, 13..=19)
        && digits.starts_with(['2', '3', '4', '5', '6'])
        && passes_luhn(digits)
}

fn is_iban(text: &str) -> bool {
    text.starts_with(char::is_alphabetic) && iban::parse(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_account_is_known_by_its_column_or_its_check_digits() {
        for (column, text, wanted) in [
            ("us_bank_account.account_number", "0042", true),
            ("BankAccountNo", "000123456789", true),
            ("Routing", "021000322", true),
            ("Card", "4111111111111112", true),
            ("Account", "100234", false),
            ("note", "was 4111 1111 1111 1111, now closed", true),
            ("", "3782-822463-10005", true),
            ("bank", "de89 3704 0044 0532 0130 00", true),
            ("card_number", "411111******1111", false),
            ("note", "4111111111111112", false),
            ("ShopperReference", "4111111111111111", false),
            ("contact", "+4222222222222", false),
            ("created", "2031-05-01 08:00:07", false),
            ("iban", "n/a", false),
        ] {
            assert_eq!(holds_account(column, text), wanted, "{column}: {text}");
        }
    }
}
