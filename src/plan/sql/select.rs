//! A query over tables and columns that the catalogue has, in no dialect yet.
//!
//! A name is only ever printed in quotes, and a value only as a placeholder. So data cannot write SQL.

use std::sync::Arc;

use super::Operator;
use crate::model::Text;
use crate::sources::database::{Column, Expected, Parameter, Table};

#[derive(Clone, Debug, Default)]
pub struct Select {
    pub distinct: bool,
    /// No columns are printed as [`Scalar::One`], since SQL has no empty select list.
    pub columns: Vec<Scalar>,
    /// Columns name their table by its position here. The tables are printed with the aliases `t0`, `t1` and so on.
    pub from: Vec<FromItem>,
    /// The conjuncts of `WHERE`.
    pub conditions: Vec<Predicate>,
    pub order_by: Vec<Scalar>,
    pub slice: Option<Slice>,
}

#[derive(Clone, Copy, Debug)]
pub struct Slice {
    pub offset: usize,
    pub limit: usize,
}

#[derive(Clone, Debug)]
pub struct FromItem {
    pub table: TableExpression,
    /// How the table is joined to the tables before it. The first table's join is ignored.
    pub join: Join,
}

#[derive(Clone, Debug)]
pub enum Join {
    Cross,
    /// `JOIN … ON` or `LEFT JOIN … ON`, with at least one condition.
    On(JoinKind, Vec<Predicate>),
}

#[derive(Clone, Copy, Debug)]
pub enum JoinKind {
    Inner,
    LeftOuter,
}

#[derive(Clone, Debug)]
pub enum TableExpression {
    Table(Arc<Table>),
    Subquery(Arc<Select>),
    /// A user's `sqlQuery` or `rr:sqlQuery`, which is never parsed.
    ///
    /// The user numbers its parameters from 1, so a query that has any must be the first table of the outermost select.
    Opaque(Statement),
    Unresolved(Unresolved),
}

/// SQL in the dialect of a server, with the values of its placeholders.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Statement {
    pub sql: String,
    pub parameters: Vec<Parameter>,
}

/// A name or a value in a script's own words. Only [`SqlPlan::describe`](super::SqlPlan::describe) can make it, so it
/// never reaches a server.
#[derive(Clone, Debug)]
pub struct Unresolved(pub(super) String);

#[derive(Clone, Debug)]
pub enum Scalar {
    Column {
        table: usize,
        name: Text,
    },
    /// Every column of a table.
    AllColumns {
        table: usize,
    },
    /// A column's value as SQLite stores it, which the declared type does not change as it is read.
    Stored(Field),
    /// Differs between values that a collation or a type holds to be equal, but that are not read alike.
    Spelling(Field),
    /// The number 1.
    One,
    Parameter(Parameter),
    Named(Box<Scalar>, Text),
    CountRows,
    /// `ROW_NUMBER()` in the order of these keys.
    RowNumber(Vec<Scalar>),
    /// `DENSE_RANK()` in the order of these keys.
    DenseRank(Vec<Scalar>),
    /// A query for one value.
    Subquery(Box<Select>),
    Unresolved(Unresolved),
}

/// A column of a table after `FROM`, with its type, which decides how a dialect must compare it.
#[derive(Clone, Debug)]
pub struct Field {
    pub table: usize,
    pub column: Column,
}

#[derive(Clone, Debug)]
pub enum Predicate {
    True,
    False,
    /// Unknown if it has no parts, as is any comparison with nothing.
    Or(Vec<Self>),
    And(Vec<Self>),
    Not(Box<Self>),
    IsNull(Scalar),
    /// A column of booleans or numbers that stands for a condition.
    IsTrue(Field),
    /// A comparison that needs no conversion in any dialect.
    Compare(Scalar, Operator, Scalar),
    CompareFields(Field, Operator, Field),
    /// Holds if the comparison holds for any of the values, as in XQuery. Without values it is unknown.
    CompareWithValues {
        field: Field,
        field_side: Side,
        operator: Operator,
        values: Vec<Coerced>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

/// A value that has been converted for comparison with a certain column.
#[derive(Clone, Debug)]
pub struct Coerced {
    pub parameter: Parameter,
    pub compared_as: ComparedAs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ComparedAs {
    /// The value has the column's type.
    Native,
    /// The value has no form in the column's type, so the column is read as text.
    Text,
    /// The value is a date with a time and no zone. Beside a column of instants, it is in the session's zone.
    DateTime,
    /// The value is a date with a time in UTC, and the column holds instants.
    Utc,
    /// The column cannot hold the value, and the comparison has this outcome wherever the column is not NULL.
    Known(bool),
}

impl Select {
    /// Selects nothing yet from one table.
    pub fn from_table(table: TableExpression) -> Self {
        Self { from: vec![table.into()], ..Self::default() }
    }

    /// The first table after `FROM`, unless it is a query.
    pub fn first_table(&self) -> Option<&Arc<Table>> {
        match &self.from.first()?.table {
            TableExpression::Table(table) => Some(table),
            _ => None,
        }
    }

    /// The tables and the users' queries after each `FROM`.
    pub fn reads(&self) -> Vec<Expected> {
        let of_table = |item: &FromItem| match &item.table {
            TableExpression::Table(table) => {
                vec![Expected::Table { schema: Some(table.name.schema.clone()), name: table.name.name.clone() }]
            }
            TableExpression::Subquery(inner) => inner.reads(),
            TableExpression::Opaque(Statement { sql, parameters }) => {
                vec![Expected::Query { sql: sql.as_str().into(), has_parameters: !parameters.is_empty() }]
            }
            TableExpression::Unresolved(_) => Vec::new(),
        };
        self.from.iter().flat_map(of_table).collect()
    }
}

impl From<TableExpression> for FromItem {
    fn from(table: TableExpression) -> Self {
        Self { table, join: Join::Cross }
    }
}

impl TableExpression {
    pub fn opaque(sql: String) -> Self {
        Self::Opaque(Statement { sql, parameters: Vec::new() })
    }
}

impl Scalar {
    pub fn column(table: usize, name: &Text) -> Self {
        Self::Column { table, name: name.clone() }
    }
}

impl Operator {
    /// The operator that says the same with the operand of this side on the left.
    pub fn as_seen_from(self, side: Side) -> Self {
        match (side, self) {
            (Side::Right, Self::Less) => Self::Greater,
            (Side::Right, Self::LessOrEqual) => Self::GreaterOrEqual,
            (Side::Right, Self::Greater) => Self::Less,
            (Side::Right, Self::GreaterOrEqual) => Self::LessOrEqual,
            _ => self,
        }
    }
}

impl Field {
    pub fn to_scalar(&self) -> Scalar {
        Scalar::column(self.table, &self.column.name)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.table == other.table && self.column.name == other.column.name
    }
}
