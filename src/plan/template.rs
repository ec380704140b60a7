//! Templates, flattened: each term is worked out once, and triples refer to terms by index.

use std::sync::Arc;

use oxrdf::Term;

use super::{Expr, RowTerm, Slot};
use crate::error::Span;
use crate::model::named::named;
use crate::model::{AtomicType, StaticContext, Text, term};
use crate::serialize::EncodedTerm;

pub type TermId = usize;

/// What to do with a triple that RDF does not allow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnInvalid {
    /// Leave it out and report it.
    #[default]
    Skip,
    /// Stop the run.
    Error,
    /// Write it if only a literal's lexical form is at fault, and otherwise skip it.
    Keep,
}

named! {
    OnInvalid {
        "skip" => Skip,
        "error" => Error,
        "keep" => Keep,
    }
}

#[derive(Clone, Debug)]
pub struct Template {
    /// The variables behind `_:b`, which get a fresh blank node each time.
    pub labels: Vec<Slot>,
    pub terms: Vec<(TermPlan, Span)>,
    /// In order. A term is evaluated before the first action that uses it.
    pub actions: Vec<Action>,
    pub statics: Arc<StaticContext>,
    /// In a mapping, a term that has another value in each evaluation, since it spells out the key of the row.
    pub key: Option<TermId>,
}

impl Template {
    #[inline]
    pub fn constant(&self, id: TermId) -> Option<&Constant> {
        if let (TermPlan::Constant(known), _) = self.terms.get(id)? { Some(known) } else { None }
    }
}

#[derive(Clone, Debug)]
pub enum Action {
    Evaluate(TermId),
    /// One triple for each combination of the terms' values.
    Emit {
        subject: TermId,
        predicate: TermId,
        object: TermId,
        graph: Option<TermId>,
        /// Whether each of these triples is known to differ from all others of the run.
        is_unique: bool,
    },
    /// Makes a list of the members' values, and gives `head` its first cell.
    List {
        head: TermId,
        members: Vec<TermId>,
        graph: Option<TermId>,
    },
    /// The triples of an expression.
    Nested(Expr, Option<TermId>),
}

#[derive(Clone, Debug)]
pub enum TermPlan {
    /// Known to be valid.
    Constant(Constant),
    Value(Expr),
    Iri(Expr),
    Prefixed(Namespace, Expr),
    Tagged {
        text: Expr,
        language: Language,
    },
    /// The datatype is a term evaluated before it.
    Typed {
        text: Expr,
        datatype: TermId,
    },
    /// An IRI that may also be given as a prefixed name.
    Datatype(Expr),
    Fresh,
    Keyed(Text, Expr),
    Row(Arc<RowTerm>),
}

impl TermPlan {
    pub fn constant(term: impl Into<Term>) -> Self {
        let term = term.into();
        let datatype = if let Term::NamedNode(iri) = &term { term::atomic_type(iri.as_str()) } else { None };
        Self::Constant(Constant { encoded: EncodedTerm::new(term.as_ref()), datatype, term })
    }
}

#[derive(Clone, Debug)]
pub struct Constant {
    pub term: Term,
    pub encoded: EncodedTerm,
    /// The XSD type that it names, if it is the IRI of one whose lexical forms can be checked.
    pub datatype: Option<AtomicType>,
}

#[derive(Clone, Debug)]
pub enum Namespace {
    /// A valid IRI that ends in `/` or `#`, so that any encoded local part leaves it valid.
    Sound(Text),
    Fixed(Text),
    /// A declared prefix, or else a namespace.
    Computed(Expr),
}

#[derive(Clone, Debug)]
pub enum Language {
    /// Known to be valid, and in lower case.
    Fixed(Text),
    Computed(Expr),
}
