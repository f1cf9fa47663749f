//! The grammar of the Lucene subset, with a function per rule.
//!
//! ```text
//! or       = and (("OR" | "||") and)*
//! and      = unary (("AND" | "&&") unary | negation)*
//! unary    = negation | group | term
//! negation = ("NOT" | "!" | "-") unary
//! group    = "(" or ")"
//! term     = field ":" (group | value)      in a field's group: value
//! value    = range | ("<" | "<=" | ">" | ">=")? (quoted | word)
//! ```

use combine::error::StreamError;
use combine::parser::char::{char, spaces, string};
use combine::stream::position::{self, IndexPositioner};
use combine::stream::{StreamErrorFor, easy};
use combine::{
    EasyParser, Parser, Stream, any, attempt, choice, eof, look_ahead, many, many1,
    not_followed_by, one_of, position as here, satisfy,
};

use super::fields::{self, Bound, Located, Operand};
use super::word::{Character, Word};
use super::{Query, QueryError};
use crate::domain::limits::LABEL_CHARS_MAX;

pub(super) const QUERY_BYTES_MAX: usize = 16 << 10;
pub const QUERY_TERMS_MAX: usize = 1_024;
/// Parsing recurses once per level, so unbounded nesting would overflow the stack.
const QUERY_DEPTH_MAX: usize = 32;
/// Each value of a group gets a copy of its field's name, and no token has a longer one.
const GROUP_FIELD_CHARS_MAX: usize = "metadata.".len() + LABEL_CHARS_MAX;

/// A query's characters, with or without the means to explain an error.
trait QueryText: Stream<Token = char, Position = usize> {}
impl<I: Stream<Token = char, Position = usize>> QueryText for I {}

/// A query whose fields and values are not yet interpreted.
enum Syntax {
    /// A field with one value, or with a group of them.
    Field(Located, Box<Syntax>),
    Value(Value),
    Grouped(Value),
    And(Vec<Syntax>),
    Or(Vec<Syntax>),
    Not(Box<Syntax>),
}

enum Value {
    Word(Word),
    Quoted(Located),
    Range(Bound, Bound),
    /// The sign, and what follows it.
    Comparison(String, Located),
}

/// Where a rule stands.
#[derive(Clone, Copy, Default)]
struct Level {
    depth: usize,
    is_in_field: bool,
}

/// A blank query matches everything.
pub fn parse(text: &str) -> Result<Query, QueryError> {
    if text.len() > QUERY_BYTES_MAX {
        let position = text.char_indices().take_while(|(at, _)| *at < QUERY_BYTES_MAX).count();
        return Err(QueryError {
            position,
            expected: "the end: a query may have 16 KiB at most".into(),
        });
    }
    if text.trim().is_empty() {
        return Ok(Query::ALL);
    }
    let input = || position::Stream::with_positioner(text, IndexPositioner::new());
    // Describing errors allocates at every alternative, so it is done only to explain a failure.
    let parsed = whole().parse(input()).map(|(syntax, _)| syntax);
    let parsed = parsed.or_else(|_| whole().easy_parse(input()).map(|(syntax, _)| syntax));
    interpret(parsed.map_err(|errors| explain(&errors))?, None, &mut 0)
}

fn whole<I: QueryText>() -> impl Parser<I, Output = Syntax> {
    spaces().silent().with(or(Level::default())).skip(eof().expected("AND, NOT, OR or the end"))
}

fn or<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    (and(level), many(operator("OR", "||").with(and(level))))
        .map(|(first, rest)| joined(first, rest, Syntax::Or))
}

fn and<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    let next = operator("AND", "&&").with(unary(level)).or(negation(level));
    (unary(level), many(next)).map(|(first, rest)| joined(first, rest, Syntax::And))
}

