//! Makes a join cost what its result costs: each side gives only the distinct values of the columns that are needed.
//!
//! Rows that agree in those columns make the same triples, and a join would multiply them.

use std::sync::Arc;

use ecow::eco_format;
use itertools::Itertools;

use super::table::CheckedTable;
use crate::plan::sql::{Field, Scalar, Select, TableExpression};
use crate::sources::database::{Column, Database, Dialect, Equality, Kind};

/// What is to stand for a logical table in a join that needs only these of its columns.
pub fn distinct_side(table: &CheckedTable, needed: &[Column], database: &Database) -> TableExpression {
    let has_key = !table.primary_key.is_empty()
        && table.primary_key.iter().all(|key| needed.iter().any(|column| column.name == *key));
    // In a subquery, MySQL loses which of two equal local times an instant is.
    let has_local_times =
        database.dialect() == Dialect::MySql && needed.iter().any(|column| column.kind == Kind::Instant);
    // The Direct Mapping's queries number their rows.
    if has_key || has_local_times || matches!(table.expression, TableExpression::Subquery(_)) {
        return table.expression.clone();
    }
    let fields =
        || needed.iter().unique_by(|column| &column.name).map(|column| Field { table: 0, column: column.clone() });
    let spellings = fields().filter(|field| !is_read_as_compared(&field.column)).enumerate();
    let spellings =
        spellings.map(|(n, field)| Scalar::Named(Box::new(Scalar::Spelling(field)), eco_format!("spelling #{n}")));
    let columns = fields().map(|field| field.to_scalar()).chain(spellings).collect();
    let select = Select { distinct: true, columns, ..Select::from_table(table.expression.clone()) };
    // Some types, such as PostgreSQL's `json`, have no equality.
    match database.columns_of(&select.print(database.dialect()).sql) {
        Ok(_) => TableExpression::Subquery(Arc::new(select)),
        Err(_) => table.expression.clone(),
    }
}

/// Whether values that the database holds to be equal make the same term, unlike `a` and `A`, or `0` and `-0`.
fn is_read_as_compared(column: &Column) -> bool {
    use Kind::{Boolean, Date, DateTime, Decimal, Enum, Integer, Text, Uuid};
    column.equality == Equality::Exact
        && matches!(column.kind, Integer | Decimal | Boolean | Date | DateTime | Text | Uuid | Enum)
}
