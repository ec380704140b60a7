//! The terms of correspondences.

use std::rc::Rc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term {
    /// Numbered within its branch.
    Variable(usize),
    Constant(Rc<oxrdf::Term>),
    Skolem(Rc<Skolem>, Vec<Term>),
}

pub type Triple = [Term; 3];

/// A function that makes an IRI of its arguments.
#[derive(Debug, PartialEq, Eq)]
pub struct Skolem {
    pub name: String,
    pub arity: usize,
    pub start: String,
    /// Each argument that enters the IRI, with the text after it.
    pub pieces: Vec<(usize, String)>,
}

impl Term {
    pub fn constant(term: impl Into<oxrdf::Term>) -> Self {
        Self::Constant(Rc::new(term.into()))
    }

    pub fn iri(&self) -> Option<&str> {
        match self.value()? {
            oxrdf::Term::NamedNode(iri) => Some(iri.as_str()),
            _ => None,
        }
    }

    pub fn value(&self) -> Option<&oxrdf::Term> {
        match self {
            Self::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn is_literal(&self) -> bool {
        self.value().is_some_and(oxrdf::Term::is_literal)
    }

    /// Replaces the variables for which `replacement` gives a term.
    pub fn substitute(&mut self, replacement: &impl Fn(usize) -> Option<Self>) {
        match self {
            Self::Variable(number) => {
                if let Some(term) = replacement(*number) {
                    *self = term;
                }
            }
            Self::Constant(_) => {}
            Self::Skolem(_, arguments) => arguments.iter_mut().for_each(|argument| argument.substitute(replacement)),
        }
    }

    /// How many terms it is made of.
    pub fn size(&self) -> usize {
        match self {
            Self::Skolem(_, arguments) => 1 + arguments.iter().map(Self::size).sum::<usize>(),
            _ => 1,
        }
    }

    /// False only if no data can make the two the same. Different arguments can give one IRI, as `1` and `"1"` do.
    pub fn may_be(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Variable(_), _) | (_, Self::Variable(_)) => true,
            (Self::Constant(a), Self::Constant(b)) => a == b,
            (Self::Skolem(a, _), Self::Skolem(b, _)) => a.start.starts_with(&b.start) || b.start.starts_with(&a.start),
            (Self::Skolem(function, _), constant) | (constant, Self::Skolem(function, _)) => {
                let end = function.pieces.last().map_or("", |(_, text)| text);
                constant.iri().is_some_and(|iri| iri.starts_with(&function.start) && iri.ends_with(end))
            }
        }
    }
}
