//! The syntax tree of an alignment.

use crate::error::Span;
use crate::model::Text;
pub use crate::model::atomic::Comparison;
pub use crate::syntax::sparql::ast::{Constant, Iri, Query};

pub enum Statement {
    Prefix(Text, Iri),
    Function(Function),
    Correspondence(Correspondence),
    Construct(Box<Query>, Span),
}

pub struct Function {
    pub name: BareName,
    pub parameters: Vec<BareName>,
    /// An IRI with parameters in braces.
    pub template: Iri,
}

pub struct Correspondence {
    pub head: Atom,
    /// A union of conjunctions.
    pub alternatives: Vec<Vec<Goal>>,
}

pub enum Goal {
    Atom(Atom),
    Comparison(Term, Comparison, Term),
}

/// A class with one argument, or a property with two.
pub struct Atom {
    pub name: Iri,
    pub arguments: Vec<Term>,
    pub span: Span,
}

pub enum Term {
    Variable(BareName),
    Constant(Constant),
    Call(BareName, Vec<Term>),
}

/// The name of a variable or of a function, which has no prefix.
pub struct BareName {
    pub text: Text,
    pub span: Span,
}
