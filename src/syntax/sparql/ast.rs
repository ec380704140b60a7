//! The syntax tree of SPARQL queries and SPARQL-for clauses.
//!
//! Chains of operators and of patterns are lists, so the tree is no deeper than the text's brackets.

use spargebra::algebra::{AggregateFunction, Function};

use crate::error::Span;
use crate::model::Text;
pub use crate::model::atomic::Comparison;

/// A whole script.
#[derive(Clone, Debug)]
pub struct Query {
    pub prologue: Vec<Declaration>,
    pub form: Form,
    pub dataset: Vec<DatasetClause>,
    /// Forms other than SELECT project `*`.
    pub select: Select,
}

#[derive(Clone, Debug)]
pub enum Declaration {
    Base(Iri),
    Prefix(Text, Iri),
}

#[derive(Clone, Debug)]
pub enum Form {
    Select,
    Ask,
    Construct(Vec<Triples>),
    /// Empty for `DESCRIBE *`.
    Describe(Vec<Name>),
}

/// A SPARQL-for, or the source of a `construct {…} from … where {…}`.
#[derive(Clone, Debug)]
pub struct Clause {
    pub dataset: Vec<DatasetClause>,
    pub endpoint: Option<Iri>,
    pub select: Select,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct DatasetClause {
    pub named: bool,
    pub source: Source,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Source {
    Iri(Iri),
    Variable(Variable),
    /// The index that the host gave to `{ expr }`.
    Expression(usize),
    /// `FROM { CONSTRUCT … }`
    Query(Box<Query>),
}

#[derive(Clone, Debug)]
pub struct Select {
    pub projection: Projection,
    pub pattern: Group,
    pub modifiers: Modifiers,
}

#[derive(Clone, Debug)]
pub struct Projection {
    pub duplicates: Duplicates,
    /// Empty for `*`.
    pub columns: Vec<Column>,
    /// False for the `*` that forms other than SELECT imply.
    pub is_written: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplicates {
    Keep,
    Distinct,
    Reduced,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub variable: Variable,
    pub value: Option<Expression>,
}

#[derive(Clone, Debug, Default)]
pub struct Modifiers {
    pub group_by: Vec<(Expression, Option<Variable>)>,
    pub having: Vec<Expression>,
    pub order_by: Vec<OrderKey>,
    pub limit: Option<usize>,
    pub offset: Option<usize>,
    pub values: Option<Values>,
}

#[derive(Clone, Debug)]
pub struct OrderKey {
    pub key: Expression,
    pub descending: bool,
}

#[derive(Clone, Debug)]
pub struct Values {
    pub variables: Vec<Variable>,
    pub rows: Vec<Vec<Option<Constant>>>,
}

/// A pattern between braces.
#[derive(Clone, Debug)]
pub struct Group {
    pub elements: Vec<Element>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Element {
    Triples(Vec<Triples>),
    /// A lone nested group is a union of one.
    Union(Vec<Group>),
    Optional(Group),
    Minus(Group),
    Graph(Name, Group),
    Service {
        name: Name,
        silent: bool,
        pattern: Group,
    },
    Filter(Expression),
    Bind(Expression, Variable),
    Values(Values),
    Select(Box<Select>),
}

/// Triples with the same subject.
#[derive(Clone, Debug)]
pub struct Triples {
    pub subject: Node,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug)]
pub struct Property {
    pub verb: Verb,
    pub objects: Vec<Node>,
    /// The verb's.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Verb {
    Variable(Variable),
    Path(Path),
}

#[derive(Clone, Debug)]
pub enum Path {
    Link(Iri),
    Inverse(Box<Path>),
    /// A path in parentheses is a sequence of one.
    Sequence(Vec<Path>),
    Alternative(Vec<Path>),
    ZeroOrOne(Box<Path>),
    ZeroOrMore(Box<Path>),
    OneOrMore(Box<Path>),
    /// Each IRI with whether it is inverted.
    Negated(Vec<(bool, Iri)>),
}

#[derive(Clone, Debug)]
pub enum Node {
    Variable(Variable),
    Constant(Constant),
    Blank(Text, Span),
    /// `[ … ]`, perhaps empty.
    Anonymous(Vec<Property>),
    /// `( … )`, perhaps empty.
    Collection(Vec<Node>),
    /// A call or an aggregate, which only a template can hold.
    Computed(Expression),
}

/// What names a graph or a service.
#[derive(Clone, Debug)]
pub enum Name {
    Variable(Variable),
    Iri(Iri),
}

#[derive(Clone, Debug)]
pub enum Constant {
    Iri(Iri),
    String(Text),
    Tagged(Text, Text, Span),
    Typed(Text, Iri),
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// Without `?` or `$`.
    pub name: Text,
    pub span: Span,
}

/// `<text>` or `prefix:text`, with escapes undone.
#[derive(Clone, Debug)]
pub struct Iri {
    pub prefix: Option<Text>,
    pub text: Text,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: Box<ExpressionKind>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    Variable(Variable),
    Constant(Constant),
    Or(Vec<Expression>),
    And(Vec<Expression>),
    /// Operators of one precedence, applied from the left.
    Chain(Expression, Vec<(Operator, Expression)>),
    In {
        needle: Expression,
        list: Vec<Expression>,
        negated: bool,
    },
    Not(Expression),
    Plus(Expression),
    Minus(Expression),
    Bound(Variable),
    Exists {
        pattern: Group,
        negated: bool,
    },
    Ask {
        dataset: Vec<DatasetClause>,
        pattern: Group,
    },
    /// `COUNT{ variables : pattern }`
    SetAggregate {
        function: SetFunction,
        variables: Vec<Variable>,
        pattern: Group,
    },
    Builtin(Builtin, Vec<Expression>),
    Call {
        name: Iri,
        distinct: bool,
        arguments: Vec<Expression>,
    },
    /// `COUNT(*)` has no argument.
    Aggregate {
        function: AggregateFunction,
        distinct: bool,
        argument: Option<Expression>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Operator {
    Compare(Comparison),
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// A function that is called by a keyword.
#[derive(Clone, Debug, PartialEq)]
pub enum Builtin {
    If,
    Coalesce,
    SameTerm,
    Function(Function),
}

/// What SPARQL++ can compute over a set of tuples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetFunction {
    Count,
    Min,
    Max,
    Sum,
    Avg,
    Times,
}

impl SetFunction {
    pub fn named(word: &str) -> Option<Self> {
        let all = [Self::Count, Self::Min, Self::Max, Self::Sum, Self::Avg, Self::Times];
        all.into_iter().find(|function| function.name().eq_ignore_ascii_case(word))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "COUNT",
            Self::Min => "MIN",
            Self::Max => "MAX",
            Self::Sum => "SUM",
            Self::Avg => "AVG",
            Self::Times => "TIMES",
        }
    }
}
