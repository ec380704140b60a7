//! The templates of `construct`.

use super::Expr;
use crate::error::Span;
use crate::model::{AtomicType, Text};

#[derive(Clone, Debug)]
pub enum Statement {
    Triples(Term, Vec<Property>),
    /// `{ expr }` in place of a triple.
    Nested(Expr),
    Graph(Term, Vec<Statement>),
}

#[derive(Clone, Debug)]
pub struct Property {
    pub predicate: Term,
    /// Each with the graph that is named after it.
    pub objects: Vec<(Term, Option<Term>)>,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    /// `$v` or `{e}`
    Value(Expr),
    /// `<iri>` or `<{e}>`
    Iri(Part),
    Prefixed {
        prefix: Part,
        local: Part,
    },
    String(Text),
    /// A number or a boolean.
    Bare(Text, AtomicType),
    Tagged {
        text: Part,
        language: Part,
    },
    Typed {
        text: Part,
        datatype: Box<Term>,
    },
    /// `_:b`
    Labelled(Text),
    /// `_:b{e}`
    Keyed(Text, Expr),
    /// `[ … ]`
    Anonymous(Vec<Property>),
    List(Vec<Term>),
}

#[derive(Clone, Debug)]
pub enum Part {
    Fixed(Text),
    Computed(Expr),
}
