//! Keeps the cells of a CSV file text when a spreadsheet opens it.

/// Puts an apostrophe before what a spreadsheet would evaluate, wherever one might start a cell.
/// An apostrophe there gets one too, so that `without_marks` can tell them apart.
pub fn inert(text: &str) -> String {
    let (mut safe, mut at_start) = (String::new(), true);
    for c in text.chars() {
        if at_start && matches!(c, '\'' | '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠') {
            safe.push('\'');
        }
        at_start = may_start_after(c, at_start);
        safe.push(c);
    }
    safe
}

/// Undoes `inert` and `as_text`.
pub fn without_marks(safe: &str) -> String {
    let (mut text, mut at_start, mut chars) = (String::new(), true, safe.chars());
    while let Some(c) = chars.next() {
        let c = if at_start && c == '\'' { chars.next().unwrap_or(c) } else { c };
        at_start = may_start_after(c, at_start);
        text.push(c);
    }
    text
}

fn may_start_after(c: char, at_start: bool) -> bool {
    matches!(c, ',' | ';' | '\t' | '\r' | '\n') || (at_start && (c.is_whitespace() || c == '"'))
}

/// As `inert`, and also for what it would take for a number or a date, and so round or respell.
pub fn as_text(text: &str) -> String {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let lower = text.trim().to_lowercase();
    let is_month = |word: &str| word.len() <= 9 && MONTHS.iter().any(|it| word.starts_with(it));
    let mut words = lower.split(|c: char| !c.is_alphabetic());
    let is_number = lower.contains(char::is_numeric)
        && !lower.starts_with(['{', '[', '/'])
        && words.all(|word| ["", "e", "am", "pm"].contains(&word) || is_month(word));
    let needs_mark = is_number || ["true", "false"].contains(&&*lower);
    let safe = inert(text);
    if needs_mark && !safe.starts_with('\'') { format!("'{safe}") } else { safe }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn marks_come_off_exactly() {
        for chars in std::iter::repeat_n("'=, 7a".chars(), 4).multi_cartesian_product() {
            let text = String::from_iter(chars);
            assert_eq!(without_marks(&as_text(&text)), text);
        }
    }

    #[test]
    fn what_a_spreadsheet_would_change_gets_one_apostrophe() {
        for text in [
            "=1+1",
            "+14155550100",
            "@a",
            "007",
            "4111111111111111",
            "1e5",
            "5/31",
            "Mar-1",
            "TRUE",
            "'a",
        ] {
            assert_eq!(as_text(text), format!("'{text}"));
        }
        for text in ["", "tok1", "Mary", "/pci/", r#"{"a":1}"#, "2031-05-01T08:00:00Z"] {
            assert_eq!(as_text(text), text);
        }
    }
}
