//! Gives one spelling to the letters that people write for one another.

use icu_properties::CodePointMapData;
use icu_properties::props::Script;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::domain::typed::{is_dash, typed};

/// What is left of the signs that join two words into one name.
pub const JOINERS: [char; 2] = ['\'', '-'];
const APOSTROPHES: &str = "`´‘’‛′ʹʻʼʽʾʿˈꞌ׳״";
/// Persian joins the parts of a word with the last of these.
const HYPHENS: &str = "·‧・･\u{200c}";
/// Each stands for the letter below it. Unicode does not relate them.
const VARIANTS: [&str; 2] = [
    "ٱىیېےکڪةھہەךםןףץぁぃぅぇぉっゃゅょゎゕゖ髙﨑𠮷",
    "اييييككههههכמנפצあいうえおつやゆよわかけ高崎吉",
];
/// As `VARIANTS`, where the two differ in length.
const RESPELT: &[(&str, &str)] = &[
    // Arabic: a stroke that only stretches a word, and the start of names that are written as one word or two.
    ("ـ", ""),
    ("عبد ", "عبد-"),
    // Yiddish and Armenian ligatures.
    ("װ", "וו"),
    ("ױ", "וי"),
    ("ײ", "יי"),
    ("եւ", "եվ"),
    // The nukta of Hindi, Bengali and Punjabi, and Hindi's two nasal marks.
    ("\u{93c}", ""),
    ("\u{9bc}", ""),
    ("\u{a3c}", ""),
    ("\u{901}", "\u{902}"),
    // Malayalam's chillus.
    ("ൺ", "ണ്"),
    ("ൻ", "ന്"),
    ("ർ", "ര്"),
    ("ൽ", "ല്"),
    ("ൾ", "ള്"),
    // Thai's sara am, on either side of a tone mark.
    ("\u{e4d}\u{e48}", "\u{e48}\u{e4d}"),
    ("\u{e4d}\u{e49}", "\u{e49}\u{e4d}"),
];
/// These are written either without their mark, or with a second letter for it.
const UMLAUTS: [(char, &str, &str); 5] =
    [('ä', "a", "ae"), ('ö', "o", "oe"), ('ü', "u", "ue"), ('å', "a", "aa"), ('ø', "o", "oe")];

/// Without case, accents or vowel marks. Umlauts stay, for `spellings`.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase().replace('`', "'");
    }
    let joined: String = text.chars().map(joiner).collect();
    let decomposed: String = typed(&joined).nfkd().collect();
    let (mut plain, mut base) = (String::new(), ' ');
    for c in caseless::default_case_fold_str(&decomposed).nfkd() {
        if is_combining_mark(c) {
            let is_umlaut = matches!((base, c), ('a' | 'o' | 'u', '\u{308}') | ('a', '\u{30a}'));
            plain.extend((is_umlaut || marks_are_letters(base)).then_some(c));
            continue;
        }
        base = c;
        match c {
            _ if c.is_ascii() || c == 'ø' => plain.push(c),
            _ if script(c) == Script::Latin => {
                plain.push_str(&any_ascii::any_ascii_char(c).to_ascii_lowercase());
            }
            _ => plain.push(usual_letter(c)),
        }
    }
    for (variant, usual) in RESPELT {
        if plain.contains(variant) {
            plain = plain.replace(variant, usual);
        }
    }
    plain.nfc().collect()
}

/// A folded word without its umlauts, and then with them spelt out, if it has any.
pub fn spellings(word: String) -> impl Iterator<Item = String> {
    let has_umlaut = !word.is_ascii() && word.contains(UMLAUTS.map(|(umlaut, ..)| umlaut));
    if !has_umlaut {
        return [Some(word), None].into_iter().flatten();
    }
    let both = UMLAUTS.iter().fold([word.clone(), word], |[bare, spelt], (umlaut, short, long)| {
        [bare.replace(*umlaut, short), spelt.replace(*umlaut, long)]
    });
    both.map(Some).into_iter().flatten()
}

/// Whether its script writes names without spaces.
pub fn is_unspaced(c: char) -> bool {
    let scripts = [
        Script::Han,
        Script::Hiragana,
        Script::Katakana,
        Script::Hangul,
        Script::Thai,
        Script::Lao,
        Script::Khmer,
        Script::Myanmar,
        Script::Tibetan,
    ];
    !c.is_ascii() && (c == 'ー' || scripts.contains(&script(c)))
}

fn joiner(c: char) -> char {
    match c {
        _ if APOSTROPHES.contains(c) => '\'',
        _ if HYPHENS.contains(c) || (is_dash(c) && !c.is_alphabetic()) => '-',
        other => other,
    }
}

/// In the other scripts a mark makes another word, and nobody leaves it out.
fn marks_are_letters(base: char) -> bool {
    let optional = [
        Script::Common,
        Script::Latin,
        Script::Greek,
        Script::Cyrillic,
        Script::Arabic,
        Script::Hebrew,
        Script::Syriac,
    ];
    !optional.contains(&script(base))
}

fn usual_letter(c: char) -> char {
    let c = match c {
        'ァ'..='ヶ' | 'ヽ' => char::from_u32(c as u32 - 'ァ' as u32 + 'ぁ' as u32).unwrap_or(c),
        other => other,
    };
    let [variants, usual] = VARIANTS.map(str::chars);
    variants.zip(usual).find(|(variant, _)| *variant == c).map_or(c, |(_, usual)| usual)
}

fn script(c: char) -> Script {
    CodePointMapData::<Script>::new().get(c)
}
