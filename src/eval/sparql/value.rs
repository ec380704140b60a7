//! The values of expressions, and how they compare. A term stays as it was written until something is computed.

use std::borrow::Cow;
use std::cmp::Ordering;

use oxrdf::vocab::xsd;
use oxrdf::{Literal, LiteralRef, Term, TermRef};

use crate::model::atomic::{Atomic, AtomicType, Comparer, Comparison, NANOS_PER_HOUR, Timezone};
use crate::model::collation::Collation;
use crate::model::term::{atomic_type, datatype};

#[derive(Clone)]
pub enum ExpressionTerm<'a> {
    Borrowed(TermRef<'a>),
    Owned(Term),
    /// A boolean, number, date, time or duration.
    Computed(Atomic),
}

impl From<bool> for ExpressionTerm<'_> {
    fn from(value: bool) -> Self {
        Self::Computed(value.into())
    }
}

impl<'a> ExpressionTerm<'a> {
    pub fn from_string(text: impl Into<String>, language: Option<&str>) -> Self {
        Self::Owned(Term::Literal(match language {
            Some(tag) => Literal::new_language_tagged_literal_unchecked(text, tag),
            None => Literal::new_simple_literal(text),
        }))
    }

    #[inline]
    pub fn into_term(self) -> Term {
        match self {
            Self::Borrowed(term) => term.into_owned(),
            Self::Owned(term) => term,
            Self::Computed(value) => Literal::new_typed_literal(value.to_string(), datatype(value.type_of())).into(),
        }
    }

    /// Nothing for a computed value, which is a typed literal.
    #[inline]
    pub fn as_term(&self) -> Option<TermRef<'_>> {
        match self {
            Self::Borrowed(term) => Some(*term),
            Self::Owned(term) => Some(term.as_ref()),
            Self::Computed(_) => None,
        }
    }

    pub fn as_literal(&self) -> Option<LiteralRef<'_>> {
        match self.as_term()? {
            TermRef::Literal(literal) => Some(literal),
            _ => None,
        }
    }

    pub fn is_literal(&self) -> bool {
        self.as_term().is_none_or(|term| term.is_literal())
    }

    /// The text and language of a string literal.
    #[inline]
    pub fn string(&self) -> Option<(&str, Option<&str>)> {
        let literal = self.as_literal()?;
        (literal.language().is_some() || literal.datatype() == xsd::STRING)
            .then(|| (literal.value(), literal.language()))
    }

    pub fn simple_string(&self) -> Option<&str> {
        self.string().filter(|(_, language)| language.is_none()).map(|(text, _)| text)
    }

    /// What `STR` gives.
    pub fn into_text(self) -> Option<Cow<'a, str>> {
        (!self.as_term().is_some_and(|term| term.is_blank_node())).then(|| self.into_spelling())
    }

    #[inline]
    fn into_spelling(self) -> Cow<'a, str> {
        match self {
            Self::Borrowed(TermRef::NamedNode(iri)) => iri.as_str().into(),
            Self::Borrowed(TermRef::BlankNode(node)) => node.as_str().into(),
            Self::Borrowed(TermRef::Literal(literal)) => literal.value().into(),
            Self::Owned(term) => crate::model::term::string_value(&term).to_owned().into(),
            Self::Computed(value) => value.to_string().into(),
        }
    }

    /// The value of a well-formed literal of a type that has operators, other than a string.
    #[inline]
    pub fn atomic(&self) -> Option<Atomic> {
        match self {
            Self::Computed(value) => Some(value.clone()),
            _ => {
                let literal = self.as_literal().filter(|literal| literal.datatype() != xsd::STRING)?;
                Atomic::parse(literal.value(), operand_type(literal.datatype().as_str())?).ok()
            }
        }
    }

    pub fn number(&self) -> Option<Atomic> {
        self.atomic().filter(Atomic::is_numeric)
    }

    pub fn effective_boolean(&self) -> Option<bool> {
        if let Some((text, _)) = self.string() {
            return Some(!text.is_empty());
        }
        match self.atomic() {
            Some(value) => value.effective_boolean().ok(),
            None => {
                let declared = operand_type(self.as_literal()?.datatype().as_str())?;
                (declared.is_numeric() || declared == AtomicType::Boolean).then_some(false)
            }
        }
    }

    pub fn same_term(self, other: Self) -> bool {
        match self.as_term().zip(other.as_term()) {
            Some((a, b)) => a == b,
            None => self.into_term() == other.into_term(),
        }
    }

    /// Nothing where SPARQL raises a type error.
    pub fn compare(&self, comparison: Comparison, other: &Self) -> Option<bool> {
        let is_equality = comparison == Comparison::Equal;
        let (a, b) = (self.string(), other.string());
        if let (Some((a, language)), Some((b, other_language))) = (a, b) {
            return if language == other_language {
                Some(comparison.holds(Some(a.cmp(b))))
            } else {
                is_equality.then_some(false)
            };
        }
        let (x, y) = (self.atomic(), other.atomic());
        if let (Some(x), Some(y)) = (&x, &y) {
            return compare_values(comparison, x, y);
        }
        if !is_equality {
            return None;
        }
        if self.as_term().is_some() && self.as_term() == other.as_term() {
            return Some(true);
        }
        // Two spellings of an unknown type might mean one value, so they are neither equal nor different.
        let is_tagged = |string: Option<(&str, Option<&str>)>| string.is_some_and(|(_, language)| language.is_some());
        let both_known = (a.is_some() || x.is_some()) && (b.is_some() || y.is_some());
        (!self.is_literal() || !other.is_literal() || is_tagged(a) || is_tagged(b) || both_known).then_some(false)
    }
}

