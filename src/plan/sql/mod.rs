//! Compiled SQL clauses, the queries that they send, and the printer of those queries.
//!
//! A script is compiled without a database, so its [`SqlPlan`] holds names as they were written. When the clause runs,
//! they are looked up in the catalogue, which gives a [`Select`]. A mapping is compiled against the catalogue, and
//! builds its `Select` at once.

mod describe;
pub mod opaque;
mod printer;
mod select;

use std::sync::Arc;

pub use self::select::{
    Coerced, ComparedAs, Field, FromItem, Join, JoinKind, Predicate, Scalar, Select, Side, Slice, Statement,
    TableExpression,
};
use crate::error::Span;
use crate::model::{Atomic, Text};
use crate::sources::database::Table;
pub use crate::syntax::sql::ast::{Condition, Operator};

#[derive(Clone, Debug, Default)]
pub struct SqlPlan {
    pub span: Span,
    /// What to evaluate for each outer row. The rest of the plan refers to an input by its index.
    pub inputs: Vec<Input>,
    /// The variables that each row binds.
    pub bound: Vec<Text>,
    /// What each of the bound variables holds.
    pub outputs: Vec<Output>,
    pub distinct: bool,
    /// Whether the clause is `for *`, which binds the columns that the script goes on to mention.
    pub star: bool,
    pub from: Vec<Source>,
    pub condition: Option<Condition<Operand>>,
    /// What a mapping's clause reads, for messages, since it has no place in a script.
    pub origin: Option<Text>,
}

#[derive(Clone, Debug)]
pub enum Input {
    Variable(Text, Span),
    /// The index of an expression that is embedded in the clause.
    Expression(usize),
}

#[derive(Clone, Debug)]
pub enum Output {
    Column(Path),
    /// The `result` element.
    Row,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub span: Span,
    /// The name before a schema's, or before `sqlQuery`. The only name before a table's may be a database's too.
    pub database: Option<TextSource>,
    pub relation: Relation,
    pub alias: Option<Text>,
}

#[derive(Clone, Debug)]
pub enum Relation {
    Table(Path),
    /// `sqlQuery`: its SQL, and the inputs that are its parameters.
    Query(TextSource, Vec<usize>),
    /// The query that a mapping built.
    Select(Arc<Select>),
}

/// A table or a column, with or without a qualifier.
#[derive(Clone, Debug)]
pub struct Path {
    pub span: Span,
    pub qualifier: Option<TextSource>,
    pub name: TextSource,
}

/// Where a name, or the text of a query, comes from.
#[derive(Clone, Debug)]
pub enum TextSource {
    Fixed(Text),
    /// The string value of this input.
    Input(usize),
}

#[derive(Clone, Debug)]
pub enum Operand {
    Column(Path),
    /// A constant, or NULL.
    Constant(Option<Atomic>),
    Input(usize),
}

impl SqlPlan {
    /// The clause that runs a mapping's query. It binds no variables: each [`RowTerm`](super::RowTerm) in its loop
    /// reads the current row.
    pub fn of_mapping(select: Select, origin: Text) -> Self {
        let relation = Relation::Select(Arc::new(select));
        let source = Source { span: Span::default(), database: None, relation, alias: None };
        Self { from: vec![source], origin: Some(origin), ..Self::default() }
    }

    /// The query of a clause that [`of_mapping`](Self::of_mapping) made.
    pub fn mapping_query(&self) -> Option<&Select> {
        match self.from.as_slice() {
            [Source { relation: Relation::Select(select), .. }] => Some(select),
            _ => None,
        }
    }

    /// The table whose rows a mapping's clause goes through, unless the logical table is a query.
    pub fn first_table(&self) -> Option<&Table> {
        Some(self.mapping_query()?.first_table()?)
    }
}
