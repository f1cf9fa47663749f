//! Splits an expression into text and outputs.

use super::ExpressionError;

#[derive(Debug, PartialEq)]
pub enum Piece<'a> {
    Text(&'a str),
    /// What stands between `{{` and `}}`.
    Output(&'a str),
}

pub fn split(source: &str) -> Result<Vec<Piece<'_>>, ExpressionError> {
    let mut pieces = Vec::new();
    let mut rest = source;
    while let Some((mut text, opened)) = rest.split_once("{{") {
        let offset = source.len() - opened.len() - 2;
        let (end, _) = unquoted(opened)
            .find(|(at, _)| opened[*at..].starts_with("}}"))
            .ok_or(ExpressionError::Unclosed { offset })?;
        let mut chain = &opened[..end];
        rest = &opened[end + 2..];
        // `{{-` and `-}}` swallow the white space beside them.
        if let Some(trimmed) = chain.strip_prefix('-') {
            (chain, text) = (trimmed, text.trim_end());
        }
        if let Some(trimmed) = chain.strip_suffix('-') {
            (chain, rest) = (trimmed, rest.trim_start());
        }
        pieces.extend([Piece::Text(text), Piece::Output(chain.trim())]);
    }
    pieces.push(Piece::Text(rest));
    pieces.retain(|piece| *piece != Piece::Text(""));
    Ok(pieces)
}

/// The characters outside string literals, with their offsets.
pub fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut quote = None;
    text.char_indices().filter(move |&(_, c)| {
        let outside = quote.is_none();
        match quote {
            None if c == '\'' || c == '"' => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        outside
    })
}
