//! Tells a repeated event from another one that has the same id.
//!
//! An id belongs to its application. So a receipt of the caller's own makes the event a repeat or
//! a conflict, and another's means nothing, except that a key with full sight may send a file again.

use super::check::{Checked, Command};
use super::identity::{Name, Origin};
use crate::access::Comparison;
use crate::domain::receipt::{Evidence, Receipt, Sent};
use crate::domain::token::Version;
use crate::domain::{Entity, Ordinal, Result, Token, TokenType};
use crate::index::Stored;
use crate::protocol::event::EventType;
use crate::vault::Edit;
use crate::vault::idempotency::other_content;

/// What an event did, or had done before.
pub struct Applied {
    pub ordinal: Ordinal,
    /// `None` for an object's event.
    pub token: Option<AppliedTo>,
}

pub struct AppliedTo {
    pub id: String,
    pub kind: TokenType,
    pub version: Version,
}

pub struct Repeat {
    pub token_id: Option<String>,
    pub revision: Option<u64>,
}

/// What a receipt says of the event in hand.
pub struct Verdict {
    pub sender: Sender,
    pub likeness: Likeness,
    pub revision: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sender {
    Caller,
    Unknown,
    Another,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    /// It differs in what is no secret.
    OtherOutline,
    /// Its outline fits, and nothing is left with which to compare its content.
    SameOutline,
    Compared {
        is_same: bool,
    },
}

impl Edit<'_, '_> {
    /// Refuses an event whose id the caller has used for another.
    pub fn repeat_of(&mut self, event: &Checked) -> Result<Option<Repeat>> {
        for name in &event.identity.names {
            let mut verdicts = Vec::new();
            for (ordinal, evidence) in self.transaction.receipts(&name.lookup)? {
                let is_foreign =
                    matches!(evidence, Evidence::Sent(it) if it.sender != self.caller.ordinal);
                if is_foreign && !self.may_repeat_others(event, name) {
                    continue;
                }
                let token = self.token_at(ordinal)?;
                let mut verdict = match evidence {
                    Evidence::Sent(sent) => self.judge(event, name, &sent, token.as_ref()),
                    Evidence::Bare(bare) => self.judge_bare(event, name, &bare, token.as_ref())?,
                };
                if let Ok(Command::CreateObject(sent)) = &event.command
                    && verdict.likeness == Likeness::SameOutline
                    && name.origin != Origin::File
                {
                    verdict.likeness = self.compare_object(sent, ordinal)?;
                }
                verdicts.push((verdict, token.map(|stored| stored.value)));
            }
            verdicts.sort_by_key(|(verdict, _)| verdict.sender);
            for (verdict, token) in verdicts {
                if self.is_repeat(event, name, &verdict, token.as_ref())? {
                    let token_id =
                        event.token_id.clone().or_else(|| self.id_made_for(event, token));
                    return Ok(Some(Repeat { token_id, revision: verdict.revision }));
                }
            }
        }
        Ok(None)
    }

    pub fn keep_receipts(&mut self, event: &Checked, applied: &Applied) -> Result<()> {
        let (token, sender) = (applied.token.as_ref(), self.caller.ordinal);
        let content = event.identity.content.zip(token);
        let content = content.map(|(sent, to)| sent.salted(&to.version.salt, to.kind));
        let revision = token.map_or(0, |token| token.version.revision);
        event.identity.names.iter().try_for_each(|Name { lookup, outline, .. }| {
            let sent =
                Sent { sender, outline: *outline, content: content.unwrap_or_default(), revision };
            let receipt = Receipt { digest: lookup.term.digest, evidence: Evidence::Sent(sent) };
            self.transaction.add_receipt(applied.ordinal, receipt)
        })
    }

    /// Two producers can send equal updates under equal ids, and each must count. So this is only
    /// for a file's own ids, and for a create that would else be refused because its token exists.
    fn may_repeat_others(&self, event: &Checked, name: &Name) -> bool {
        let is_named_create = event.kind == EventType::TokenCreated && event.token_id.is_some();
        (name.origin == Origin::File || (name.origin == Origin::Producer && is_named_create))
            && self.caller.has_full_sight()
    }

    fn judge(
        &self,
        event: &Checked,
        name: &Name,
        sent: &Sent,
        token: Option<&Stored<Token>>,
    ) -> Verdict {
        let salt = token.and_then(|stored| {
            let version = stored.value.version.filter(|it| it.erased_through < sent.revision)?;
            Some((version.salt, stored.value.kind))
        });
        let likeness = match event.identity.content.zip(salt) {
            _ if sent.outline != name.outline => Likeness::OtherOutline,
            Some((content, (salt, kind))) => {
                Likeness::Compared { is_same: content.salted(&salt, kind) == sent.content }
            }
            None => Likeness::SameOutline,
        };
        let sender =
            if sent.sender == self.caller.ordinal { Sender::Caller } else { Sender::Another };
        Verdict { sender, likeness, revision: Some(sent.revision).filter(|it| *it > 0) }
    }

    fn is_repeat(
        &self,
        event: &Checked,
        name: &Name,
        verdict: &Verdict,
        token: Option<&Token>,
    ) -> Result<bool> {
        let is_hidden = || token.is_some_and(|token| !self.caller.sees_in_plain(token, self.now()));
        let is_same = match verdict.likeness {
            Likeness::OtherOutline => false,
            Likeness::SameOutline => {
                verdict.sender != Sender::Another || name.origin == Origin::File
            }
            Likeness::Compared { is_same } if verdict.sender == Sender::Caller && is_hidden() => {
                let (subject, sent) = (name.lookup.term.digest, event.identity.content);
                self.caller.confirms(self.misses, Comparison { subject, sent, is_same })
            }
            Likeness::Compared { is_same } => is_same,
        };
        match verdict.sender {
            Sender::Caller if !is_same => Err(other_content(name.field())),
            Sender::Caller | Sender::Unknown => Ok(is_same),
            Sender::Another => Ok(is_same && self.may_repeat_others(event, name)),
        }
    }

    fn token_at(&self, ordinal: Ordinal) -> Result<Option<Stored<Token>>> {
        let Some(stored) = self.transaction.get::<Entity>(ordinal)? else { return Ok(None) };
        let place = stored.with(());
        Ok(Token::try_from(stored.value).ok().map(|token| place.with(token)))
    }

    /// A producer that lost the first reply still needs the id that we made.
    fn id_made_for(&self, event: &Checked, token: Option<Token>) -> Option<String> {
        let is_create = event.kind == EventType::TokenCreated;
        token.filter(|it| is_create && self.caller.check_creatable(it).is_ok()).map(|it| it.id)
    }
}

impl From<Stored<Token>> for Applied {
    fn from(Stored { ordinal, value, .. }: Stored<Token>) -> Self {
        let version = value.version.expect("a token gets its version when it is stored");
        Self { ordinal, token: Some(AppliedTo { id: value.id, kind: value.kind, version }) }
    }
}
