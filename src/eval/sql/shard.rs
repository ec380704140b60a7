//! Which rows of a scan are a shard's.

use std::sync::Arc;

use super::resolve::Resolved;
use crate::error::Result;
use crate::model::Text;
use crate::plan::Shard;
use crate::plan::sql::{Operator, Predicate, Scalar, Select, Slice, TableExpression, opaque};
use crate::sources::database::{Batch, Database, Datatype, Table};

/// How one shard gets its part of the rows.
pub enum Partition {
    /// The database tests each row of the first table for a range of its key.
    KeyRange(Vec<Predicate>),
    /// Every shard reads all rows, and keeps its own by a hash of their values.
    Hashed,
    /// If the query may give each shard other rows, one shard takes everything, and the other shards nothing.
    Everything,
    Nothing,
}

impl Partition {
    pub fn of(shard: Shard, resolved: &Resolved, database: &Database) -> Result<Self> {
        let select = &resolved.select;
        // Under DISTINCT, two ranges could give the same row.
        if !select.distinct
            && let Some(table) = select.first_table()
            && let Some(key) = range_key(table)
        {
            return key_range(shard, table, key, database).map(Self::KeyRange);
        }
        if is_deterministic(select) {
            return Ok(Self::Hashed);
        }
        // The text of the query chooses the shard, so that several such queries are spread over the shards.
        let text = select.print(resolved.dialect).sql;
        Ok(if shard.has_content([text.as_str()].into_iter()) { Self::Everything } else { Self::Nothing })
    }
}

/// The rows of a batch that hash to a shard. Doubles are left out of the hash, since a server may add up a sum in any
/// order.
pub fn hashed_rows(shard: Shard, batch: &Batch, width: usize) -> Batch {
    let mut own = Batch::new(width);
    for row in batch.rows() {
        let values = (0..width).filter_map(|column| row.get(column));
        if shard.has_content(values.filter(|value| value.datatype != Datatype::Double).map(|value| value.text)) {
            own.push_row(row);
        }
    }
    own
}

/// An indexed column that is never NULL, and that is compared in the order that it is sorted in.
fn range_key(table: &Table) -> Option<&Text> {
    let key = table.row_order.first()?;
    let is_sound = match table.columns.iter().find(|column| column.name.eq_ignore_ascii_case(key)) {
        Some(column) => {
            table.primary_key.contains(&column.name)
                && !["enum(", "set("].iter().any(|kind| column.declared.starts_with(kind))
        }
        // SQLite's row id is none of the declared columns.
        None => true,
    };
    is_sound.then_some(key)
}

/// The ranges hold equal numbers of rows, however the keys are spread. The database finds their edges itself.
fn key_range(shard: Shard, table: &Arc<Table>, key: &Text, database: &Database) -> Result<Vec<Predicate>> {
    let of_table =
        |column| Select { columns: vec![column], ..Select::from_table(TableExpression::Table(table.clone())) };
    let counted =
        database.fetch(&of_table(Scalar::CountRows).print(database.dialect()).sql, &[])?.next().transpose()?;
    let rows = shard.range(counted.and_then(|batch| batch.row(0).text(0).parse().ok()).unwrap_or(0));

    let key = || Scalar::column(0, key);
    let compare_with_row = |operator, offset| {
        let edge = Select { order_by: vec![key()], slice: Some(Slice { offset, limit: 1 }), ..of_table(key()) };
        Predicate::Compare(key(), operator, Scalar::Subquery(Box::new(edge)))
    };
    let mut tests = Vec::new();
    if !shard.is_first() {
        tests.push(compare_with_row(Operator::GreaterOrEqual, rows.start));
    }
    if !shard.is_last() {
        tests.push(compare_with_row(Operator::Less, rows.end));
    }
    Ok(tests)
}

/// Whether a query gives the same rows, in whatever order, each time that it is run on the same data.
fn is_deterministic(select: &Select) -> bool {
    select.slice.is_none()
        && select.columns.iter().all(is_deterministic_column)
        && select.from.iter().all(|item| match &item.table {
            TableExpression::Table(_) => true,
            TableExpression::Subquery(inner) => is_deterministic(inner),
            TableExpression::Opaque(statement) => opaque::looks_deterministic(&statement.sql),
            TableExpression::Unresolved(_) => false,
        })
}

fn is_deterministic_column(column: &Scalar) -> bool {
    match column {
        Scalar::Column { .. }
        | Scalar::AllColumns { .. }
        | Scalar::Stored(_)
        | Scalar::Spelling(_)
        | Scalar::One
        | Scalar::Parameter(_)
        | Scalar::CountRows
        | Scalar::DenseRank(_) => true,
        Scalar::Named(value, _) => is_deterministic_column(value),
        Scalar::Subquery(inner) => is_deterministic(inner),
        // Rows that tie are numbered in any order.
        Scalar::RowNumber(_) | Scalar::Unresolved(_) => false,
    }
}
