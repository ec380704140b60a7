//! Tables, columns and keys, and how a written name finds one.

use std::sync::Arc;

use itertools::Itertools;

use super::Dialect;
use crate::error::{Code, Result, error};
use crate::model::Text;
use crate::model::name::{is_name_char, is_name_start};

/// What a column's type means for the values it is compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Integer,
    Decimal,
    Float,
    Double,
    Boolean,
    Date,
    Time,
    DateTime,
    Binary,
    /// Padded with spaces, by this program up to the given length.
    Char(usize),
    Text,
    /// A server's type that has no XSD counterpart, and so comes as text.
    Other,
    /// A SQLite column that declares nothing of use.
    Any,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: Text,
    /// The type, as the database names it.
    pub declared: Text,
    pub kind: Kind,
    pub equality: Equality,
}

/// Which texts a column's collation may hold to be equal, from the fewest to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Equality {
    Exact,
    /// Also those that differ in the case of ASCII letters, or in trailing spaces.
    Loose,
    /// The same among printable ASCII, and any beyond it.
    LooseInAscii,
    Unknown,
}

impl Column {
    pub fn new(name: &str, declared: &str, kind: Kind) -> Self {
        Self { name: name.into(), declared: declared.into(), kind, equality: Equality::Unknown }
    }
}

/// An entry in the list of tables and views.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TableName {
    pub schema: Text,
    pub name: Text,
    /// Whether the name finds it without the schema.
    pub visible: bool,
    /// Whether it holds rows of the user's that no other table does: it is no system table and no partition.
    pub published: bool,
    pub is_view: bool,
}

impl TableName {
    pub fn sql(&self, dialect: Dialect) -> String {
        let mut sql = String::new();
        self.push_sql(&mut sql, dialect);
        sql
    }

    pub fn push_sql(&self, sql: &mut String, dialect: Dialect) {
        if !self.visible {
            dialect.push_quoted(sql, &self.schema);
            sql.push('.');
        }
        dialect.push_quoted(sql, &self.name);
    }
}

#[derive(Debug)]
pub struct Table {
    pub name: TableName,
    pub columns: Vec<Column>,
    pub primary_key: Vec<Text>,
    /// Columns whose order is the table's own: SQLite's row id, or else the primary key.
    pub row_order: Vec<Text>,
}

#[derive(Debug)]
pub struct ForeignKey {
    pub columns: Vec<Text>,
    pub target: Arc<Table>,
    pub target_columns: Vec<Text>,
}

/// A column's name as an XML name, with SQL/XML's escapes: `ISO 3166` is `ISO_x0020_3166`.
pub fn element_name(column: &str) -> Text {
    let mut name = Text::new();
    for (offset, character) in column.char_indices() {
        let allowed = character != ':' && if offset == 0 { is_name_start(character) } else { is_name_char(character) };
        let looks_escaped = column[offset..]
            .strip_prefix("_x")
            .and_then(|rest| rest.split_once('_'))
            .is_some_and(|(digits, _)| digits.len() >= 4 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
        if allowed && !looks_escaped {
            name.push(character);
        } else {
            name.push_str(&format!("_x{:04X}_", u32::from(character)));
        }
    }
    if name.is_empty() { "_".into() } else { name }
}

/// The candidates with exactly this name, or failing that, those that have it in another case.
pub fn matching<T>(written: &str, candidates: impl Iterator<Item = T> + Clone, name: impl Fn(&T) -> &str) -> Vec<T> {
    let exact: Vec<_> = candidates.clone().filter(|candidate| name(candidate) == written).collect();
    if !exact.is_empty() {
        return exact;
    }
    let folded = written.to_lowercase();
    candidates.filter(|candidate| name(candidate).to_lowercase() == folded).collect()
}

pub fn find_table<'a>(tables: &'a [TableName], schema: Option<&str>, name: &str) -> Result<&'a TableName> {
    let in_reach = match schema {
        Some(schema) => matching(schema, tables.iter(), |table| &table.schema),
        None => tables.iter().filter(|table| table.visible).collect(),
    };
    if let (Some(schema), []) = (schema, in_reach.as_slice()) {
        let fault = error!(Code::Catalogue, "the database has no schema `{schema}`");
        return Err(fault.suggesting(schema, tables.iter().map(|table| &table.schema)));
    }
    match matching(name, in_reach.iter().copied(), |table| &table.name).as_slice() {
        [table] => Ok(table),
        [] => {
            let written = schema.into_iter().chain([name]).join(".");
            let fault = error!(Code::Catalogue, "the database has no table `{written}`");
            Err(match matching(name, tables.iter(), |table| &table.name).first() {
                Some(elsewhere) => fault.with_help(format!("did you mean `{}.{}`?", elsewhere.schema, elsewhere.name)),
                None => fault.suggesting(name, in_reach.iter().map(|table| &table.name)),
            })
        }
        several => {
            let names = several.iter().map(|table| format!("`{}.{}`", table.schema, table.name)).join(" or ");
            Err(error!(Code::Catalogue, "the table `{name}` could be {names}"))
        }
    }
}
