//! A layout bound to one header: what becomes of the cell at each position.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use itertools::Itertools;

use super::columns::{self, short_key, snake_case, squeezed};
use super::field::Field;
use super::layout::{Format, Layout};

pub struct Plan {
    pub default_type: &'static str,
    pub constants: Vec<(Field, String)>,
    pub mapped: Vec<(usize, Field)>,
    /// An export's other columns.
    pub kept: Vec<Kept>,
    /// A table's other columns, by name. They are not stored, but tell rows apart.
    pub unmapped: Vec<(usize, String)>,
    /// The names of the columns that are left out without the user having said so.
    pub left_out: Vec<String>,
}

pub struct Kept {
    pub at: usize,
    pub field: Field,
    pub may_be_security_code: bool,
}

impl Plan {
    pub fn new(layout: &Layout, header: &[String]) -> Result<Self> {
        let names = header.iter().map(|name| squeezed(name)).collect_vec();
        let mut plan = Self {
            default_type: layout.default_type(),
            constants: layout.constants.clone(),
            mapped: Vec::new(),
            kept: Vec::new(),
            unmapped: Vec::new(),
            left_out: Vec::new(),
        };
        for rule in &layout.rules {
            let at = position(&rule.column, header, &names)?;
            plan.mapped.extend(at.map(|at| (at, rule.field.clone())));
        }
        let mut others = Vec::new();
        for (at, name) in header.iter().enumerate() {
            let is_mapped = plan.mapped.iter().any(|(mapped, _)| *mapped == at);
            if is_mapped || names[at].is_empty() || layout.omitted.contains(&names[at]) {
                continue;
            }
            if columns::is_security_code(name) || columns::is_other_secret(name) {
                plan.left_out.push(snake_case(name));
            } else if layout.format == Format::Table {
                plan.left_out.push(snake_case(name));
                plan.unmapped.push((at, names[at].clone()));
            } else {
                others.push((at, name.as_str()));
            }
        }
        plan.keep(others);
        Ok(plan)
    }

    /// Where two columns would share a key, the shorter name has it and the other keeps its prefix.
    fn keep(&mut self, others: Vec<(usize, &str)>) {
        let filled = self.mapped.iter().map(|(_, field)| field);
        let filled = filled.chain(self.constants.iter().map(|(field, _)| field));
        let mut taken: HashSet<_> = filled.map(|field| field.name().to_owned()).collect();
        // Counting from 2 for each of many columns with one name would take quadratic time.
        let mut counts = HashMap::new();
        for (at, name) in others.into_iter().sorted_by_cached_key(|(_, name)| squeezed(name).len())
        {
            let counts = counts.entry(snake_case(name)).or_insert(2..);
            let numbered = counts.map(|count| format!("{}_{count}", snake_case(name)));
            let keys = [short_key(name), snake_case(name)].into_iter().chain(numbered);
            let mut fields = keys.filter(|key| !key.is_empty()).map(|key| Field::metadata(&key));
            let field = fields.find(|field| taken.insert(field.name().to_owned()));
            let may_be_security_code = columns::may_be_security_code(name);
            self.kept.extend(field.map(|field| Kept { at, field, may_be_security_code }));
        }
    }
}

/// The exact spelling settles it when several columns have nearly one name.
fn position(column: &str, header: &[String], names: &[String]) -> Result<Option<usize>> {
    let wanted = squeezed(column);
    let near = names.iter().positions(|name| *name == wanted).collect_vec();
    let exact = header.iter().positions(|name| name == column.trim()).collect_vec();
    match (&near[..], &exact[..]) {
        ([], _) => Ok(None),
        ([at], _) | (_, [at]) => Ok(Some(*at)),
        _ => bail!("several columns are named `{column}`; rename all but one"),
    }
}
