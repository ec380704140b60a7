//! The values of a template's terms in one evaluation. All their text is in one buffer that is used again.

use std::fmt;
use std::ops::Range;

use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, TermRef};

use super::Choice;
use crate::model::atomic::Expected;
use crate::model::{AtomicType, Item, Sequence, term};
use crate::plan::{Template, TermId, TermPlan};

/// The start and end of a text in the buffer of [`Terms`].
#[derive(Clone, Copy)]
pub struct BufferedText(usize, usize);

/// An RDF term whose text is in the buffer, or the reason why there is no valid term.
#[derive(Clone, Copy)]
pub enum TermValue {
    Iri(BufferedText),
    Blank(BufferedText),
    Plain(BufferedText),
    /// The text and the language tag.
    Tagged(BufferedText, BufferedText),
    /// The text and the datatype.
    Typed(BufferedText, BufferedText),
    /// With the text that is at fault.
    Invalid(BufferedText, Violation),
}

/// Why a value cannot be an RDF term, or cannot stand where the template has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    Iri,
    RelativeIri,
    Language,
    Lexical(AtomicType),
    UntaggedLangString,
    LiteralSubject,
    Predicate,
    LiteralGraph,
    Column,
}

/// Completes "the value is …".
impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Iri => f.write_str("not a valid IRI"),
            Self::RelativeIri => f.write_str("not an absolute IRI"),
            Self::Language => f.write_str("not a valid language tag"),
            Self::Lexical(kind) => write!(f, "not a valid xsd:{}{}", kind.local_name(), Expected(*kind)),
            Self::UntaggedLangString => f.write_str("an rdf:langString without a language tag"),
            Self::LiteralSubject => f.write_str("a literal, which cannot be a subject"),
            Self::Predicate => f.write_str("not an IRI, which a predicate must be"),
            Self::Column => f.write_str("not a date, time or text that XML Schema can express"),
            Self::LiteralGraph => f.write_str("a literal, which cannot name a graph"),
        }
    }
}

#[derive(Default)]
pub struct Terms {
    text: String,
    /// The values of all terms, each with the index of the item that the value was made of.
    values: Vec<(TermValue, usize)>,
    /// By [`TermId`]. A constant's entry is never written or read.
    terms: Vec<EvaluatedTerm>,
}

#[derive(Default)]
struct EvaluatedTerm {
    /// A range of [`Terms::values`].
    values: Range<usize>,
    /// The items that the values were made of, which tell where in the input an invalid value comes from.
    items: Sequence,
}

impl Terms {
    pub(super) fn reset(&mut self, terms: usize) {
        self.text.clear();
        self.values.clear();
        // What the last evaluation left is overwritten before it is read.
        if self.terms.len() < terms {
            self.terms.resize_with(terms, EvaluatedTerm::default);
        }
    }

    /// Starts the values of a term, which must all be added before the next term is begun.
    #[inline]
    pub(super) fn begin(&mut self, id: TermId) {
        self.terms[id] = EvaluatedTerm { values: self.values.len()..self.values.len(), items: Sequence::EMPTY };
    }

    #[inline]
    pub(super) fn add(&mut self, id: TermId, value: TermValue, item: usize) {
        self.values.push((value, item));
        self.terms[id].values.end = self.values.len();
    }

    #[inline]
    pub(super) fn keep_input(&mut self, id: TermId, items: Sequence) {
        self.terms[id].items = items;
    }

    /// Gives `to` the first value of `from`.
    pub(super) fn share_first(&mut self, from: TermId, to: TermId) {
        let first = self.terms[from].values.start;
        self.terms[to] = EvaluatedTerm { values: first..first + 1, items: Sequence::EMPTY };
    }

    #[inline]
    pub(super) fn write(&mut self, write: impl FnOnce(&mut String)) -> BufferedText {
        let start = self.text.len();
        write(&mut self.text);
        BufferedText(start, self.text.len())
    }

    #[inline]
    pub(super) fn copy(&mut self, text: &str) -> BufferedText {
        self.write(|buffer| buffer.push_str(text))
    }

    #[inline]
    pub(super) fn text(&self, BufferedText(start, end): BufferedText) -> &str {
        &self.text[start..end]
    }

    #[inline]
    pub(super) fn choices(&self, template: &Template, id: TermId) -> impl Iterator<Item = Choice> + Clone + use<> {
        let count = if constant(template, id).is_some() { 1 } else { self.terms[id].values.len() };
        (0..count).map(move |index| (id, index))
    }

    /// The value of a term that is not constant.
    #[inline]
    pub(super) fn value(&self, (id, index): Choice) -> TermValue {
        self.values[self.terms[id].values.start + index].0
    }

    #[inline(always)]
    pub(super) fn get<'t>(&'t self, template: &'t Template, choice: Choice) -> Result<TermRef<'t>, Violation> {
        if let Some(term) = constant(template, choice.0) {
            return Ok(term);
        }
        Ok(match self.value(choice) {
            TermValue::Iri(iri) => NamedNodeRef::new_unchecked(self.text(iri)).into(),
            TermValue::Blank(label) => BlankNodeRef::new_unchecked(self.text(label)).into(),
            TermValue::Plain(text) => LiteralRef::new_simple_literal(self.text(text)).into(),
            TermValue::Tagged(text, tag) => {
                LiteralRef::new_language_tagged_literal_unchecked(self.text(text), self.text(tag)).into()
            }
            TermValue::Typed(text, datatype) => {
                LiteralRef::new_typed_literal(self.text(text), NamedNodeRef::new_unchecked(self.text(datatype))).into()
            }
            TermValue::Invalid(_, violation) => return Err(violation),
        })
    }

    /// The item that a value was made of.
    pub(super) fn input(&self, template: &Template, (id, index): Choice) -> Option<Item> {
        if constant(template, id).is_some() {
            return None;
        }
        let EvaluatedTerm { values, items } = &self.terms[id];
        items.get(self.values.get(values.start + index)?.1)
    }

    pub(super) fn text_of<'t>(&'t self, template: &'t Template, choice: Choice) -> &'t str {
        if let Some((TermPlan::Constant(value), _)) = template.terms.get(choice.0) {
            return term::string_value(value);
        }
        let (TermValue::Iri(text)
        | TermValue::Blank(text)
        | TermValue::Plain(text)
        | TermValue::Tagged(text, _)
        | TermValue::Typed(text, _)
        | TermValue::Invalid(text, _)) = self.value(choice);
        self.text(text)
    }

    /// The term as N-Quads has it, or the bare text of an invalid term.
    pub(super) fn display(&self, template: &Template, choice: Choice) -> String {
        self.get(template, choice).map_or_else(|_| self.text_of(template, choice).to_owned(), |term| term.to_string())
    }
}

#[inline]
fn constant(template: &Template, id: TermId) -> Option<TermRef<'_>> {
    if let (TermPlan::Constant(term), _) = template.terms.get(id)? { Some(term.as_ref()) } else { None }
}
