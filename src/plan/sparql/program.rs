//! A query as pipelines of operators over one row of slots.
//!
//! Each operator takes a partly bound row and passes on every extension of it, so a join is a sequence of index
//! probes. Where SPARQL's scoping forbids an operator to see what came before, [`Operator::Isolate`] hides it.

use std::ops::Range;

use oxrdf::{Term, Variable};
use spargebra::algebra::{AggregateFunction, Function, GraphPattern};

use super::{DatasetClause, OrderCondition};
use crate::functions::Effects;
use crate::model::atomic::{Arithmetic, Comparison};
use crate::plan::Callee;
pub use crate::syntax::sparql::ast::SetFunction;

/// A place in the row, for a variable or a constant.
pub type Slot = usize;

pub type Pipeline = Vec<Operator>;

#[derive(Debug)]
pub struct Program {
    pub root: Select,
    /// The number of slots.
    pub width: usize,
    /// The names of the outer variables, which have the first slots.
    pub outer: Vec<String>,
    pub constants: Vec<(Slot, Term)>,
    pub services: Vec<Service>,
    pub base: Option<oxiri::Iri<String>>,
    /// Where the script is.
    pub location: Option<String>,
    /// Those of all its expressions and services.
    pub effects: Effects,
}

impl Program {
    pub fn is_non_deterministic(&self) -> bool {
        self.effects.contains(Effects::NON_DETERMINISTIC)
    }
}

#[derive(Debug)]
pub struct Select {
    pub body: Pipeline,
    /// Each key with whether it descends.
    pub order: Vec<OrderCondition<Expression>>,
    pub columns: Vec<Slot>,
    pub distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
}

#[derive(Debug)]
pub enum Operator {
    /// Binds each combination of the outer variables that have several values.
    Outer,
    /// Triple patterns and paths, in an order that is chosen row by row.
    Match(Vec<Step>),
    Union(Vec<Pipeline>),
    Optional(Pipeline),
    /// `certain` and `uncertain` are the variables that the pattern always and sometimes binds.
    Minus {
        pattern: Pipeline,
        certain: Vec<Slot>,
        uncertain: Vec<Slot>,
    },
    Filter(Expression),
    Bind(Vec<(Slot, Expression)>),
    /// Binds a slot to each term that a later equality filter could accept, which turns a scan into probes.
    Candidates {
        slot: Slot,
        key: Expression,
        equivalence: Equivalence,
    },
    /// The same, where the filter compares the key with something computed from the slot.
    ComputedCandidates(Box<ComputedCandidates>),
    /// A graph that lacks one of the `required` terms cannot match.
    Graph {
        name: Slot,
        required: Vec<Slot>,
        pattern: Pipeline,
    },
    /// Runs a pattern without the `hidden` slots, and joins them in afterwards.
    Isolate {
        hidden: Vec<Slot>,
        pattern: Pipeline,
    },
    Table(Table),
    /// Drops the rows of the tables with these numbers, so that each test of an `EXISTS` draws its own values.
    Forget(Range<usize>),
    Group(Group),
    /// Joins with the answers of one of the program's services.
    Service(usize),
    /// Gathers the rows of a pattern, and asks a service about many of them at once before passing them on.
    Prefetch {
        pattern: Pipeline,
        service: usize,
    },
}

#[derive(Debug)]
pub struct ComputedCandidates {
    /// Among the tables, since its index is kept as they are.
    pub number: usize,
    pub slot: Slot,
    /// A triple pattern that the slot must match, which gives the terms to index.
    pub domain: Step,
    /// It reads no other variable.
    pub computed: Expression,
    pub key: Expression,
}

#[derive(Debug)]
pub struct Step {
    pub subject: Slot,
    pub link: Link,
    pub object: Slot,
}

#[derive(Debug)]
pub enum Link {
    Predicate(Slot),
    Path(Path),
}

