//! Makes a token of each cell. Its event's id is a hash, so a second run stores nothing and gets the same ids.

use std::str::FromStr;

use anyhow::Result;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Hole, Record, Rewritten, Source, Values};
use crate::client::Client;
use crate::domain::TokenType;
use crate::domain::data::{self, Checksums};
use crate::domain::json::Json;
use crate::domain::text::normalized;
use crate::protocol::published::EventResult;
use crate::transfer::import::{cells, token_types};
use crate::transfer::upload::{EventRow, RowPlace, ServerSink};

/// It keeps these tokens from sharing an id with any that a program has made.
const JOINABLE_SCOPE: &str = "joinable";
const ERASED: &str = "an earlier run made a token of this cell, and that has been erased";

#[derive(Clone)]
pub struct Column {
    pub name: String,
    kind: TokenType,
    pub is_joinable: bool,
}

pub struct Tokenize {
    pub columns: Vec<Column>,
    pub has_objects: bool,
    pub collection: Option<String>,
}

impl FromStr for Column {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, kind) =
            text.rsplit_once('=').ok_or("must be NAME=TYPE, as in ssn=social_security_number")?;
        match token_types::parse(kind)? {
            TokenType::Bank => Err("a bank account takes two columns; use us_bank_account_number and us_bank_routing_number".into()),
            kind => Ok(Self { name: name.to_owned(), kind, is_joinable: false }),
        }
    }
}

impl Tokenize {
    pub async fn run(
        self,
        client: &Client,
        source: Source,
        print: impl FnMut(&str) -> Result<()>,
    ) -> Result<Rewritten> {
        let values = Values::default();
        let keep = |cell: &EventRow<u64>, result: &EventResult| {
            let id = result.token_id.as_ref().map(Json::of).transpose()?;
            values.borrow_mut().insert(cell.note, id.ok_or(ERASED));
            Ok(())
        };
        let ask =
            move |place: &RowPlace, record: &Record, hole: &Hole| self.event(place, record, hole);
        source.rewrite(ask, (ServerSink::new(client, keep), &values), false, print).await
    }

    fn event(&self, place: &RowPlace, record: &Record, hole: &Hole) -> Result<String, String> {
        let (column, object_id) = (&self.columns[hole.column], self.object_id(hole)?);
        let data = column.data(hole)?;
        let mut token =
            json!({"type": column.kind, "object_id": object_id, "collection": self.collection});
        token.as_object_mut().into_iter().for_each(|members| members.retain(|_, it| !it.is_null()));
        let cell = match column.is_joinable {
            true => {
                (token["strategy"], token["scope"]) = ("pci".into(), JOINABLE_SCOPE.into());
                Value::Null
            }
            false if self.has_objects => json!([column.name]),
            // Equal cells must not get one id, and the rest of the row tells one file's line from another's.
            false => json!([column.name, hole.at, place.to_string(), record.text]),
        };
        let (token, data) = (token.to_string(), data.text());
        let id = hex::encode(Sha256::digest(format!("tokenize {cell} {token} {data}")));
        Ok(format!(
            r#"{{"id":"import-{id}","type":"token.created","token":{{"data":{data},{}}}"#,
            &token[1..]
        ))
    }

    fn object_id<'r>(&self, hole: &'r Hole) -> Result<Option<&'r str>, String> {
        match hole.key.as_ref().filter(|cell| !cell.is_empty()) {
            Some(cell) => match cell.damage {
                Some(cause) => Err(format!("the row's object id {cause}")),
                None => cells::undamaged(cells::unwrapped(&cell.text))
                    .map(Some)
                    .map_err(|cause| format!("the row's object id: {cause}")),
            },
            None if self.has_objects => {
                Err("the row has no object id, so no erasure would find its token".into())
            }
            None => Ok(None),
        }
    }
}

impl Column {
    /// It is checked here too, so that a bad cell leaves no tokens of the rest of its row.
    fn data(&self, Hole { cell, json, .. }: &Hole) -> Result<Json, String> {
        use TokenType::*;
        cell.damage.map_or(Ok(()), Err)?;
        let text = cells::unwrapped(&cell.text);
        let data: Value = match self.kind {
            Token if let Some(json) = json => return Ok(json.clone()),
            Token if self.is_joinable => normalized(cells::verbatim(cell)).into(),
            Token => cells::verbatim(cell).into(),
            Card | NetworkToken => json!({"number": cells::card_number(text)?}),
            GiftCard => json!({"number": cells::account_number(text)?}),
            CardNumber => cells::card_number(text)?.into(),
            SocialSecurityNumber | EmployerIdNumber if self.is_joinable => {
                self.with_dashes(&cells::account_number(text)?).into()
            }
            SocialSecurityNumber | EmployerIdNumber => cells::tax_id(text)?.into(),
            Iban => cells::iban(text)?.into(),
            PhoneNumber => cells::phone_number(text)?.into(),
            Email if self.is_joinable => normalized(&text.to_lowercase()).into(),
            Email => text.into(),
            _ => cells::account_number(text)?.into(),
        };
        data::validate(self.kind, data, Checksums::Verify)
            .map(|data| Json::new(&data))
            .map_err(|error| error.to_string())
    }

    fn with_dashes(&self, digits: &str) -> String {
        match (self.kind, digits.len()) {
            (TokenType::SocialSecurityNumber, 9) => {
                format!("{}-{}-{}", &digits[..3], &digits[3..5], &digits[5..])
            }
            (_, 9) => format!("{}-{}", &digits[..2], &digits[2..]),
            _ => digits.to_owned(),
        }
    }
}
