//! Logical tables, checked against the database.

use std::cell::OnceCell;
use std::sync::Arc;

use itertools::Itertools;

use super::model::{Identifier, LogicalTable};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::Text;
use crate::plan::sql::TableExpression;
use crate::sources::database::{Column, Database, Dialect, matching};

pub struct CheckedTable {
    /// What stands for the table after FROM.
    pub expression: TableExpression,
    pub primary_key: Vec<Text>,
    columns: Vec<Column>,
    /// How messages name the table.
    pub label: String,
    dialect: Dialect,
    /// Whether the mapping spells its names as SQL:2008 has it, which shows in a delimited table name.
    is_strict: bool,
    has_exact_key: OnceCell<bool>,
}

impl CheckedTable {
    pub fn new(table: &LogicalTable, database: &Database) -> Result<Self> {
        let in_query = |fault: Error| fault.within("rr:sqlQuery");
        match table {
            LogicalTable::Table { schema, name } => {
                Self::of_table(schema.as_ref(), name, database).map_err(|fault| in_property(fault, "rr:tableName"))
            }
            LogicalTable::Query(query) => {
                let sql = database.dialect().embeddable(query, false);
                Self::of_query(TableExpression::opaque(sql.clone()), &sql, database).map_err(in_query)
            }
            LogicalTable::Select(select) => {
                let sql = select.print(database.dialect()).sql;
                Self::of_query(TableExpression::Subquery(Arc::clone(select)), &sql, database).map_err(in_query)
            }
        }
    }

    fn of_table(schema: Option<&Identifier>, name: &Identifier, database: &Database) -> Result<Self> {
        let dialect = database.dialect();
        let table = database.table(schema.map(|schema| schema.name.as_str()), &name.name)?;
        Ok(Self {
            primary_key: table.primary_key.clone(),
            columns: table.columns.clone(),
            label: format!("table `{}`", table.name.name),
            dialect,
            is_strict: name.delimited,
            has_exact_key: OnceCell::new(),
            expression: TableExpression::Table(table),
        })
    }

    fn of_query(expression: TableExpression, sql: &str, database: &Database) -> Result<Self> {
        let dialect = database.dialect();
        let columns = database.describe(sql)?;
        let name = |column: &Column| {
            if dialect == Dialect::Postgres { column.name.clone() } else { column.name.to_lowercase() }
        };
        if let Some(twice) = columns.iter().duplicates_by(|column| name(column)).next() {
            return Err(error!(Code::Mapping, "the query gives two columns called `{}`", twice.name)
                .with_help("rename one of them with AS"));
        }
        let label = "the query's result".to_owned();
        Ok(Self {
            expression,
            primary_key: Vec::new(),
            columns,
            label,
            dialect,
            is_strict: false,
            has_exact_key: OnceCell::new(),
        })
    }

    /// Whether it has a primary key that is spelt differently in each of its rows.
    pub fn has_exact_key(&self, database: &Database) -> bool {
        let TableExpression::Table(table) = &self.expression else { return false };
        *self.has_exact_key.get_or_init(|| database.has_exact_key(table))
    }

    /// Whether the two have the same "effective SQL query", as R2RML asks of a reference without a join condition.
    pub fn is_same(&self, other: &Self) -> bool {
        match (&self.expression, &other.expression) {
            (TableExpression::Table(a), TableExpression::Table(b)) => a.name == b.name,
            (TableExpression::Opaque(a), TableExpression::Opaque(b)) => a == b,
            (TableExpression::Subquery(a), TableExpression::Subquery(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// In the standard, a query's `AS ID` gives the column `"ID"`. PostgreSQL folds the name to lower case instead.
    fn is_folded_alias(&self, column: &Column, written: &str) -> bool {
        matches!(self.expression, TableExpression::Opaque(_))
            && column.name == written.to_lowercase()
            && written == written.to_uppercase()
    }

    pub fn column(&self, identifier: &Identifier) -> Result<&Column> {
        let written = &identifier.name;
        let column = match matching(written, self.columns.iter(), |column| &column.name).as_slice() {
            // Only PostgreSQL tells delimited names apart by their case.
            [column] if column.name == *written || !identifier.delimited || self.dialect != Dialect::Postgres => {
                *column
            }
            [column] if self.is_folded_alias(column, written) => *column,
            [] if matches!(&self.expression, TableExpression::Table(table) if table.has_denied_columns) => {
                bail!(Code::Mapping, "there is no column `{written}` in {} that the account may read", self.label)
            }
            [] | [_] => {
                return Err(error!(Code::Mapping, "there is no column `{written}` in {}", self.label)
                    .suggesting(written, self.columns.iter().map(|column| &column.name)));
            }
            several => {
                let names = several.iter().map(|column| format!("`{}`", column.name)).join(" or ");
                bail!(Code::Mapping, "the column `{written}` could be {names}")
            }
        };
        let has_mixed_case = column.name != column.name.to_lowercase() && column.name != column.name.to_uppercase();
        if self.is_strict && !identifier.delimited && has_mixed_case {
            let fix = format!("write \\\"{}\\\", in quotes like the table's name; or write both without", column.name);
            return Err(error!(
                Code::Mapping,
                "without quotes, {written} does not name the column \"{}\"", column.name
            )
            .with_help(fix));
        }
        Ok(column)
    }
}

/// A database that cannot be reached is no fault of the property.
fn in_property(fault: Error, property: &str) -> Error {
    if fault.has_code(Code::Catalogue) { fault.with_code(Code::Mapping).within(property) } else { fault }
}
