//! Random Lucene queries, each with its answer from a scan of the model.

use std::fmt::Display;

use rand::prelude::*;

use super::definitions::Definition;
use super::model::*;
use super::time;

pub struct Queries<'a> {
    pub model: &'a Model,
    /// Those that can be searched, with their names.
    pub indexes: &'a [(&'static str, Definition)],
    /// The ids of the producers.
    pub producers: &'a [String],
    /// Fingerprints are keyed, so only the vault can tell that of a token id.
    pub fingerprint: &'a dyn Fn(&str) -> String,
}

/// The text, and for each of the model's tokens whether it matches.
type Answered = (String, Vec<bool>);

impl<'a> Queries<'a> {
    /// A query, and the tokens that it matches, active or not, newest first.
    pub fn random(&self, rng: &mut StdRng) -> (String, Vec<&'a Token>) {
        let depth = rng.random_range(0..4);
        let (text, hits) = self.tree(rng, depth);
        let found = self.model.tokens.iter().zip(hits).filter(|(_, hit)| *hit);
        (text, found.map(|(token, _)| token).rev().collect())
    }

    fn tree(&self, rng: &mut StdRng, depth: u32) -> Answered {
        if depth == 0 {
            return self.term(rng);
        }
        let other_depth = rng.random_range(0..depth);
        let ((a, left), (b, right)) = (self.tree(rng, depth - 1), self.tree(rng, other_depth));
        let (text, join): (_, fn(bool, bool) -> bool) = match rng.random_range(0..5) {
            0 => (format!("({a} AND {b})"), |a, b| a && b),
            1 => (format!("({a} OR {b})"), |a, b| a || b),
            2 => (format!("({a} -{b})"), |a, b| a && !b),
            3 => (format!("(NOT {a} OR {b})"), |a, b| !a || b),
            _ => (format!("(NOT {a} AND NOT {b})"), |a, b| !a && !b),
        };
        (text, left.into_iter().zip(right).map(|(a, b)| join(a, b)).collect())
    }

