//! Expressions and FLWOR clauses.

use super::{Name, NameTest, NodeTest, Quoted, SequenceType, SingleType, Statement};
use crate::error::Span;
use crate::model::atomic::{Arithmetic, Comparison};
use crate::model::{Atomic, Axis, Text, with_stack};
use crate::syntax::{sparql, sql};

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Box<ExprKind>,
    pub span: Span,
}

impl Expr {
    pub fn new(start: usize, kind: ExprKind, end: usize) -> Self {
        Self { kind: Box::new(kind), span: Span::new(start, end) }
    }

    pub fn empty(start: usize, end: usize) -> Self {
        Self::new(start, ExprKind::Sequence(Vec::new()), end)
    }

    pub fn binary(left: Self, operator: Operator, right: Self) -> Self {
        Self { span: left.span.to(right.span), kind: Box::new(ExprKind::Binary(operator, left, right)) }
    }
}

impl Drop for Expr {
    fn drop(&mut self) {
        // A chain of operators is as deep as it is long.
        with_stack(|| *self.kind = ExprKind::ContextItem);
    }
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Literal(Atomic),
    Variable(Name),
    ContextItem,
    /// Also an expression in parentheses.
    Sequence(Vec<Expr>),
    Binary(Operator, Expr, Expr),
    Sign {
        negative: bool,
        operand: Expr,
    },
    If(Expr, Expr, Expr),
    Flwor(Vec<Clause>, Expr),
    Quantified {
        every: bool,
        bindings: Vec<(Binding, Expr)>,
        condition: Expr,
    },
    Switch {
        operand: Expr,
        cases: Vec<(Vec<Expr>, Expr)>,
        default: Expr,
    },
    /// The default is the last case, and has no types.
    Typeswitch(Expr, Vec<TypeCase>),
    Try(Expr, Vec<(Vec<NameTest>, Expr)>),
    InstanceOf(Expr, SequenceType),
    Treat(Expr, SequenceType),
    Castable(Expr, SingleType),
    Cast(Expr, SingleType),
    Validate,
    Extension(Vec<Name>, Option<Expr>),

    /// A leading `/`.
    Root,
    /// Without an axis, the test decides it.
    Step {
        axis: Option<Axis>,
        test: NodeTest,
        predicates: Vec<Expr>,
    },
    Filter(Expr, Expr),
    /// Without a key, `*`.
    Lookup(Expr, Option<Expr>),

    /// An absent argument is a `?`.
    Call(Name, Vec<Option<Expr>>),
    DynamicCall(Expr, Vec<Option<Expr>>),
    FunctionReference(Name, Atomic),
    InlineFunction(Vec<Name>, FunctionBody),
    Map(Vec<(Expr, Expr)>),
    SquareArray(Vec<Expr>),
    CurlyArray(Expr),

    /// A string constructor.
    Interpolated(Vec<Content>),
    DirectElement(DirectElement),
    Document(Expr),
    Element(NodeName, Expr),
    Attribute(NodeName, Expr),
    Namespace(NodeName, Expr),
    Text(Expr),
    Comment(Expr),
    ProcessingInstruction(NodeName, Expr),

    Construct(Vec<Statement>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    General(Comparison),
    Value(Comparison),
    /// `is`, `<<` and `>>`
    Position(Comparison),
    Concatenate,
    Range,
    Arithmetic(Arithmetic),
    Set(SetOperator),
    /// `!`
    Map,
    /// `/`
    Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

/// `$name as type`
#[derive(Clone, Debug)]
pub struct Binding {
    pub name: Name,
    pub declared: Option<SequenceType>,
}

#[derive(Clone, Debug)]
pub struct FunctionBody {
    pub parameters: Vec<Binding>,
    pub result: Option<SequenceType>,
    pub body: Expr,
}

#[derive(Clone, Debug)]
pub struct TypeCase {
    pub variable: Option<Name>,
    pub types: Vec<SequenceType>,
    pub body: Expr,
}

#[derive(Clone, Debug)]
pub enum NodeName {
    Fixed(Name),
    Computed(Expr),
}

#[derive(Clone, Debug)]
pub struct DirectElement {
    pub name: Name,
    pub attributes: Vec<(Name, Vec<Content>)>,
    pub content: Vec<Content>,
}

#[derive(Clone, Debug)]
pub enum Content {
    Text(Text),
    /// White space between tags and enclosed expressions.
    BoundarySpace(Text),
    Enclosed(Expr),
    /// A direct constructor within another.
    Direct(Expr),
}

#[derive(Clone, Debug)]
pub enum Clause {
    For { variable: Binding, allowing_empty: bool, position: Option<Name>, source: Expr },
    Let(Binding, Expr),
    Window(Box<Window>),
    Where(Expr),
    GroupBy(Vec<GroupingSpec>),
    OrderBy(Vec<OrderSpec>),
    Count(Name),
    Sparql(Box<Embedded<sparql::ast::Clause>>),
    Sql(Box<Embedded<sql::ast::Clause>>),
}

/// A clause in another language, and the XQuery expressions that it refers to by index.
#[derive(Clone, Debug)]
pub struct Embedded<T> {
    pub clause: T,
    pub expressions: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub struct Window {
    pub sliding: bool,
    pub variable: Binding,
    pub source: Expr,
    pub start: WindowCondition,
    pub end: Option<WindowCondition>,
    pub only_end: bool,
}

#[derive(Clone, Debug)]
pub struct WindowCondition {
    pub current: Option<Name>,
    pub position: Option<Name>,
    pub previous: Option<Name>,
    pub next: Option<Name>,
    pub when: Expr,
}

#[derive(Clone, Debug)]
pub struct GroupingSpec {
    pub variable: Binding,
    pub value: Option<Expr>,
    pub collation: Option<Quoted>,
}

#[derive(Clone, Debug)]
pub struct OrderSpec {
    pub key: Expr,
    pub descending: bool,
    pub empty_greatest: Option<bool>,
    pub collation: Option<Quoted>,
}
