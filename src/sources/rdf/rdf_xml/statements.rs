//! Hands on the statements that the grammar finds, and deals with those that are bad.
//!
//! A bad IRI or language tag spoils only the statements that use it. Markup that does not fit the grammar puts in
//! doubt which elements are nodes and which are properties, and so spoils its whole description: the child of
//! `rdf:RDF` that it lies in.

use std::fmt;
use std::rc::Rc;

use oxrdf::{BlankNodeRef, GraphNameRef, LiteralRef, NamedNodeRef, NamedOrBlankNodeRef, Quad, QuadRef, TermRef};

use crate::error::{Code, Error, Result, error};
use crate::model::{Node, Text, rdf12};
use crate::run::{BadInput, BadRecord, RecordKind};
use crate::sources::rdf::load::Emit;

#[derive(Clone)]
pub enum Term {
    Iri(Text),
    Blank(Text),
    Bad(Rc<Fault>),
}

#[derive(Clone, Copy)]
pub enum Object<'o> {
    Term(&'o Term),
    Literal(LiteralRef<'o>),
}

/// Why something that is written is no term.
pub struct Fault {
    pub written: String,
    pub error: Error,
}

impl Term {
    #[cold]
    pub fn bad(written: &str, element: &Node, cause: impl fmt::Display) -> Self {
        Self::Bad(Rc::new(Fault { written: written.to_owned(), error: invalid(element, cause) }))
    }

    #[cold]
    pub fn of_rdf_12(written: &str, element: &Node, feature: rdf12::Feature) -> Self {
        let error = invalid(element, format_args!("{written}: {}", feature.refusal())).with_help(rdf12::HELP);
        Self::Bad(Rc::new(Fault { written: written.to_owned(), error }))
    }

    fn resource(&self) -> Result<NamedOrBlankNodeRef<'_>, &Fault> {
        match self {
            Self::Iri(iri) => Ok(NamedNodeRef::new_unchecked(iri).into()),
            Self::Blank(label) => Ok(BlankNodeRef::new_unchecked(label).into()),
            Self::Bad(fault) => Err(fault),
        }
    }
}

impl<'o> Object<'o> {
    fn term(self) -> Result<TermRef<'o>, &'o Fault> {
        match self {
            Self::Term(term) => term.resource().map(Into::into),
            Self::Literal(literal) => Ok(literal.into()),
        }
    }
}

/// Where an element is, as messages give it.
pub fn place(element: &Node) -> String {
    match (element.source(), element.name()) {
        (Some((file, line)), _) => format!("{file}:{line}"),
        (None, Some(name)) => format!("in the element <{name}>"),
        (None, None) => "in the document".to_owned(),
    }
}

#[cold]
pub fn invalid(element: &Node, cause: impl fmt::Display) -> Error {
    error!(Code::FODC0002, "{}: {cause} (read as RDF/XML)", place(element))
}

pub struct Statements<'s> {
    emit: Emit<'s>,
    bad_input: Option<&'s BadInput>,
    /// The child of `rdf:RDF` that is open.
    description: Option<Description>,
    /// Tells apart the records that are skipped on one line.
    column: u64,
}

struct Description {
    element: Node,
    /// Its statements so far, if it may yet be skipped.
    held: Option<Vec<Quad>>,
    is_spoilt: bool,
}

impl<'s> Statements<'s> {
    /// Readers of different elements of one file start from different columns.
    pub fn new(emit: Emit<'s>, bad_input: Option<&'s BadInput>, column: u64) -> Self {
        Self { emit, bad_input, description: None, column }
    }

    /// `element` is the one that makes the statement.
    pub fn add(&mut self, subject: &Term, predicate: &Term, object: Object<'_>, element: &Node) -> Result<()> {
        let (subject, predicate, object) = (subject.resource(), predicate.resource(), object.term());
        let (Ok(subject), Ok(NamedOrBlankNodeRef::NamedNode(predicate)), Ok(object)) = (subject, predicate, object)
        else {
            return self.skip_statement([subject.map(Into::into), predicate.map(Into::into), object], element);
        };
        let quad = QuadRef::new(subject, predicate, object, GraphNameRef::DefaultGraph);
        match &mut self.description {
            Some(Description { held: Some(held), .. }) => held.push(quad.into_owned()),
            _ => (self.emit)(quad)?,
        }
        Ok(())
    }

    #[cold]
    fn skip_statement(&mut self, terms: [Result<TermRef<'_>, &Fault>; 3], element: &Node) -> Result<()> {
        let text = terms.map(|term| term.map_or_else(|fault| fault.written.clone(), |term| term.to_string())).join(" ");
        match terms.into_iter().find_map(Result::err) {
            Some(fault) if !self.is_spoilt() => self.skip(element, &text, fault.error.clone()),
            _ => Ok(()),
        }
    }

    pub fn skip(&mut self, element: &Node, text: &str, error: Error) -> Result<()> {
        let (Some(bad_input), Some((file, line))) = (self.bad_input, element.source()) else { return Err(error) };
        self.column += 1;
        let record = BadRecord { kind: RecordKind::Statement, file, line: line.into(), column: self.column, text };
        bad_input.skip(record, error)
    }

    pub fn start_description(&mut self, element: &Node) {
        let held = self.bad_input.is_some_and(BadInput::is_skipped).then(Vec::new);
        self.description = Some(Description { element: element.clone(), held, is_spoilt: false });
    }

    pub fn end_description(&mut self) -> Result<()> {
        let held = self.description.take().filter(|description| !description.is_spoilt).and_then(|whole| whole.held);
        held.iter().flatten().try_for_each(|quad| (self.emit)(quad.as_ref()))
    }

    /// Whether all that is left of the description is to be passed over.
    pub fn is_spoilt(&self) -> bool {
        self.description.as_ref().is_some_and(|description| description.is_spoilt)
    }

    /// Gives up the description in which the markup at `element` does not fit the grammar.
    #[cold]
    pub fn spoil(&mut self, element: &Node, cause: impl fmt::Display) -> Result<()> {
        let Some(description) = &mut self.description else { return Err(invalid(element, cause)) };
        if std::mem::replace(&mut description.is_spoilt, true) {
            return Ok(());
        }
        let start = description.element.clone();
        let error = match description.held {
            Some(_) => {
                invalid(element, format_args!("{cause}, so the whole description at {} is left out", place(&start)))
            }
            None => invalid(element, cause),
        };
        self.skip(&start, "", error)
    }
}