/// A function parser, which ends the recursion of types and builds each level only when it is reached.
fn unary<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    let rule = combine::parser(move |input: &mut I| {
        if level.depth > QUERY_DEPTH_MAX {
            let mut too_deep = any().and_then(|_| {
                Err(StreamErrorFor::<I>::expected_static_message("32 levels of nesting at most"))
            });
            return too_deep.parse_stream(input).into_result();
        }
        if level.is_in_field {
            let grouped = value().map(Syntax::Grouped);
            return choice((negation(level), group(level), grouped))
                .parse_stream(input)
                .into_result();
        }
        choice((negation(level), group(level), term(level))).parse_stream(input).into_result()
    });
    rule.expected(if level.is_in_field { "a value" } else { "a term such as type:card" })
}

fn negation<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    let sign = keyword("NOT").or(symbol('!').or(symbol('-'))).expected("NOT");
    sign.with(unary(level.deeper())).map(|inner| Syntax::Not(Box::new(inner)))
}

fn group<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    symbol('(')
        .with(or(level.deeper()))
        .skip(symbol(')').expected("AND, NOT, OR or a closing parenthesis"))
}

fn term<I: QueryText>(level: Level) -> impl Parser<I, Output = Syntax> {
    let name = characters(|c| is_word(c) && c != ':');
    let operand = group(Level { is_in_field: true, ..level }).or(value().map(Syntax::Value));
    (name, char(':').expected("a colon after the field name"), operand.expected("a value"))
        .map(|(name, _, operand)| Syntax::Field(name.located(), Box::new(operand)))
}

fn value<I: QueryText>() -> impl Parser<I, Output = Value> {
    let sign = choice(["<=", ">=", "<", ">"].map(|sign| attempt(string(sign))));
    let before_quote = attempt(sign.skip(look_ahead(char('"')))).silent();
    let compared = (before_quote, quoted()).map(|(sign, to)| Value::Comparison(sign.into(), to));
    let word = characters(is_word).map(|word| match word.comparison() {
        Some((sign, to)) => Value::Comparison(sign, to),
        None => Value::Word(word),
    });
    choice((range(), quoted().map(Value::Quoted), compared, word)).skip(spaces().silent())
}

fn range<I: QueryText>() -> impl Parser<I, Output = Value> {
    let bound = || {
        let word = characters(is_word).map(|word| word.located());
        quoted().or(word).expected("a bound or *").skip(spaces().silent())
    };
    let open = one_of("[{".chars()).skip(spaces().silent());
    let close = one_of("]}".chars()).silent().expected("] or } to close the range");
    (open, bound(), keyword("TO"), bound(), close).map(|(open, low, (), high, close)| {
        Value::Range(
            Bound { value: low, inclusive: open == '[' },
            Bound { value: high, inclusive: close == ']' },
        )
    })
}

fn quoted<I: QueryText>() -> impl Parser<I, Output = Located> {
    let inside = many(character(|c| c != '"'));
    (here(), char('"').with(inside).skip(char('"').expected("a closing quote")))
        .map(|(position, characters)| Word { position, characters }.located())
}

fn characters<I: QueryText>(is_allowed: fn(char) -> bool) -> impl Parser<I, Output = Word> {
    (here(), many1(character(is_allowed)))
        .map(|(position, characters)| Word { position, characters })
}

fn character<I: QueryText>(is_allowed: fn(char) -> bool) -> impl Parser<I, Output = Character> {
    let next = any().expected("a character after the backslash");
    let escaped = char('\\').with(next).map(|value| Character { value, is_escaped: true });
    escaped.or(satisfy(is_allowed).map(|value| Character { value, is_escaped: false })).silent()
}

fn operator<I: QueryText>(word: &'static str, signs: &'static str) -> impl Parser<I, Output = ()> {
    attempt(string(signs)).silent().with(spaces().silent()).or(keyword(word))
}

