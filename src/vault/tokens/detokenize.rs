//! Replaces `{{ ID }}` and `{{ token: ID }}` in the strings of any JSON.

use serde_json::Value;

use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::{BODY_BYTES_MAX, EVENTS_MAX};
use crate::domain::{Error, Missing, Result};
use crate::expression::{self, Piece, Scope, map_strings, text_of};
use crate::vault::{Reader, Shown};

/// A short request can name one large token many times.
const REPLY_BYTES_MAX: usize = 4 * BODY_BYTES_MAX;

struct Detokenizer<'a> {
    reader: &'a Reader<'a>,
    whole_token: &'a dyn Fn(&Shown) -> Value,
    expressions: usize,
    bytes: usize,
}

impl Reader<'_> {
    /// `whole_token` gives what `token: ID` stands for, which is the door's own shape of a token.
    pub fn detokenize_json(
        &self,
        json: Result<Value>,
        whole_token: &dyn Fn(&Shown) -> Value,
    ) -> Result<Value> {
        self.caller.require(Permission::TokenRead)?;
        let mut detokenizer = Detokenizer { reader: self, whole_token, expressions: 0, bytes: 0 };
        map_strings(&json?, &mut |text| detokenizer.text(text))
    }
}

impl Detokenizer<'_> {
    fn text(&mut self, text: &str) -> Result<Value> {
        let pieces = expression::split(text).map_err(|error| Error::invalid("", error))?;
        if let [Piece::Output(chain)] = pieces[..] {
            return self.output(chain);
        }
        let texts = pieces.into_iter().map(|piece| match piece {
            Piece::Text(literal) => Ok(literal.to_owned()),
            Piece::Output(chain) => Ok(text_of(&self.output(chain)?).into_owned()),
        });
        texts.collect::<Result<String>>().map(Value::String)
    }

    /// An id is no Liquid variable, so the chain is run on `data` instead.
    fn output(&mut self, chain: &str) -> Result<Value> {
        self.expressions += 1;
        if self.expressions > EVENTS_MAX {
            return Err(Error::invalid(
                "",
                format!("one call may detokenize {EVENTS_MAX} expressions at most"),
            ));
        }
        let (subject, filters) = chain.split_at(chain.find('|').unwrap_or(chain.len()));
        let whole = subject.strip_prefix("token:");
        let shown = match self.reader.active_token(whole.unwrap_or(subject).trim()) {
            Err(Error::NotFound(Missing::Token)) => {
                Err(Error::invalid("", format!("expression {} names no token", self.expressions)))
            }
            found => found,
        }?;
        let input = match whole {
            Some(_) => (self.whole_token)(&shown),
            None => shown.data().map(Json::value).unwrap_or_default(),
        };
        let value = match filters {
            "" => input,
            _ => {
                let (source, scope) = (
                    format!("{{{{ data {filters} }}}}"),
                    Scope::new(&input, &shown.token.metadata),
                );
                expression::evaluate(&source, &scope).map_err(|error| Error::invalid("", error))?
            }
        };
        self.bytes += text_of(&value).len();
        if self.bytes > REPLY_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "the reply would be over the limit of {} MiB",
                REPLY_BYTES_MAX >> 20
            )));
        }
        Ok(value)
    }
}
