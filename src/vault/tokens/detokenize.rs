//! Replaces `{{ ID }}` and `{{ token: ID }}` in the strings of any JSON.

use serde_json::Value;
use serde_json::value::RawValue;

use crate::budget;
use crate::domain::application::Permission;
use crate::domain::json::{self, Json};
use crate::domain::limits::{BODY_BYTES_MAX, EVENTS_MAX};
use crate::domain::{Error, Missing, Result};
use crate::expression::{self, Piece, Scope};
use crate::vault::{Reader, Shown};

/// A short request can name one large token many times.
const REPLY_BYTES_MAX: usize = 4 * BODY_BYTES_MAX;

struct Detokenizer<'a> {
    reader: &'a Reader<'a>,
    whole_token: &'a dyn Fn(&Shown) -> Result<Json>,
    expressions: usize,
    bytes: usize,
}

impl Reader<'_> {
    /// `whole_token` gives what `token: ID` stands for, which is the door's own shape of a token.
    pub fn detokenize_json(
        &self,
        body: &[u8],
        whole_token: &dyn Fn(&Shown) -> Result<Json>,
    ) -> Result<Json> {
        self.caller.require(Permission::TokenRead)?;
        let mut detokenizer = Detokenizer { reader: self, whole_token, expressions: 0, bytes: 0 };
        json::map_strings(json::parse_outline::<&RawValue>(body)?.get(), |text| {
            detokenizer.text(text)
        })
    }
}

impl Detokenizer<'_> {
    fn text(&mut self, text: &str) -> Result<Option<Json>> {
        // Counted before the text is split, which takes more memory than the text.
        match text.matches("{{").count() {
            0 => return Ok(None),
            count if count > 2 * EVENTS_MAX => return Err(too_many()),
            _ => {}
        }
        let pieces = expression::split(text).map_err(|error| Error::invalid("", error))?;
        if let [Piece::Output(chain)] = pieces[..] {
            return self.output(chain).map(Some);
        }
        let texts = pieces.into_iter().map(|piece| match piece {
            Piece::Text(literal) => Ok(literal.to_owned()),
            Piece::Output(chain) => self.output(chain).map(|output| match output.string() {
                Some(text) => text,
                None if output == Json::null() => String::new(),
                None => output.text().to_owned(),
            }),
        });
        Json::of(&texts.collect::<Result<String>>()?).map(Some)
    }

    /// An id is no Liquid variable, so the chain is run on `data` instead.
    fn output(&mut self, chain: &str) -> Result<Json> {
        self.expressions += 1;
        if self.expressions > EVENTS_MAX {
            return Err(too_many());
        }
        let (subject, filters) = chain.split_at(chain.find('|').unwrap_or(chain.len()));
        let whole = subject.strip_prefix("token:");
        let shown = match self.reader.active_token(whole.unwrap_or(subject).trim()) {
            Err(Error::NotFound(Missing::Token)) => {
                Err(Error::invalid("", format!("expression {} names no token", self.expressions)))
            }
            found => found,
        }?;
        let mut output = match whole {
            Some(_) => (self.whole_token)(&shown)?,
            None => shown.data().cloned().unwrap_or_else(Json::null),
        };
        if !filters.is_empty() {
            budget::steps(output.text().len())?;
            let (source, input): (_, Value) =
                (format!("{{{{ data {filters} }}}}"), output.lossless_value());
            let value = expression::evaluate(&source, &Scope::new(&input, &shown.token.metadata));
            output = Json::new(&value.map_err(|error| Error::invalid("", error))?);
        }
        self.bytes += output.text().len();
        if self.bytes > REPLY_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "the reply would be over the limit of {} MiB",
                REPLY_BYTES_MAX >> 20
            )));
        }
        budget::hold(output.text().len())?;
        Ok(output)
    }
}

fn too_many() -> Error {
    Error::invalid("", format!("one call may detokenize {EVENTS_MAX} expressions at most"))
}
