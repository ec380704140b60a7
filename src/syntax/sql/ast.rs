//! A SQL-for clause as it was written.

use crate::error::Span;
use crate::model::atomic::Comparison;
use crate::model::{Atomic, Text};

#[derive(Clone, Debug)]
pub struct Clause {
    pub span: Span,
    pub distinct: bool,
    pub selection: Selection,
    pub from: Vec<Source>,
    pub condition: Option<Condition<Operand>>,
}

#[derive(Clone, Debug)]
pub enum Selection {
    Star,
    Row(Text),
    Columns(Vec<Selected>),
}

#[derive(Clone, Debug)]
pub struct Selected {
    pub column: Path,
    pub variable: Option<Text>,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub span: Span,
    /// The name before a schema's, or before `sqlQuery`.
    pub database: Option<Part>,
    pub relation: Relation,
    pub alias: Option<Text>,
}

#[derive(Clone, Debug)]
pub enum Relation {
    Table(Path),
    /// `sqlQuery(text, parameters…)`, as indexes of the host's expressions.
    Query(Vec<usize>),
}

/// A table or a column, with or without a qualifier.
#[derive(Clone, Debug)]
pub struct Path {
    pub span: Span,
    pub qualifier: Option<Part>,
    pub name: Part,
}

#[derive(Clone, Debug)]
pub enum Part {
    Name(Text),
    /// A variable's name, dots included: only its scope tells whether `$t.c` is one name or two.
    Variable(Text),
}

#[derive(Clone, Debug)]
pub enum Operand {
    Path(Path),
    /// A constant, or NULL.
    Constant(Option<Atomic>),
    /// The index of one of the host's expressions.
    Expression(usize),
}

/// A condition. Later stages keep its shape and change only what the operands are.
#[derive(Clone, Debug)]
pub enum Condition<O> {
    Or(Vec<Self>),
    And(Vec<Self>),
    Not(Box<Self>),
    Compare(O, Operator, O),
    IsNull(O),
    /// A column that stands alone.
    IsTrue(O),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Like,
}

impl Operator {
    pub fn comparison(self) -> Option<Comparison> {
        Some(match self {
            Self::Equal => Comparison::Equal,
            Self::NotEqual => Comparison::NotEqual,
            Self::Less => Comparison::Less,
            Self::LessOrEqual => Comparison::LessOrEqual,
            Self::Greater => Comparison::Greater,
            Self::GreaterOrEqual => Comparison::GreaterOrEqual,
            Self::Like => return None,
        })
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::Like => "LIKE",
        }
    }
}

impl<O> Condition<O> {
    /// Joins the parts with `join`, unless there is only one.
    pub fn joined(mut parts: Vec<Self>, last: Self, join: fn(Vec<Self>) -> Self) -> Self {
        if parts.is_empty() {
            return last;
        }
        parts.push(last);
        join(parts)
    }

    pub fn negated_if(self, negate: bool) -> Self {
        if negate { Self::Not(Box::new(self)) } else { self }
    }

    pub fn try_map<P, E>(&self, convert: &mut impl FnMut(&O) -> Result<P, E>) -> Result<Condition<P>, E> {
        let mut each = |parts: &[Self]| parts.iter().map(|part| part.try_map(convert)).collect::<Result<_, E>>();
        Ok(match self {
            Self::Or(parts) => Condition::Or(each(parts)?),
            Self::And(parts) => Condition::And(each(parts)?),
            Self::Not(inner) => Condition::Not(Box::new(inner.try_map(convert)?)),
            Self::Compare(left, operator, right) => Condition::Compare(convert(left)?, *operator, convert(right)?),
            Self::IsNull(operand) => Condition::IsNull(convert(operand)?),
            Self::IsTrue(operand) => Condition::IsTrue(convert(operand)?),
        })
    }

    /// The conditions that must all hold for this one to.
    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::And(parts) => parts.into_iter().flat_map(Self::into_conjuncts).collect(),
            other => vec![other],
        }
    }
}
