//! Which columns hold secrets, going by their names.

use super::accounts::has_card_or_iban;
use super::columns::{split_words, squeezed, words};

pub fn is_security_code(name: &str) -> bool {
    const WORDS: [&str; 4] = ["cvc", "cvv", "cvn", "cv2"];
    const PHRASES: [&str; 4] =
        ["securitycode", "verificationvalue", "verificationcode", "cardcode"];
    // `cvc_check` is a verdict on the code, such as `pass`.
    const VERDICTS: [&str; 3] = ["check", "response", "result"];
    let (words, whole) = (words(name), squeezed(name));
    let names_code = |word: &String| {
        WORDS
            .iter()
            .any(|code| word.starts_with(code) || word.trim_end_matches('2').ends_with(code))
    };
    (words.iter().any(names_code) || PHRASES.iter().any(|phrase| whole.contains(phrase)))
        && !VERDICTS.iter().any(|verdict| whole.contains(verdict))
}

/// Whether the name is a security code's only when the value looks like one: `cid` is also a customer id.
pub fn may_be_security_code(name: &str) -> bool {
    words(name).iter().any(|word| {
        ["cid", "csc", "cvd", "cav2"].contains(&word.as_str())
            || word.contains("cvv")
            || word.contains("cvc")
    })
}

/// Whether the column holds a secret of another kind, which metadata would show unmasked.
pub fn is_other_secret(name: &str) -> bool {
    const WORDS: [&str; 5] = ["iban", "ssn", "pin", "pan", "password"];
    const ENDINGS: [&str; 3] = ["accountnumber", "cardnumber", "socialsecuritynumber"];
    words(name).last().is_some_and(|word| WORDS.contains(&word.as_str()))
        || ENDINGS.iter().any(|ending| squeezed(name).ends_with(ending))
}

/// Whether the column holds a document's number, a tax id, a birth date or an account, under a
/// name that `is_other_secret` does not know. The two differ in their effect on event ids.
pub fn is_personal(name: &str) -> bool {
    const PHRASES: &str = "passport dateofbirth birthdate birthday birthyear socialsecurity \
                           socialinsurance nationalinsurance driverslicen drivinglicen socsec \
                           securityvalue";
    const WORDS: &str = "licence license birth dob born bday taxpayer";
    const LAST_WORDS: &str = "ssn tin ein fein itin nino tfn cpf cnpj dl password pwd passwd \
                              passcode sin bban";
    const ISSUERS: &str = "tax taxpayer vat fiscal national licence license";
    const NUMBERS: &str = "id ids idnumber identifier identification identity number num no nr \
                           code ref reference file reg registration key";
    // `tax_id_type` and `passport_verified` say something about a secret, and hold none.
    const REMARKS: &str = "type status country state verified provided required check plan tier \
                           count seats fee class exempt last4";
    let (words, whole) = (split_words(name), squeezed(name));
    if words.last().is_some_and(|word| is_among(REMARKS, word)) {
        return false;
    }
    // `taxid`, `tax id` and `tax payer id` are one name.
    let mut phrases = (1..=3).flat_map(|length| words.windows(length)).map(<[_]>::concat);
    let is_issued_number = |phrase: String| {
        let mut rests = ISSUERS.split(' ').filter_map(|issuer| phrase.strip_prefix(issuer));
        rests.any(|rest| is_among(NUMBERS, rest))
    };
    let leaf = name.trim_start_matches("card.").trim_start_matches("metadata.");
    PHRASES.split(' ').any(|phrase| whole.contains(phrase))
        || words.iter().any(|word| is_among(WORDS, word))
        || without_number_words(&words).last().is_some_and(|word| is_among(LAST_WORDS, word))
        || phrases.any(is_issued_number)
        || is_among("tax dob", &squeezed(leaf))
        || is_account(name)
}

/// Whether the column holds a way to reach a person, or free text, in which anything can stand.
pub fn is_contact_or_text(name: &str) -> bool {
    const WORDS: &str = "email mail phone telephone mobile fax street line1 line2 address1 address2 addr addr1 addr2 tel ship house \
        description note notes comment comments memo remark remarks message";
    let words = split_words(name);
    let is_address = words
        .iter()
        .rev()
        .find(|word| !is_among("line 1 2 3", word))
        .is_some_and(|word| word == "address");
    is_address || words.iter().any(|word| is_among(WORDS, word) || word.ends_with("email"))
}

/// The same, for a cell under any name.
pub fn holds_contact_or_text(column: &str, text: &str) -> bool {
    const FREE_TEXT_WORDS: usize = 5;
    let is_name = split_words(column).last().is_some_and(|word| word == "name");
    let is_ssn = text.split('-').map(str::len).eq([3, 2, 4]) && !text.contains(char::is_alphabetic);
    text.contains('@')
        || is_ssn
        || has_card_or_iban(column, text)
        || (!is_name && text.split_whitespace().count() >= FREE_TEXT_WORDS)
}

/// Whether the column holds the number of a card or bank account, or an IBAN.
pub fn is_account(name: &str) -> bool {
    let words = split_words(name);
    let is_numbered = matches!(&words[..], [.., owner, number]
        if is_among("account acct card cc", owner) && is_among("number num no nr", number));
    is_numbered
        || ["accountnumber", "cardnumber"].iter().any(|ending| words.concat().ends_with(ending))
        || without_number_words(&words).last().is_some_and(|word| is_among("iban pan", word))
}

/// `ssn` of `ssn_number`.
fn without_number_words(words: &[String]) -> &[String] {
    let is_filler = |word: &String| is_among("number num no nr value 0 1 2 3", word);
    &words[..words.iter().rposition(|word| !is_filler(word)).map_or(0, |at| at + 1)]
}

fn is_among(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn personal_columns_are_known_in_any_spelling() {
        let secret = "metadata.passport|PassportNo|PASSPORTNUMBER|drivers_license|Driver's Licence \
                      Number|licensenumber|DL No|tax_id|TaxID|taxid|Tax Identification Number|\
                      tax_ids.0.value|metadata.tax|VAT Number|TIN|customerSSN|national_id|dob|D.O.B.|\
                      dob.year|DateOfBirth|birth_date|birthday|Acct No|iban_number|SocSecNo|SIN|BBAN|\
                      Pwd|Card Security Value";
        for name in secret.split('|') {
            assert!(is_personal(name), "{name}");
        }
        let plain = "email|tax_exempt|tax_region|tax_notes|\
                     tax_rate|sales_tax|tax_id_type|syntax_id|license_type|\
                     passport_country|adobe_id|international_id|protein|account_holder_name|span";
        for name in plain.split('|') {
            assert!(!is_personal(name), "{name}");
        }
    }
}
