//! The grammar of the Lucene subset, with a function per rule.
//!
//! ```text
//! or    = and ("OR" and)*
//! and   = unary ("AND" unary | negation)*
//! unary = negation | "(" or ")" | term
//! negation = ("NOT" | "!" | "-") unary
//! term  = field ":" (range | quoted | word)
//! ```

use combine::error::StreamError;
use combine::parser::char::{char, spaces, string};
use combine::stream::position::{self, IndexPositioner};
use combine::stream::{StreamErrorFor, easy};
use combine::{
    EasyParser, Parser, Stream, any, attempt, choice, eof, many, many1, not_followed_by, one_of,
    position as here, satisfy,
};

use super::fields::{self, Bound, Located, Operand};
use super::{Query, QueryError};

const QUERY_BYTES_MAX: usize = 16 << 10;
pub const QUERY_TERMS_MAX: usize = 1_024;
/// Parsing recurses once per level, so unbounded nesting would overflow the stack.
const QUERY_DEPTH_MAX: usize = 32;

/// A query's characters, with or without the means to explain an error.
trait Text: Stream<Token = char, Position = usize> {}
impl<I: Stream<Token = char, Position = usize>> Text for I {}

/// A query whose fields and values are not yet interpreted.
enum Syntax {
    Term(Located, Operand),
    And(Vec<Syntax>),
    Or(Vec<Syntax>),
    Not(Box<Syntax>),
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
    interpret(parsed.map_err(|errors| explain(&errors))?, &mut 0)
}

fn whole<I: Text>() -> impl Parser<I, Output = Syntax> {
    spaces().silent().with(or(0)).skip(eof().expected("AND, NOT, OR or the end"))
}

fn or<I: Text>(depth: usize) -> impl Parser<I, Output = Syntax> {
    (and(depth), many(keyword("OR").with(and(depth))))
        .map(|(first, rest)| joined(first, rest, Syntax::Or))
}

fn and<I: Text>(depth: usize) -> impl Parser<I, Output = Syntax> {
    let next = keyword("AND").with(unary(depth)).or(negation(depth));
    (unary(depth), many(next)).map(|(first, rest)| joined(first, rest, Syntax::And))
}

/// A function parser, which ends the recursion of types and builds each level only when it is reached.
fn unary<I: Text>(depth: usize) -> impl Parser<I, Output = Syntax> {
    let rule = combine::parser(move |input: &mut I| {
        if depth > QUERY_DEPTH_MAX {
            let mut too_deep = any().and_then(|_| {
                Err(StreamErrorFor::<I>::expected_static_message("32 levels of nesting at most"))
            });
            return too_deep.parse_stream(input).into_result();
        }
        choice((negation(depth), group(depth), term())).parse_stream(input).into_result()
    });
    rule.expected("a term such as type:card")
}

fn negation<I: Text>(depth: usize) -> impl Parser<I, Output = Syntax> {
    let sign = keyword("NOT").or(symbol('!').or(symbol('-'))).expected("NOT");
    sign.with(unary(depth + 1)).map(|inner| Syntax::Not(Box::new(inner)))
}

fn group<I: Text>(depth: usize) -> impl Parser<I, Output = Syntax> {
    symbol('(')
        .with(or(depth + 1))
        .skip(symbol(')').expected("AND, NOT, OR or a closing parenthesis"))
}

fn term<I: Text>() -> impl Parser<I, Output = Syntax> {
    let name = located(many1(
        escaped().or(satisfy(|c| is_word(c) && c != ':').map(Character::plain)).silent(),
    ));
    let value = located(quoted()).map(Operand::Quoted).or(located(word()).map(Operand::Word));
    let operand = range().or(value).expected("a value");
    (name, char(':').expected("a colon after the field name"), operand, spaces().silent())
        .map(|(name, _, operand, ())| Syntax::Term(name, operand))
}

fn range<I: Text>() -> impl Parser<I, Output = Operand> {
    let bound = || located(quoted().or(word())).expected("a bound or *").skip(spaces().silent());
    let open = one_of("[{".chars()).skip(spaces().silent());
    let close = one_of("]}".chars()).silent().expected("] or } to close the range");
    (open, bound(), keyword("TO"), bound(), close).map(|(open, low, (), high, close)| {
        Operand::Range(
            Bound { value: low, inclusive: open == '[' },
            Bound { value: high, inclusive: close == ']' },
        )
    })
}

fn quoted<I: Text>() -> impl Parser<I, Output = Vec<Character>> {
    let inside = many(escaped().or(satisfy(|c| c != '"').map(Character::plain)).silent());
    char('"').with(inside).skip(char('"').expected("a closing quote"))
}

fn word<I: Text>() -> impl Parser<I, Output = Vec<Character>> {
    many1(escaped().or(satisfy(is_word).map(Character::plain)).silent())
}

fn escaped<I: Text>() -> impl Parser<I, Output = Character> {
    let next = any().expected("a character after the backslash");
    char('\\').with(next).map(|value| Character { value, is_wildcard: false })
}

fn keyword<I: Text>(word: &'static str) -> impl Parser<I, Output = ()> {
    let rest_of_word = satisfy(|c| is_word(c) && c != '!' && c != '-' && c != '*');
    let whole = attempt(string(word).skip(not_followed_by(rest_of_word)));
    whole.silent().expected(word).with(spaces().silent())
}

fn symbol<I: Text>(symbol: char) -> impl Parser<I, Output = ()> {
    char(symbol).with(spaces().silent())
}

fn located<I: Text>(
    text: impl Parser<I, Output = Vec<Character>>,
) -> impl Parser<I, Output = Located> {
    (here(), text).map(|(position, characters): (usize, Vec<Character>)| Located {
        position,
        text: characters.iter().map(|character| character.value).collect(),
        wildcard: characters.iter().position(|character| character.is_wildcard),
    })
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

fn interpret(syntax: Syntax, terms: &mut usize) -> Result<Query, QueryError> {
    let mut each = |parts: Vec<Syntax>| {
        parts.into_iter().map(|part| interpret(part, terms)).collect::<Result<_, _>>()
    };
    match syntax {
        Syntax::And(parts) => each(parts).map(Query::And),
        Syntax::Or(parts) => each(parts).map(Query::Or),
        Syntax::Not(inner) => Ok(!interpret(*inner, terms)?),
        Syntax::Term(name, _) if *terms == QUERY_TERMS_MAX => {
            Err(name.expected("1,024 terms at most"))
        }
        Syntax::Term(name, operand) => {
            *terms += 1;
            fields::term(&name, operand)
        }
    }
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

/// A character of a value. Only a `*` without a backslash is a wildcard.
struct Character {
    value: char,
    is_wildcard: bool,
}

impl Character {
    fn plain(value: char) -> Self {
        Self { value, is_wildcard: value == '*' }
    }
}
