//! The syntax tree of a file of mapping rules.

use crate::error::Span;
use crate::model::Text;
pub use crate::model::atomic::Comparison;
pub use crate::syntax::sparql::ast::{Constant, Iri, Query};

pub enum Statement {
    Prefix(Text, Iri),
    Function(Function),
    Rule(Rule),
    Construct(Box<Query>, Span),
}

pub struct Function {
    pub name: Name,
    pub parameters: Vec<Name>,
    /// An IRI with parameters in braces.
    pub template: Iri,
}

pub struct Rule {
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
    Variable(Name),
    Constant(Constant),
    Call(Name, Vec<Term>),
}

pub struct Name {
    pub text: Text,
    pub span: Span,
}
