//! One value of a row, from any kind of file.

#[derive(Clone, Default)]
pub struct Cell {
    /// Without blanks around it.
    pub text: String,
    /// Exactly as written, if the file marks where the value starts and ends, as quotes do.
    pub verbatim: Option<String>,
    /// The text with the blanks around it, if it had any.
    pub padded: Option<String>,
    /// Why the text may not be what was once entered.
    pub damage: Option<&'static str>,
}

impl Cell {
    pub fn plain(text: &str) -> Self {
        let trimmed = text.trim_matches(is_blank);
        let padded = (trimmed.len() < text.len()).then(|| text.to_owned());
        Self { text: trimmed.to_owned(), padded, ..Self::default() }
    }

    pub fn quoted(text: String) -> Self {
        let cell = Self::plain(&text);
        Self { verbatim: Some(text), ..cell }
    }

    pub fn damaged(text: &str, cause: &'static str) -> Self {
        Self { damage: Some(cause), ..Self::plain(text) }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty() && self.damage.is_none()
    }
}

/// White space, and the invisible marks that pasting, joining files and old tools leave.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(
            c,
            '\0' | '\u{1a}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        )
}
