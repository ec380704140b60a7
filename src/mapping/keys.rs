//! What primary keys prove about the rows of a triples map.

use itertools::Itertools;

use super::model::JoinCondition;
use super::table::CheckedTable;
use crate::model::Text;
use crate::plan::{RowPiece, RowTerm, Shape};
use crate::sources::database::Database;

/// Whether rows whose keys are spelt differently get different IRIs from a template.
pub fn spells_key(term: &RowTerm, table: &CheckedTable) -> bool {
    let has_column =
        |key: &Text| term.pieces.iter().any(|piece| matches!(piece, RowPiece::Column(column) if column.name == *key));
    // Values are percent-encoded, so a reserved character tells where one ends.
    let is_delimiter = |piece: &RowPiece| matches!(piece, RowPiece::Text(text) if text.contains(|character| "/?#:;=,@!$&'()*+".contains(character)));
    let columns = term.pieces.iter().positions(|piece| matches!(piece, RowPiece::Column(_)));
    matches!(term.shape, Shape::SafeIri)
        && table.primary_key.iter().all(has_column)
        && columns.tuple_windows().all(|(first, second)| term.pieces[first..second].iter().any(is_delimiter))
}

/// Whether a row of the child meets at most one of the parent. Values of two types may be equal in more ways than one.
pub fn joins_on_key(child: &CheckedTable, joins: &[JoinCondition], parent: &CheckedTable, database: &Database) -> bool {
    let is_joined = |key: &Text| {
        joins.iter().any(|join| match (child.column(&join.child), parent.column(&join.parent)) {
            (Ok(left), Ok(right)) => right.name == *key && left.kind == right.kind,
            _ => false,
        })
    };
    parent.primary_key.iter().all(is_joined) && parent.has_exact_key(database)
}
