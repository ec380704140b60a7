//! What a branch asks of its terms, and what can be known of those conditions without the data.

use std::cmp::Ordering;

use bigdecimal::BigDecimal;
use oxrdf::vocab::xsd;
use spargebra::algebra::Expression;

use super::term::Term;
pub use crate::model::atomic::Comparison;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// By value. If one side is a constant, it is the right side.
    Compare(Term, Comparison, Term),
    Same(Term, Term),
    /// The term is the subject of a derived triple.
    NotLiteral(Term),
    /// The term is the argument of a Skolem function.
    NotBlank(Term),
    /// The term is the predicate of a derived triple.
    IsIri(Term),
}

impl Condition {
    pub fn compare(left: Term, operator: Comparison, right: Term) -> Self {
        match left.value().is_some() && right.value().is_none() {
            true => Self::Compare(right, operator.mirrored(), left),
            false => Self::Compare(left, operator, right),
        }
    }

    pub fn substitute(&mut self, replacement: &impl Fn(usize) -> Option<Term>) {
        match self {
            Self::Compare(left, _, right) | Self::Same(left, right) => {
                left.substitute(replacement);
                right.substitute(replacement);
            }
            Self::NotLiteral(term) | Self::NotBlank(term) | Self::IsIri(term) => term.substitute(replacement),
        }
        if let Self::Compare(left @ Term::Constant(_), operator, right) = self {
            *self = Self::compare(left.clone(), *operator, right.clone());
        }
    }

    /// Whether it holds, if that does not depend on the data.
    pub fn outcome(&self) -> Option<bool> {
        match self {
            Self::Same(left, right) if left == right => Some(true),
            Self::Same(left, right) => (!left.may_be(right)).then_some(false),
            Self::Compare(left @ Term::Skolem(..), operator, right) if !left.may_be(right) => {
                Some(*operator == Comparison::NotEqual)
            }
            Self::Compare(left, operator, right) => follows(left, Comparison::Equal, *operator, right),
            Self::NotLiteral(Term::Variable(_)) | Self::NotBlank(Term::Variable(_)) => None,
            Self::IsIri(Term::Variable(_)) => None,
            Self::NotLiteral(term) | Self::IsIri(term) => Some(!term.is_literal()),
            Self::NotBlank(_) => Some(true),
        }
    }

    /// Whether `other` holds wherever this does, or nowhere that this does.
    pub fn decides(&self, other: &Self) -> Option<bool> {
        match (self, other) {
            _ if self == other => Some(true),
            (Self::Compare(a, given, bound), Self::Compare(b, asked, limit)) if a == b => {
                follows(bound, *given, *asked, limit)
            }
            (Self::IsIri(a), Self::NotLiteral(b) | Self::NotBlank(b)) if a == b => Some(true),
            _ => None,
        }
    }
}

/// The constants that all engines compare alike.
#[derive(PartialEq, PartialOrd)]
enum Comparable<'a> {
    /// With the nearest float, which is what it becomes beside one.
    Number(BigDecimal, f32),
    String(&'a str),
    Iri(&'a str),
    Boolean(bool),
}

impl<'a> Comparable<'a> {
    fn of(term: &'a Term) -> Option<Self> {
        let oxrdf::Term::Literal(literal) = term.value()? else { return term.iri().map(Self::Iri) };
        let text = literal.value();
        let is_made_of = |signs: &str| text.chars().all(|c| c.is_ascii_digit() || signs.contains(c));
        let number = || Some(Self::Number(text.parse().ok()?, text.parse().ok()?));
        match literal.datatype() {
            xsd::STRING => Some(Self::String(text)),
            xsd::BOOLEAN => text.parse().ok().map(Self::Boolean),
            xsd::INTEGER if is_made_of("+-") => number(),
            xsd::DECIMAL if is_made_of("+-.") => number(),
            _ => None,
        }
    }
}

/// Given `x given bound`, whether `x asked limit` holds.
fn follows(bound: &Term, given: Comparison, asked: Comparison, limit: &Term) -> Option<bool> {
    let (bound, limit) = (Comparable::of(bound)?, Comparable::of(limit)?);
    let is_equality = |operator| matches!(operator, Comparison::Equal | Comparison::NotEqual);
    match (&bound, &limit) {
        _ if std::mem::discriminant(&bound) != std::mem::discriminant(&limit) => {
            return (given != Comparison::NotEqual && asked != Comparison::NotEqual).then_some(false);
        }
        (Comparable::Number(a, near_a), Comparable::Number(b, near_b)) if a != b && near_a == near_b => return None,
        (Comparable::Iri(_) | Comparable::Boolean(_), _) if !is_equality(given) || !is_equality(asked) => return None,
        _ => {}
    }
    let possible = match bound.partial_cmp(&limit)? {
        Ordering::Equal => orderings(given),
        side if orderings(given).contains(&side.reverse()) => return None,
        side => &[side],
    };
    let allowed = possible.iter().filter(|ordering| orderings(asked).contains(ordering)).count();
    (allowed == 0 || allowed == possible.len()).then_some(allowed > 0)
}

fn orderings(operator: Comparison) -> &'static [Ordering] {
    use Ordering::{Equal, Greater, Less};
    match operator {
        Comparison::Equal => &[Equal],
        Comparison::NotEqual => &[Less, Greater],
        Comparison::Less => &[Less],
        Comparison::LessOrEqual => &[Less, Equal],
        Comparison::Greater => &[Greater],
        Comparison::GreaterOrEqual => &[Greater, Equal],
    }
}

/// The operands and the operator of an expression that is a comparison.
pub fn as_comparison(expression: &Expression) -> Option<(&Expression, Comparison, &Expression)> {
    Some(match expression {
        Expression::Equal(a, b) => (a, Comparison::Equal, b),
        Expression::Less(a, b) => (a, Comparison::Less, b),
        Expression::LessOrEqual(a, b) => (a, Comparison::LessOrEqual, b),
        Expression::Greater(a, b) => (a, Comparison::Greater, b),
        Expression::GreaterOrEqual(a, b) => (a, Comparison::GreaterOrEqual, b),
        Expression::Not(operand) => match &**operand {
            Expression::Equal(a, b) => (a, Comparison::NotEqual, b),
            _ => return None,
        },
        _ => return None,
    })
}

pub fn as_constant(expression: &Expression) -> Option<Term> {
    match expression {
        Expression::NamedNode(iri) => Some(Term::constant(iri.clone())),
        Expression::Literal(literal) => Some(Term::constant(literal.clone())),
        _ => None,
    }
}
