//! Splits text into the words by which it can be found.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Neighbouring words with this many digits between them may be a card, account or ID number.
const NUMBER_DIGITS_MIN: usize = 8;

pub struct Words {
    /// Without case or accents, and without long numbers.
    pub words: Vec<String>,
    pub had_long_number: bool,
}

impl Words {
    pub fn of(text: &str) -> Self {
        let plain = without_case_or_accents(text);
        let is_break = |c: char| !c.is_alphanumeric() && !is_combining_mark(c);
        let all: Vec<_> = plain.split(is_break).filter(|word| !word.is_empty()).collect();
        let digits = |word: &&str| word.chars().filter(|c| c.is_numeric()).count();
        let mut found = Self { words: Vec::new(), had_long_number: false };
        for run in all.chunk_by(|a, b| digits(a) > 0 && digits(b) > 0) {
            if run.iter().map(digits).sum::<usize>() < NUMBER_DIGITS_MIN {
                found.words.extend(run.iter().map(|word| (*word).to_owned()));
                continue;
            }
            // The name in john19850412@example.com is no part of the number.
            let name =
                run[0].split(char::is_numeric).next().filter(|name| name.chars().count() > 2);
            found.words.extend(name.map(str::to_owned));
            found.had_long_number = true;
        }
        found
    }
}

fn without_case_or_accents(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let folded = caseless::default_case_fold_str(&text.nfkd().collect::<String>());
    let mut plain = String::with_capacity(folded.len());
    for c in folded.nfkd() {
        match c {
            // The accents of Latin, Greek and Cyrillic. In other scripts a mark makes another word.
            '\u{300}'..='\u{36f}' => {}
            // Unicode does not take these apart.
            'ı' => plain.push('i'),
            'ł' => plain.push('l'),
            'ø' => plain.push('o'),
            'đ' | 'ð' => plain.push('d'),
            'ħ' => plain.push('h'),
            'æ' => plain.push_str("ae"),
            'œ' => plain.push_str("oe"),
            'þ' => plain.push_str("th"),
            other => plain.push(other),
        }
    }
    plain.nfc().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_lose_case_accents_and_long_numbers() {
        for (text, wanted) in [
            ("İzmir, DİYARBAKIR Diyarbakır", "izmir diyarbakir diyarbakir"),
            ("Zoë O'Brien-Straße", "zoe o brien strasse"),
            ("Łukasz Søren Nguyễn", "lukasz soren nguyen"),
            ("ΟΔΥΣΣΕΎΣ ﬁn ＡＢ", "οδυσσευσ fin ab"),
            ("हिन्दी が 김민수", "हिन्दी が 김민수"),
            ("Flat 12, 94103", "flat 12 94103"),
            ("card 4242.4242 4242-4242 of Ann", "card of ann"),
            ("ssn１２３４５６７８９ or DE89370400440532013000", "ssn or"),
        ] {
            assert_eq!(Words::of(text).words.join(" "), wanted, "{text}");
        }
    }
}