fn keyword<I: QueryText>(word: &'static str) -> impl Parser<I, Output = ()> {
    let rest_of_word = satisfy(|c| is_word(c) && c != '!' && c != '-' && c != '*');
    let whole = attempt(string(word).skip(not_followed_by(rest_of_word)));
    whole.silent().expected(word).with(spaces().silent())
}

fn symbol<I: QueryText>(symbol: char) -> impl Parser<I, Output = ()> {
    char(symbol).with(spaces().silent())
}

fn is_word(c: char) -> bool {
    !c.is_whitespace() && !matches!(c, '(' | ')' | '[' | ']' | '{' | '}' | '"')
}

fn joined(first: Syntax, mut rest: Vec<Syntax>, join: fn(Vec<Syntax>) -> Syntax) -> Syntax {
    if rest.is_empty() {
        return first;
    }
    rest.insert(0, first);
    join(rest)
}

/// `field` is the one to which the values in `syntax` belong.
fn interpret(
    syntax: Syntax,
    field: Option<&Located>,
    terms: &mut usize,
) -> Result<Query, QueryError> {
    let name = || field.expect("the grammar has values only after a field");
    let mut each = |parts: Vec<Syntax>| {
        parts.into_iter().map(|part| interpret(part, field, terms)).collect::<Result<_, _>>()
    };
    match syntax {
        Syntax::And(parts) => each(parts).map(Query::And),
        Syntax::Or(parts) => each(parts).map(Query::Or),
        Syntax::Not(inner) => Ok(!interpret(*inner, field, terms)?),
        Syntax::Field(name, inner) => interpret(*inner, Some(&name), terms),
        Syntax::Value(value) => interpret_term(name(), value, terms),
        Syntax::Grouped(value) => {
            if name().text.chars().count() > GROUP_FIELD_CHARS_MAX {
                return Err(name().expected("a field: this name is too long for one"));
            }
            if let Value::Word(word) = &value {
                word.check_grouped()?;
            }
            interpret_term(name(), value, terms)
        }
    }
}

fn interpret_term(name: &Located, value: Value, terms: &mut usize) -> Result<Query, QueryError> {
    if *terms == QUERY_TERMS_MAX {
        return Err(name.expected("1,024 terms at most"));
    }
    *terms += 1;
    if name.wildcard.is_some() {
        return Err(name.expected("a whole field name: write a literal * as \\*"));
    }
    let operand = match value {
        Value::Word(word) if name.text.starts_with("data.") && word.is_fuzzy() => {
            Operand::Fuzzy(word.located())
        }
        Value::Word(word) => {
            word.check_literal(&name.text)?;
            Operand::Word(word.located())
        }
        Value::Quoted(text) => Operand::Quoted(text),
        Value::Range(low, high) => Operand::Range(low, high),
        Value::Comparison(sign, to) => open_range(&sign, to)?,
    };
    fields::term(name, operand)
}

/// `>=x` is `[x TO *]`, and likewise the other three.
fn open_range(sign: &str, value: Located) -> Result<Operand, QueryError> {
    if value.text == "*" {
        return Err(value.expected("a bound to compare with"));
    }
    let star = Located { position: value.position, text: "*".into(), wildcard: Some(0) };
    let open = Bound { value: star, inclusive: true };
    let bound = Bound { value, inclusive: sign.ends_with('=') };
    Ok(if sign.starts_with('<') {
        Operand::Range(open, bound)
    } else {
        Operand::Range(bound, open)
    })
}

/// Keeps only our own descriptions: combine's "unexpected" parts quote the input.
fn explain(errors: &easy::Errors<char, &str, usize>) -> QueryError {
    // The last description is that of the rule which could not go on.
    let expected = errors.errors.iter().rev().find_map(|error| match error {
        easy::Error::Expected(easy::Info::Static(text)) => Some(*text),
        _ => None,
    });
    let expected = expected.unwrap_or("a term such as type:card").to_owned();
    QueryError { position: errors.position, expected }
}

impl Level {
    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }
}
