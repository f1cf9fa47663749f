//! A layout bound to one header: what becomes of the cell at each position.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use itertools::Itertools;

use super::ColumnReport;
use super::columns::{short_key, snake_case, squeezed};
use super::exports::{ImportFormat, Need};
use super::field::ImportField;
use super::layout::{ColumnLayout, ColumnRule};
use super::secret_columns::{
    is_contact_or_text, is_other_secret, is_personal, is_security_code, may_be_security_code,
};
use crate::domain::TokenType;
use crate::domain::dates::DateOrder;
use crate::transfer::export;

pub struct ImportPlan {
    pub header: Vec<String>,
    /// The type of a row that names none, unless the table is mixed.
    pub default_type: TokenType,
    /// Whether rows can hold different types, which each fill only some of the data's members.
    pub is_mixed: bool,
    pub may_be_free_text: bool,
    pub constants: Vec<(ImportField, String)>,
    pub date_order: Option<DateOrder>,
    /// Whether `tokenvault export` wrote the table, so that its apostrophes and its data are known exactly.
    pub is_own_export: bool,
    pub mapped: Vec<Mapped>,
    /// The columns that become metadata, in the rows where they fill no field.
    pub kept: Vec<Kept>,
    /// A table's other columns, by name. They are not stored, but tell rows apart.
    pub unmapped: Vec<(usize, String)>,
    /// The columns that the user has told us to ignore.
    pub omitted: HashSet<usize>,
    report: ColumnReport,
}

pub struct Mapped {
    pub field: ImportField,
    /// Several are joined.
    pub columns: Vec<usize>,
    pub is_spare: bool,
}

pub struct Kept {
    pub at: usize,
    pub field: ImportField,
    pub may_be_security_code: bool,
    /// Not stored. It still counts towards the event's id, as it did when it was stored, so that
    /// a file imported by an older release is not stored twice.
    pub is_withheld: bool,
}

impl ImportPlan {
    pub fn new(layout: &ColumnLayout, header: Vec<String>, report: &ColumnReport) -> Result<Self> {
        let names = header.iter().map(|name| squeezed(name)).collect_vec();
        let mapped = layout.rules.iter().map(|rule| bind(rule, &header, &names));
        let mut plan = Self {
            default_type: layout.default_type(),
            is_mixed: layout.is_mixed(),
            may_be_free_text: layout.may_be_free_text(),
            constants: layout.constants.clone(),
            date_order: layout.date_order,
            is_own_export: layout.format == ImportFormat::Table && export::is_header(&header),
            mapped: mapped.flatten_ok().try_collect()?,
            kept: Vec::new(),
            unmapped: Vec::new(),
            omitted: header.iter().positions(|name| layout.omits(name)).collect(),
            report: report.clone(),
            header,
        };
        plan.sort_other_columns(layout, &names);
        Ok(plan)
    }

    /// How many cells a row needs to reach its secret.
    pub fn cells_min(&self) -> usize {
        let needed = self.mapped.iter().filter(|mapped| {
            !mapped.is_spare && (mapped.field.is_secret() || mapped.field.is_expiry())
        });
        needed.flat_map(|mapped| &mapped.columns).map(|at| at + 1).max().unwrap_or_default()
    }

    /// The columns of secrets that have no form to check.
    pub fn free_text_columns(&self) -> Vec<usize> {
        let data = self.mapped.iter().filter(|mapped| self.is_free_text(&mapped.field));
        data.flat_map(|mapped| mapped.columns.iter().copied()).collect()
    }

    pub fn is_free_text(&self, field: &ImportField) -> bool {
        self.may_be_free_text
            && field.is_data()
            && field.group().is_none_or(|_| field.name() == "data")
    }

    pub fn report_metadata<'a>(&self, columns: impl Iterator<Item = &'a usize>) {
        self.report.add_in_metadata(columns.map(|at| self.header[*at].as_str()));
    }

    pub fn report_left_out(&self, at: usize) {
        self.report.note_left_out(&[&self.header[at]]);
    }

    fn sort_other_columns(&mut self, layout: &ColumnLayout, names: &[String]) {
        let is_export = layout.format.export().is_some();
        let (mut others, mut left_out) = (Vec::new(), Vec::new());
        for (at, name) in self.header.iter().enumerate() {
            let rule = self.mapped.iter().find(|mapped| mapped.columns.contains(&at));
            if names[at].is_empty() || self.omitted.contains(&at) {
                continue;
            }
            match rule {
                Some(rule) if rule.is_spare && !rule.field.is_number() => others.push(at),
                Some(_) => {}
                None if is_security_code(name) || is_other_secret(name) => left_out.push(at),
                None if is_export => others.push(at),
                None => {
                    left_out.push(at);
                    self.unmapped.push((at, names[at].clone()));
                }
            }
        }
        others.sort_by_key(|at| names[*at].len());
        // As the holder's name beside an IBAN, whose data has no place for one.
        let details = self.mapped.iter().filter(|mapped| {
            self.is_mixed && !mapped.is_spare && mapped.field.is_data() && !mapped.field.is_number()
        });
        others.extend(details.flat_map(|mapped| &mapped.columns).unique());
        self.keep(others);
        left_out.extend(self.kept.iter().filter(|kept| kept.is_withheld).map(|kept| kept.at));
        let left_out = left_out.iter().sorted().map(|at| self.header[*at].as_str());
        self.report.note_left_out(&left_out.collect_vec());
    }

    /// Where two columns would share a key, the first has it and the other keeps its prefix.
    fn keep(&mut self, columns: Vec<usize>) {
        let filled = self.mapped.iter().map(|mapped| &mapped.field);
        let filled = filled.chain(self.constants.iter().map(|(field, _)| field));
        let mut taken: HashSet<_> = filled.map(|field| field.name().to_owned()).collect();
        // Counting from 2 for each of many columns with one name would take quadratic time.
        let mut counts = HashMap::new();
        for at in columns {
            let name = &self.header[at];
            let counts = counts.entry(snake_case(name)).or_insert(2..);
            let numbered = counts.map(|count| format!("{}_{count}", snake_case(name)));
            let keys = [short_key(name), snake_case(name)].into_iter().chain(numbered);
            let mut fields =
                keys.filter(|key| !key.is_empty()).map(|key| ImportField::metadata(&key));
            let field = fields.find(|field| taken.insert(field.name().to_owned()));
            self.kept.extend(field.map(|field| Kept {
                at,
                field,
                may_be_security_code: may_be_security_code(name),
                is_withheld: is_personal(name) || is_contact_or_text(name),
            }));
        }
    }
}

/// `None` if the header has none of the rule's columns.
fn bind(rule: &ColumnRule, header: &[String], names: &[String]) -> Result<Option<Mapped>> {
    let mut columns = Vec::new();
    for column in rule.columns(|name| names.iter().any(|known| known == name)) {
        columns.extend(position(column, header, names)?);
    }
    let is_spare = rule.need == Need::Spare;
    Ok((!columns.is_empty()).then(|| Mapped { field: rule.field.clone(), columns, is_spare }))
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