    fn term(&self, rng: &mut StdRng) -> Answered {
        let model = self.model;
        let scan = |text: String, test: &dyn Fn(&Token) -> bool| {
            (text, model.tokens.iter().map(test).collect())
        };
        let of_record = |text, test: &dyn Fn(&Record) -> bool| {
            scan(text, &|token| token.records.iter().any(test))
        };
        let sample = model.tokens.choose(rng).unwrap();
        let (Secret { kind, pick }, last4) = (sample.secret, sample.secret.last4());
        let (word, key, container) = (one(rng, &WORDS), one(rng, &KEYS), one(rng, &CONTAINERS));
        let (collection, object) = (one(rng, &COLLECTIONS), one(rng, &OBJECTS));
        let is_word = |other: &str| other.to_lowercase() == word.to_lowercase();
        let by = rng.random_range(0..self.producers.len());
        let mut instant = || rng.random_range(-20..model.now + 40);
        let ends = [instant(), instant()];
        let (times, in_times) = range(rng, ends, time);
        if let Some((name, index)) = self.indexes.choose(rng).filter(|_| rng.random_bool(0.3)) {
            let (value, finds) = index.search(rng, sample.secret.ssn());
            return scan(format!("data.{name}:{value}"), &finds);
        }
        match rng.random_range(0..22) {
            20 => scan(format!("number:{}", NUMBERS[pick].0), &|token| {
                KINDS[..3].contains(&token.secret.kind) && token.secret.pick == pick
            }),
            21 => scan(format!("number:\"123 45 {last4}\""), &|token| {
                token.secret.kind == "social_security_number" && token.secret.last4() == last4
            }),
            0 => scan(format!("id:{}", sample.id), &|token| token.id == sample.id),
            1 => scan(format!("type:{kind}"), &|token| token.secret.kind == kind),
            2 => scan(format!("fingerprint:\"{}\"", (self.fingerprint)(&sample.id)), &|token| {
                token.secret.kind == kind && token.secret.data() == sample.secret.data()
            }),
            3 => {
                scan(format!("created_by:{}", self.producers[by]), &|token| token.created.by == by)
            }
            4 => scan(format!("modified_by:{}", self.producers[by]), &|token| {
                token.modified.is_some_and(|stamp| stamp.by == by)
            }),
            5 => of_record(format!("tag:{word}"), &|record| record.tags.contains(word)),
            6 => of_record(format!("object_id:{object}"), &|record| record.object == Some(object)),
            7 => of_record(format!("collection:{collection}"), &|of| of.collection == collection),
            8 => of_record(format!("subtenant:{key}"), &|record| record.subtenant == Some(key)),
            9 => scan(format!("last4:{last4}"), &|token| {
                token.secret.kind != "token" && token.secret.last4() == last4
            }),
            10 => scan(format!("brand:{}", NUMBERS[pick].1), &|token| {
                token.secret.kind == "card" && NUMBERS[token.secret.pick].1 == NUMBERS[pick].1
            }),
            11 if rng.random() => scan(format!("data:{}", word.to_uppercase()), &|token| {
                token.secret.kind == "token" && is_word(WORDS[token.secret.pick])
            }),
            11 => {
                let ssn = sample.secret.ssn();
                let form = one(rng, &[&ssn, &ssn.replace('-', ""), last4]).to_owned();
                scan(format!("data:{form}"), &|token| {
                    token.secret.kind == "social_security_number" && token.secret.ssn() == ssn
                })
            }
            12 => scan(format!("metadata.{key}:{word}"), &|token| {
                token.metadata.get(key).is_some_and(|value| is_word(value))
            }),
            13 => {
                scan(format!("container:\"{container}\""), &|of| of.containers.contains(container))
            }
            14 => {
                let prefix = &container[..rng.random_range(1..=container.len())];
                scan(format!("container:\"{prefix}*\""), &|token| {
                    token.containers.iter().any(|path| path.starts_with(prefix))
                })
            }
            15 => {
                let status = one(rng, &["active", "archived"]);
                scan(format!("status:{status}"), &|token| {
                    (model.expiry(token) > model.now) == (status == "active")
                })
            }
            16 => scan(format!("created_at:{times}"), &|token| in_times(token.created.at)),
            17 => scan(format!("modified_at:{times}"), &|token| {
                token.modified.is_some_and(|stamp| in_times(stamp.at))
            }),
            18 => scan(format!("expires_at:{times}"), &|token| {
                model.expiry(token) != NEVER && in_times(model.expiry(token))
            }),
            _ => {
                let ends = [one(rng, &CARD_EXPIRIES), one(rng, &CARD_EXPIRIES)];
                let (months, holds) =
                    range(rng, ends, |(year, month)| format!("{year}-{month:02}"));
                scan(format!("card_expiry:{months}"), &|token| {
                    token.secret.kind == "card" && holds(CARD_EXPIRIES[token.secret.pick])
                })
            }
        }
    }
}

/// Each end is inclusive, exclusive or open.
fn range<T: Copy + Ord, S: Display, F: Fn(T) -> S>(
    rng: &mut StdRng,
    mut ends: [T; 2],
    show: F,
) -> (String, impl Fn(T) -> bool + use<T, S, F>) {
    ends.sort();
    let [low, high] = ends.map(|end| rng.random_bool(0.8).then_some(end));
    let (open, close) = (one(rng, &['[', '{']), one(rng, &[']', '}']));
    let [from, to] = [low, high].map(|end| end.map_or("*".to_owned(), |end| show(end).to_string()));
    let holds = move |value| {
        low.is_none_or(|low| value > low || (value == low && open == '['))
            && high.is_none_or(|high| value < high || (value == high && close == ']'))
    };
    (format!("{open}{from} TO {to}{close}"), holds)
}
