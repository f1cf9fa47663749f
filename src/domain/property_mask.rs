//! How a property is shown when it is read as `NAME.mask`.

use serde_json::Value;

use super::json::{Json, Members};
use crate::expression::tail;

/// The value for a name that is read. `None` if `values` lacks it.
pub fn pick(values: &Members, name: &str) -> Option<Json> {
    let masked = || values.get(name.strip_suffix(".mask")?).map(|value| Json::new(&mask(value)));
    values.get(name).cloned().or_else(masked)
}

/// An address keeps its first letter and its domain, a long number its last four digits, and the rest nothing.
fn mask(value: &Json) -> Value {
    let stars =
        |text: &str| text.chars().map(|c| if c == '-' { c } else { '*' }).collect::<String>();
    let text = &value.string().unwrap_or_default();
    match text.rsplit_once('@') {
        _ if *value == Json::null() => Value::Null,
        Some((user, host)) => {
            let shown = user
                .chars()
                .next()
                .filter(|first| first.len_utf8() < user.len())
                .map_or(0, char::len_utf8);
            format!("{}{}@{host}", &user[..shown], stars(&user[shown..])).into()
        }
        None if text.bytes().filter(u8::is_ascii_digit).count() >= 8 => {
            let shown = tail(text, 4);
            (stars(&text[..text.len() - shown.len()]) + shown).into()
        }
        None => "****".into(),
    }
}
