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
    /// A point in time, which the server shows and compares in its session's zone.
    Instant,
    Binary,
    /// Padded with spaces, by this program up to the given length.
    Char(usize),
    Text,
    /// PostgreSQL's `uuid`.
    Uuid,
    /// An enumeration in PostgreSQL.
    Enum,
    /// Any other server's type that has no XSD counterpart, and so comes as text.
    Other,
    /// A SQLite column that declares nothing of use.
    Any,
}

impl Kind {
    /// Whether values come as plain text, which is how they are also compared.
    pub fn is_textual(self) -> bool {
        matches!(self, Self::Text | Self::Char(_) | Self::Enum | Self::Other)
    }
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: Text,
    /// The type, as the database names it.
    pub declared: Text,
    /// The same without its size, or for a domain the type that it is built on.
    pub type_name: Text,
    pub kind: Kind,
    pub equality: Equality,
    pub repertoire: Repertoire,
    /// Whether `SELECT *` leaves it out.
    pub is_invisible: bool,
    /// Whether it is of a row type, which PostgreSQL does not infer for a parameter.
    pub is_composite: bool,
}

/// The characters that a column's character set is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repertoire {
    Unicode,
    /// Unicode's Basic Multilingual Plane, as in MySQL's `utf8mb3`.
    Bmp,
    Unknown,
}

impl Repertoire {
    pub fn surely_has(self, text: &str) -> bool {
        match self {
            Self::Unicode => true,
            Self::Bmp => text.chars().all(|character| character <= '\u{FFFF}'),
            Self::Unknown => text.is_ascii(),
        }
    }
}

/// Which spellings a column's type or collation may hold to be equal, from the fewest to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Equality {
    Exact,
    /// Also those that differ in the case of ASCII letters, or in trailing spaces.
    Loose,
    /// The same among printable ASCII, and any beyond it.
    LooseInAscii,
    /// Any, but a value is equal to its own spelling.
    Unknown,
    /// Not even that is known, so only the database can compare.
    Unindexable,
}

impl Column {
    pub fn new(name: &str, declared: &str, kind: Kind) -> Self {
        Self {
            name: name.into(),
            declared: declared.into(),
            type_name: declared.into(),
            kind,
            equality: Equality::Unknown,
            repertoire: Repertoire::Unicode,
            is_invisible: false,
            is_composite: false,
        }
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
    /// Whether it is a view, or is not known to be none.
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
    /// The columns that the account may read.
    pub columns: Vec<Column>,
    /// Whether there are others.
    pub has_denied_columns: bool,
    /// Empty unless the account may read all of it.
    pub primary_key: Vec<Text>,
    /// Columns whose order is the table's own: SQLite's row id, or else the primary key.
    pub row_order: Vec<Text>,
}

impl Table {
    /// What to tell a user who asks for whole rows.
    pub fn warning_of_denied_columns(&self) -> Option<String> {
        let name = &self.name.name;
        self.has_denied_columns.then(|| format!("the columns of `{name}` that the account may not read are left out"))
    }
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
