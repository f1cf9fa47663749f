//! Random index definitions, and what a scan of the model finds in each.

use rand::prelude::*;
use serde_json::{Value, json};

use super::model::{CONTAINERS, KINDS, Token, WORDS, one};

pub const NAMES: [&str; 3] = ["a", "b", "c"];
const EXPRESSIONS: [&str; 4] = [
    "{{ metadata.plan }}",
    "{{ metadata.plan }} {{ metadata.team }}",
    "{{ metadata.plan | append: ',' | append: metadata.team | split: ',' }}",
    "{{ data }}",
];

#[derive(Clone, Copy)]
pub struct Definition {
    /// A place in `EXPRESSIONS`.
    expression: usize,
    matching: &'static str,
    kind: Option<&'static str>,
    container: Option<&'static str>,
}

impl Definition {
    pub fn random(rng: &mut StdRng) -> Self {
        let (expression, matching) =
            (rng.random_range(0..4), one(rng, &["exact", "words", "prefix"]));
        let kind = rng.random_bool(0.3).then(|| one(rng, &KINDS));
        // The words of an SSN would be refused.
        let kind = kind.filter(|kind| expression < 3 || *kind != "social_security_number");
        Self {
            expression,
            matching,
            kind,
            container: rng.random_bool(0.3).then(|| one(rng, &CONTAINERS)),
        }
    }

    pub fn fields(self) -> Value {
        json!({
            "expression": EXPRESSIONS[self.expression], "match": self.matching,
            "type": self.kind, "container": self.container,
        })
    }

    pub fn fails_on(self, token: &Token) -> bool {
        self.texts(token).is_none()
    }

    /// A value to search for, and whether it finds a token.
    pub fn search(
        self,
        rng: &mut StdRng,
        ssn: String,
    ) -> (String, impl Fn(&Token) -> bool + use<>) {
        let words: Vec<_> = (0..rng.random_range(1..3)).map(|_| one(rng, &WORDS)).collect();
        let value = match self.matching {
            _ if self.expression == 3 && rng.random() => ssn,
            "prefix" if rng.random() => {
                one(rng, &["gol*", "GOLD*", "zoe*", "gold zoë*", "old*"]).into()
            }
            _ => words.join(" ").to_uppercase(),
        };
        let asked = value.to_lowercase();
        let finds = move |token: &Token| {
            let texts = self.texts(token).unwrap_or_default();
            if self.matching == "exact" {
                return texts.iter().any(|text| text.to_lowercase() == asked);
            }
            let stored = texts.join(" ").to_lowercase().replace('ë', "e");
            asked.replace('ë', "e").split(' ').all(|word| {
                let start = word.strip_suffix('*');
                stored.split(' ').any(|it| start.map_or(it == word, |start| it.starts_with(start)))
            })
        };
        (value, finds)
    }

    /// `None` if the expression gives an object.
    fn texts(self, token: &Token) -> Option<Vec<String>> {
        let is_below = |top| token.containers.iter().any(|path| path.starts_with(top));
        if self.kind.is_some_and(|kind| kind != token.secret.kind)
            || !self.container.is_none_or(is_below)
        {
            return Some(Vec::new());
        }
        let [plan, team] = ["plan", "team"].map(|key| *token.metadata.get(key).unwrap_or(&""));
        Some(match (self.expression, token.secret.kind) {
            (0, _) => vec![plan.into()],
            (1, _) => vec![format!("{plan} {team}")],
            (2, _) => vec![plan.into(), team.into()],
            // Nothing is left of these without their number.
            (_, "gift_card" | "social_security_number") if self.matching != "exact" => Vec::new(),
            _ => vec![token.secret.data().as_str()?.to_owned()],
        })
    }
}
