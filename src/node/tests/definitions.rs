//! Random index definitions, and what a scan of the model finds in each.

use rand::prelude::*;
use serde_json::{Value, json};

use super::model::{CONTAINERS, KINDS, Token, WORDS, one};

pub const NAMES: [&str; 3] = ["a", "b", "c"];
const EXPRESSIONS: [&str; 5] = [
    "{{ metadata.plan }}",
    "{{ metadata.plan }} {{ metadata.team }}",
    "{{ metadata.plan | append: ',' | append: metadata.team | split: ',' }}",
    "{{ data }}",
    "{{ metadata.plan | append: metadata.team | size | minus: 5 }}",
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
        let matching = one(rng, &["exact", "words", "prefix", "fuzzy", "range"]);
        let expression = if matching == "range" { 4 } else { rng.random_range(0..4) };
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

    /// A value as a query has it, and whether it finds a token.
    pub fn search(
        self,
        rng: &mut StdRng,
        ssn: String,
    ) -> (String, impl Fn(&Token) -> bool + use<>) {
        let words: Vec<_> = (0..rng.random_range(1..3)).map(|_| one(rng, &WORDS)).collect();
        let ends = [(); 2].map(|()| rng.random_range(-6..6));
        let value = match self.matching {
            "fuzzy" if rng.random() => {
                one(rng, &["glod~", "gol~", "golds~", "zoa~", "x~", "gold zo~"]).into()
            }
            _ if self.expression == 3 && rng.random() => ssn,
            "prefix" | "fuzzy" if rng.random() => {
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
            if self.matching == "range" {
                return texts
                    .iter()
                    .any(|text| (ends[0]..ends[1]).contains(&text.parse().unwrap()));
            }
            let stored = texts.join(" ").to_lowercase().replace('ë', "e");
            asked.replace('ë', "e").split(' ').all(|word| {
                let mut stored = stored.split(' ').filter(|it| !it.is_empty());
                match (word.strip_suffix('*'), word.strip_suffix('~')) {
                    (Some(start), _) => stored.any(|it| it.starts_with(start)),
                    (_, Some(typed)) => stored.any(|it| is_near(it, typed)),
                    _ => stored.any(|it| it == word),
                }
            })
        };
        let range = || format!("[{} TO {}}}", ends[0], ends[1]);
        (if self.matching == "range" { range() } else { format!("\"{value}\"") }, finds)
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
            (4, _) => vec![(format!("{plan}{team}").chars().count() as i32 - 5).to_string()],
            // Nothing is left of these without their number.
            (_, "gift_card" | "social_security_number") if self.matching != "exact" => Vec::new(),
            _ => vec![token.secret.data().as_str()?.to_owned()],
        })
    }
}

/// Whether each loses at most one letter to become their longest common subsequence.
fn is_near(a: &str, b: &str) -> bool {
    fn common(a: &[u8], b: &[u8]) -> usize {
        match (a, b) {
            ([x, a @ ..], [y, b @ ..]) if x == y => 1 + common(a, b),
            ([_, later_a @ ..], [_, later_b @ ..]) => common(later_a, b).max(common(a, later_b)),
            _ => 0,
        }
    }
    common(a.as_bytes(), b.as_bytes()) + 1 >= a.len().max(b.len())
}
