//! Which tables the Direct Mapping publishes.

use glob::{MatchOptions, Pattern};

use super::TableName;
use crate::error::{Code, Result, error};

/// By default, every table and view of the user's that can be named without a schema.
#[derive(Clone, Default)]
pub struct TableFilter {
    include: Vec<Pattern>,
    exclude: Vec<Pattern>,
}

/// A pattern with a dot is also tried on `schema.table`.
fn matches(pattern: &Pattern, table: &TableName) -> bool {
    let options = MatchOptions { case_sensitive: false, ..MatchOptions::new() };
    let is_match = |name: &str| pattern.as_str() == name || pattern.matches_with(name, options);
    table.visible && is_match(&table.name)
        || pattern.as_str().contains('.') && is_match(&format!("{}.{}", table.schema, table.name))
}

impl TableFilter {
    pub fn new(include: &[String], exclude: &[String]) -> Result<Self> {
        let parse = |text: &String| {
            Pattern::new(text).map_err(|cause| error!(Code::Mapping, "`{text}` is not a valid pattern: {}", cause.msg))
        };
        let patterns = |texts: &[String]| texts.iter().map(parse).collect::<Result<_>>();
        Ok(Self { include: patterns(include)?, exclude: patterns(exclude)? })
    }

    pub fn publishes(&self, table: &TableName) -> bool {
        let is_included = match self.include.as_slice() {
            [] => table.visible,
            patterns => patterns.iter().any(|pattern| matches(pattern, table)),
        };
        table.published && is_included && !self.excludes(table)
    }

    pub fn excludes(&self, table: &TableName) -> bool {
        self.exclude.iter().any(|pattern| matches(pattern, table))
    }

    /// The patterns that no table matches, and that are likely to be misspelt.
    pub fn unmatched<'f>(&'f self, tables: &'f [TableName]) -> impl Iterator<Item = &'f str> {
        let is_unmatched = |pattern: &&Pattern| !tables.iter().any(|table| table.published && matches(pattern, table));
        self.include.iter().chain(&self.exclude).filter(is_unmatched).map(Pattern::as_str)
    }
}
