//! The tokens that logos finds, and those that the grammar gets.

use logos::Logos;

use super::ast::{Clause, Declaration, Expr, Name, NameTest, Quoted, Term};
use crate::model::types::Occurrence;
use crate::model::{Atomic, Axis};

pub type Spanned<T> = (usize, T, usize);

/// The lexical shapes, before position gives them meaning.
#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(subpattern start = r"[A-Z_a-z\u{C0}-\u{D6}\u{D8}-\u{F6}\u{F8}-\u{2FF}\u{370}-\u{37D}\u{37F}-\u{1FFF}\u{200C}\u{200D}\u{2070}-\u{218F}\u{2C00}-\u{2FEF}\u{3001}-\u{D7FF}\u{F900}-\u{FDCF}\u{FDF0}-\u{FFFD}\u{10000}-\u{EFFFF}]")]
#[logos(subpattern ncname = r"(?&start)((?&start)|[-.0-9\u{B7}\u{300}-\u{36F}\u{203F}\u{2040}])*")]
#[logos(subpattern decimal = r"\.[0-9]+|[0-9]+\.[0-9]*")]
pub enum Shape {
    #[regex(r"(?&ncname)")]
    Word,
    #[regex(r"(?&ncname):(?&ncname)|Q\{[^{}]*\}(?&ncname)")]
    QualifiedName,
    #[regex(r"(?&ncname):\*|Q\{[^{}]*\}\*|\*:(?&ncname)")]
    Wildcard,
    #[regex(r"[0-9]+")]
    Integer,
    #[regex(r"(?&decimal)")]
    Decimal,
    #[regex(r"((?&decimal)|[0-9]+)[eE][+-]?[0-9]+")]
    Double,
    #[regex(r#""([^"]|"")*"|'([^']|'')*'"#)]
    String,
    #[regex(r"[-+*/=<>|!?@$%#.,;:(){}\[\]]|//|\.\.|::|:=|!=|<=|>=|<<|>>|=>|\|\||\(#|``\[")]
    Symbol,
    Invalid,
    End,
}

#[derive(Clone, Debug)]
pub enum Token<'a> {
    Start(Goal),
    /// The end of the text.
    End,
    /// A keyword, a phrase of keywords, or a symbol.
    Fixed(&'a str),
    /// `*` as an operator.
    Times,
    /// A word where only a keyword could stand.
    Stray,
    Name(Name),
    Variable(Name),
    Wildcard(NameTest),
    Axis(Axis),
    String(Quoted),
    Integer(Atomic),
    Number(Atomic),
    Occurrence(Occurrence),
    Pragma(Name),
    /// `prefix` or `base`.
    Declaration(Declaration),
    /// A direct constructor or a string constructor.
    Direct(Expr),
    /// A SPARQL-for or an SQL-for.
    Clause(Clause),
    /// `construct` where it ends a FLWOR.
    Construct(Expr),
}

/// What the parser is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Module,
    SequenceType,
    /// `{ expr }`
    Enclosed,
    /// `( expr, … )`
    Arguments,
}

#[derive(Clone, Debug)]
pub enum TemplateToken<'a> {
    Fixed(&'a str),
    Term(Term),
    /// `{ expr }` in place of a triple.
    Nested(Expr),
    Stray,
}