/// The XSD type of a datatype IRI, if its values can be computed with.
pub fn operand_type(datatype: &str) -> Option<AtomicType> {
    atomic_type(datatype).filter(|found| {
        found.is_numeric()
            || found.is_calendar()
            || matches!(found.primitive(), AtomicType::Boolean | AtomicType::Duration)
    })
}

fn compare_values(comparison: Comparison, a: &Atomic, b: &Atomic) -> Option<bool> {
    // SPARQL takes the order of dateTimes from XPath, where a missing timezone is implied. Dates have only XML
    // Schema's order, in which it could be any.
    if let (Atomic::DateTime(a, AtomicType::Date), Atomic::DateTime(b, AtomicType::Date)) = (a, b)
        && a.timezone.is_some() != b.timezone.is_some()
        && (a.instant(Timezone::UTC) - b.instant(Timezone::UTC)).abs() <= 14 * NANOS_PER_HOUR
    {
        return None;
    }
    let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
    comparer.value(comparison, a, b).ok().or((comparison == Comparison::Equal).then_some(false))
}

/// The total order of ORDER BY, MIN and MAX.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum SortKey<'a> {
    Unbound,
    Blank(Cow<'a, str>),
    Iri(Cow<'a, str>),
    Number(Number),
    Boolean(bool),
    Instant(i128),
    Duration(i128, i128),
    Text(Cow<'a, str>),
}

impl<'a> SortKey<'a> {
    #[inline]
    pub fn new(value: Option<ExpressionTerm<'a>>) -> Self {
        let Some(value) = value else { return Self::Unbound };
        match (value.atomic(), value.as_term()) {
            (Some(Atomic::Boolean(value)), _) => Self::Boolean(value),
            (Some(Atomic::DateTime(value, _)), _) => Self::Instant(value.instant(Timezone::UTC)),
            (Some(Atomic::Duration(value, _)), _) => Self::Duration(value.months(), value.nanoseconds()),
            (Some(exact), _) => {
                let rounded = exact.to_f64().filter(|number| !number.is_nan()).unwrap_or(f64::NEG_INFINITY);
                Self::Number(Number { rounded: rounded + 0.0, exact })
            }
            (None, Some(TermRef::BlankNode(_))) => Self::Blank(value.into_spelling()),
            (None, Some(TermRef::NamedNode(_))) => Self::Iri(value.into_spelling()),
            (None, _) => Self::Text(value.into_spelling()),
        }
    }
}

/// Ordered by exact value, since comparison with promotion is not transitive.
pub struct Number {
    rounded: f64,
    exact: Atomic,
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rounded.total_cmp(&other.rounded).then_with(|| match (&self.exact, &other.exact) {
            (Atomic::Integer(a, _), Atomic::Integer(b, _)) => a.cmp(b),
            (Atomic::Double(_) | Atomic::Float(_), Atomic::Double(_) | Atomic::Float(_)) => Ordering::Equal,
            (a, b) => a.to_decimal().cmp(&b.to_decimal()),
        })
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}
