//! Correspondences whose bodies have been unfolded down to the data, indexed by the term that they define.

use indexmap::IndexMap;
use oxrdf::NamedNode;
use oxrdf::vocab::rdf;
use spargebra::algebra::{GraphPattern, PropertyPathExpression};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::each_pattern;
use super::branch::Branch;
use super::term::{Term, Triple};

/// A class or a property, by its IRI.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum OntologyTerm {
    Class(String),
    Property(String),
}

impl OntologyTerm {
    fn new(predicate: Option<&str>, object: Option<&str>) -> Option<Self> {
        match predicate? {
            predicate if predicate == rdf::TYPE.as_str() => Some(Self::Class(object?.to_owned())),
            predicate => Some(Self::Property(predicate.to_owned())),
        }
    }

    /// Nothing if the predicate or the class is not a constant.
    pub fn of_atom([_, predicate, object]: &[Term; 3]) -> Option<Self> {
        Self::new(predicate.iri(), object.iri())
    }

    pub fn of_pattern(triple: &TriplePattern) -> Option<Self> {
        let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return None };
        let object = if let TermPattern::NamedNode(iri) = &triple.object { Some(iri.as_str()) } else { None };
        Self::new(Some(predicate.as_str()), object)
    }

    /// All terms that a pattern mentions.
    pub fn all_in(pattern: &GraphPattern) -> Vec<Self> {
        let mut names = Vec::new();
        each_pattern(&mut pattern.clone(), &mut |pattern| match pattern {
            GraphPattern::Bgp { patterns } => names.extend(patterns.iter().filter_map(Self::of_pattern)),
            GraphPattern::Path { path, .. } => {
                names.extend(links(path).into_iter().filter_map(|iri| Self::new(Some(iri.as_str()), None)));
            }
            _ => {}
        });
        names
    }

    pub fn iri(&self) -> &str {
        let (Self::Class(iri) | Self::Property(iri)) = self;
        iri
    }

    pub fn kind(&self) -> &'static str {
        if matches!(self, Self::Class(_)) { "class" } else { "property" }
    }
}

fn links(path: &PropertyPathExpression) -> Vec<&NamedNode> {
    use PropertyPathExpression::*;
    match path {
        NamedNode(iri) => vec![iri],
        NegatedPropertySet(_) => Vec::new(),
        Reverse(inner) | ZeroOrMore(inner) | OneOrMore(inner) | ZeroOrOne(inner) => links(inner),
        Sequence(a, b) | Alternative(a, b) => [links(a), links(b)].concat(),
    }
}

/// Each branch's outputs are the subject, predicate and object that it derives.
#[derive(Default)]
pub struct Definitions {
    pub named: IndexMap<OntologyTerm, Vec<Branch>>,
    /// The branches whose predicate or class comes from the data.
    pub unnamed: Vec<Branch>,
}

impl Definitions {
    /// The branches that may derive a triple that a query asks for.
    pub fn for_pattern(&self, triple: &TriplePattern) -> Vec<&Branch> {
        let is_about_classes = matches!(triple.predicate, NamedNodePattern::NamedNode(_));
        let named: Vec<_> = match OntologyTerm::of_pattern(triple) {
            Some(name) => self.named.get(&name).into_iter().flatten().collect(),
            None => {
                let is_wanted = |name: &OntologyTerm| !is_about_classes || matches!(name, OntologyTerm::Class(_));
                self.named.iter().filter(|(name, _)| is_wanted(name)).flat_map(|(_, branches)| branches).collect()
            }
        };
        let fits = |branch: &&Branch| match &triple.predicate {
            NamedNodePattern::NamedNode(iri) => branch.outputs[1].may_be(&Term::constant(iri.clone())),
            NamedNodePattern::Variable(_) => true,
        };
        named.into_iter().chain(self.unnamed.iter().filter(fits)).collect()
    }

    pub fn defines_any_in(&self, pattern: &GraphPattern) -> bool {
        OntologyTerm::all_in(pattern).iter().any(|name| self.named.contains_key(name))
    }
}

/// The branch that passes every triple of the data through.
pub fn identity() -> Branch {
    let atom: Triple = [0, 1, 2].map(Term::Variable);
    Branch { outputs: atom.to_vec(), atoms: vec![atom], variables: 3, ..Branch::default() }
}