#[derive(Debug)]
pub enum Path {
    Predicate(Slot),
    AnyBut(Vec<Slot>),
    Inverse(Box<Path>),
    Sequence(Box<Path>, Box<Path>),
    Alternative(Box<Path>, Box<Path>),
    /// `?`, `*` and `+`.
    Repeat {
        path: Box<Path>,
        may_skip: bool,
        may_repeat: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Equivalence {
    /// `sameTerm(?v, key)`
    Term,
    /// `?v = key`
    Value,
    /// `STR(?v) = key`
    Text,
}

/// Rows that are computed once and then joined by hash.
#[derive(Debug)]
pub struct Table {
    pub number: usize,
    pub source: TableSource,
    pub columns: Vec<Slot>,
    /// The slots that act as constants in it. It is computed again when one changes.
    pub parameters: Vec<Slot>,
}

#[derive(Debug)]
pub enum TableSource {
    Values(Vec<Vec<Option<Term>>>),
    Select(Select),
}

#[derive(Debug)]
pub struct Group {
    pub pattern: Pipeline,
    pub keys: Vec<Slot>,
    pub aggregates: Vec<Aggregate>,
}

#[derive(Debug)]
pub struct Aggregate {
    pub result: Slot,
    pub function: AggregateFunction,
    pub distinct: bool,
    pub argument: Aggregated,
}

#[derive(Debug)]
pub enum Aggregated {
    /// `*`, with the variables in scope.
    Solutions(Vec<Slot>),
    Values(Expression),
}

#[derive(Debug)]
pub struct Service {
    pub name: Slot,
    pub silent: bool,
    pub pattern: GraphPattern,
    pub columns: Vec<(Variable, Slot)>,
    /// The columns that every answer binds, whose known values can therefore be sent along.
    pub keys: Vec<usize>,
    /// The outer variables that it mentions.
    pub outer: Vec<Slot>,
}

#[derive(Debug)]
pub enum Expression {
    Variable(Slot),
    Constant(Term),
    Bound(Slot),
    Exists(Pipeline),
    Not(Box<Expression>),
    /// Unary minus, or with `false` unary plus.
    UnaryPlus(Box<Expression>),
    UnaryMinus(Box<Expression>),
    Or(Box<[Expression; 2]>),
    And(Box<[Expression; 2]>),
    SameTerm(Box<[Expression; 2]>),
    Compare(Comparison, Box<[Expression; 2]>),
    Arithmetic(Arithmetic, Box<[Expression; 2]>),
    If(Box<[Expression; 3]>),
    In(Box<Expression>, Vec<Expression>),
    Coalesce(Vec<Expression>),
    Call(Function, Vec<Expression>),
    /// An `fn:` function that SPARQL has no name for.
    XPath(Callee, Vec<Expression>),
    /// Over the distinct values of `tuple`, of which the first is aggregated.
    SetAggregate {
        function: SetFunction,
        tuple: Vec<Slot>,
        pattern: Pipeline,
    },
    /// An ASK with its own `FROM`s, each with whether it is `NAMED`.
    AskElsewhere {
        dataset: Vec<DatasetClause<String>>,
        pattern: Pipeline,
    },
}

impl Expression {
    /// Itself and all its operands, outside patterns.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let part = pending.pop()?;
            match part {
                Self::Variable(_) | Self::Constant(_) | Self::Bound(_) => {}
                Self::Exists(_) | Self::SetAggregate { .. } | Self::AskElsewhere { .. } => {}
                Self::Not(operand) | Self::UnaryPlus(operand) | Self::UnaryMinus(operand) => pending.push(operand),
                Self::Or(pair) | Self::And(pair) | Self::SameTerm(pair) => pending.extend(pair.iter()),
                Self::Compare(_, pair) | Self::Arithmetic(_, pair) => pending.extend(pair.iter()),
                Self::If(operands) => pending.extend(operands.iter()),
                Self::In(needle, list) => pending.extend(list.iter().chain([&**needle])),
                Self::Coalesce(list) | Self::Call(_, list) | Self::XPath(_, list) => pending.extend(list),
            }
            Some(part)
        })
    }
}
