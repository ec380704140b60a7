//! Terms, conditions and branches for the derivation tree, written as an alignment would have them.

use itertools::{Itertools, chain};
use oxrdf::vocab::rdf;
use spargebra::algebra::PropertyPathExpression;
use spargebra::term::{TermPattern, TriplePattern};

use super::branch::{Branch, Contradiction};
use super::condition::Condition;
use super::term::{Term, Triple};
use crate::plan::sparql::printer::Prefixes;

#[derive(Clone, Copy)]
pub struct Notation<'a>(pub &'a Prefixes);

impl Notation<'_> {
    pub fn term(self, term: &Term) -> String {
        match term {
            Term::Variable(number) => format!("x{number}"),
            Term::Constant(value) => self.0.term(oxrdf::Term::as_ref(value)),
            Term::Skolem(function, arguments) => format!("{}({})", function.name, self.terms(arguments)),
        }
    }

    fn terms(self, terms: &[Term]) -> String {
        terms.iter().map(|term| self.term(term)).join(", ")
    }

    pub fn atom(self, [subject, predicate, object]: &Triple) -> String {
        if predicate.iri() == Some(rdf::TYPE.as_str()) && object.iri().is_some() {
            format!("{}({})", self.term(object), self.term(subject))
        } else {
            format!("{}({}, {})", self.term(predicate), self.term(subject), self.term(object))
        }
    }

    fn condition(self, condition: &Condition) -> String {
        match condition {
            Condition::Compare(left, operator, right) => format!("{} {operator} {}", self.term(left), self.term(right)),
            Condition::Same(left, right) => format!("sameTerm({}, {})", self.term(left), self.term(right)),
            Condition::NotLiteral(term) => format!("!isLiteral({})", self.term(term)),
            Condition::NotBlank(term) => format!("!isBlank({})", self.term(term)),
            Condition::IsIri(term) => format!("isIRI({})", self.term(term)),
        }
    }

    /// What a branch asks of the data, without its outputs.
    pub fn body(self, branch: &Branch) -> String {
        let atoms = branch.atoms.iter().map(|atom| self.atom(atom));
        let nested = branch.nested.iter().map(|nested| format!("pattern({})", self.terms(&nested.arguments)));
        let conditions = branch.conditions.iter().map(|condition| self.condition(condition));
        chain!(atoms, nested, conditions).join(", ")
    }

    pub fn contradiction(self, contradiction: &Contradiction) -> String {
        match contradiction {
            Contradiction::Impossible(Condition::Same(first, second)) => {
                format!("{} contradicts {}", self.term(first), self.term(second))
            }
            Contradiction::Impossible(condition) => format!("{} never holds", self.condition(condition)),
            Contradiction::NoneOf(term, values) => format!("{} is none of {}", self.term(term), self.terms(values)),
            Contradiction::Between(first, second) => {
                format!("{} contradicts {}", self.condition(first), self.condition(second))
            }
        }
    }

    /// A triple pattern of the query.
    pub fn triple(self, triple: &TriplePattern) -> String {
        let show = |term: &TermPattern| match term {
            TermPattern::NamedNode(iri) => self.0.iri(iri.as_str()),
            TermPattern::Literal(literal) => self.0.term(literal.as_ref().into()),
            TermPattern::BlankNode(_) | TermPattern::Variable(_) => term.to_string(),
        };
        [&triple.subject, &triple.predicate.clone().into(), &triple.object].map(show).join(" ")
    }

    pub fn path(self, path: &PropertyPathExpression) -> String {
        self.0.path(path)
    }
}
