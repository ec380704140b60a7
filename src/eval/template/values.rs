//! The values of a template's terms in one evaluation. All their text is in one buffer that is used again.

use std::fmt;
use std::ops::Range;

use oxrdf::{BlankNodeRef, LiteralRef, NamedNodeRef, Term, TermRef};

use super::Choice;
use crate::model::atomic::Expected;
use crate::model::{AtomicType, Item, Sequence, term};
use crate::plan::{Constant, Template, TermId};
use crate::serialize::QuadEncoder;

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
    /// The same for a datatype of XSD, whose IRI need not be copied.
    Xsd(BufferedText, AtomicType),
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

/// The only value of a term.
#[derive(Clone, Copy)]
pub enum OnlyValue<'t> {
    Constant(&'t Constant),
    Computed(&'t TermValue),
}

impl OnlyValue<'_> {
    #[inline(always)]
    fn is_iri(self) -> bool {
        matches!(self, Self::Constant(Constant { term: Term::NamedNode(_), .. }) | Self::Computed(TermValue::Iri(_)))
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
        let term = &mut self.terms[id];
        term.values = self.values.len()..self.values.len();
        if !term.items.is_empty() {
            term.items = Sequence::EMPTY;
        }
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
        let count = if template.constant(id).is_some() { 1 } else { self.terms[id].values.len() };
        (0..count).map(move |index| (id, index))
    }

    /// The value of a term that is not constant.
    #[inline]
    pub(super) fn value(&self, (id, index): Choice) -> TermValue {
        self.values[self.terms[id].values.start + index].0
    }

    #[inline(always)]
    pub(super) fn get<'t>(&'t self, template: &'t Template, choice: Choice) -> Result<TermRef<'t>, Violation> {
        template.constant(choice.0).map_or_else(|| self.term(self.value(choice)), |known| Ok(known.term.as_ref()))
    }

    /// The values of three terms, if each has exactly one and they make a valid triple.
    #[inline(always)]
    pub(super) fn only_triple<'t>(&'t self, template: &'t Template, ids: [TermId; 3]) -> Option<[OnlyValue<'t>; 3]> {
        let [subject, predicate, object] = ids;
        let triple @ [subject, predicate, object] =
            [self.only(template, subject)?, self.only(template, predicate)?, self.only(template, object)?];
        let is_valid = (subject.is_iri() || matches!(subject, OnlyValue::Computed(TermValue::Blank(_))))
            && predicate.is_iri()
            && !matches!(object, OnlyValue::Computed(TermValue::Invalid(..)));
        is_valid.then_some(triple)
    }

    #[inline(always)]
    fn only<'t>(&'t self, template: &'t Template, id: TermId) -> Option<OnlyValue<'t>> {
        if let Some(known) = template.constant(id) {
            return Some(OnlyValue::Constant(known));
        }
        let values = &self.terms[id].values;
        (values.end == values.start + 1).then(|| OnlyValue::Computed(&self.values[values.start].0))
    }

    /// Writes what [`Self::only_triple`] gave.
    #[inline(always)]
    pub(super) fn encode(&self, [subject, predicate, object]: [OnlyValue<'_>; 3], encoder: &mut QuadEncoder) {
        self.encode_term(subject, encoder);
        self.encode_term(predicate, encoder);
        self.encode_term(object, encoder);
    }

    #[inline(always)]
    fn encode_term(&self, value: OnlyValue<'_>, encoder: &mut QuadEncoder) {
        match value {
            OnlyValue::Constant(known) => encoder.push_encoded(&known.encoded),
            OnlyValue::Computed(value) => {
                if let Ok(term) = self.term(*value) {
                    encoder.push_term(term);
                }
            }
        }
    }

    #[inline(always)]
    fn term(&self, value: TermValue) -> Result<TermRef<'_>, Violation> {
        Ok(match value {
            TermValue::Iri(iri) => NamedNodeRef::new_unchecked(self.text(iri)).into(),
            TermValue::Blank(label) => BlankNodeRef::new_unchecked(self.text(label)).into(),
            TermValue::Plain(text) => LiteralRef::new_simple_literal(self.text(text)).into(),
            TermValue::Tagged(text, tag) => {
                LiteralRef::new_language_tagged_literal_unchecked(self.text(text), self.text(tag)).into()
            }
            TermValue::Typed(text, datatype) => {
                LiteralRef::new_typed_literal(self.text(text), NamedNodeRef::new_unchecked(self.text(datatype))).into()
            }
            TermValue::Xsd(text, kind) => {
                LiteralRef::new_typed_literal(self.text(text), NamedNodeRef::new_unchecked(kind.iri())).into()
            }
            TermValue::Invalid(_, violation) => return Err(violation),
        })
    }

    /// The item that a value was made of.
    pub(super) fn input(&self, template: &Template, (id, index): Choice) -> Option<Item> {
        if template.constant(id).is_some() {
            return None;
        }
        let EvaluatedTerm { values, items } = &self.terms[id];
        items.get(self.values.get(values.start + index)?.1)
    }

    pub(super) fn text_of<'t>(&'t self, template: &'t Template, choice: Choice) -> &'t str {
        if let Some(known) = template.constant(choice.0) {
            return term::string_value(&known.term);
        }
        let (TermValue::Iri(text)
        | TermValue::Blank(text)
        | TermValue::Plain(text)
        | TermValue::Tagged(text, _)
        | TermValue::Typed(text, _)
        | TermValue::Xsd(text, _)
        | TermValue::Invalid(text, _)) = self.value(choice);
        self.text(text)
    }

    /// The term as N-Quads has it, or the bare text of an invalid term.
    pub(super) fn display(&self, template: &Template, choice: Choice) -> String {
        self.get(template, choice).map_or_else(|_| self.text_of(template, choice).to_owned(), |term| term.to_string())
    }
}
