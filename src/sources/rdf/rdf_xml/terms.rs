//! Makes the IRIs and blank nodes of one document from its names and attributes.

use ecow::eco_format;
use oxiri::Iri;
use rustc_hash::{FxHashMap, FxHashSet};
use xxhash_rust::xxh3::xxh3_128;

use super::scope::{Scope, bad_iri};
use super::statements::Term;
use crate::model::item::quoted;
use crate::model::name::{Fingerprint, is_ncname};
use crate::model::{Node, QName, Text, namespace};

pub struct Terms {
    /// What the label of every blank node starts with.
    label_prefix: Text,
    blank_nodes: u64,
    /// The IRIs of the names that have been found valid.
    names: FxHashMap<Fingerprint, Text>,
    /// The hashes of the IRIs that `rdf:ID` has given.
    identifiers: FxHashSet<u128>,
}

pub fn rdf(local: impl std::fmt::Display) -> Term {
    Term::Iri(eco_format!("{}{local}", namespace::RDF))
}

impl Terms {
    pub fn new(label_prefix: &str) -> Self {
        let label_prefix = label_prefix.into();
        Self { label_prefix, blank_nodes: 0, names: FxHashMap::default(), identifiers: FxHashSet::default() }
    }

    pub fn fresh_blank_node(&mut self) -> Term {
        self.blank_nodes += 1;
        Term::Blank(eco_format!("{}b{}", self.label_prefix, self.blank_nodes))
    }

    /// For `rdf:nodeID`. An XML name may end in a dot, and a label may not.
    pub fn labelled(&self, label: &str, element: &Node) -> Term {
        if !is_ncname(label) {
            let cause = format_args!("the rdf:nodeID {} is no XML name", quoted(label));
            return Term::bad(&format!("_:{label}"), element, cause);
        }
        Term::Blank(eco_format!("{}_{label}_", self.label_prefix))
    }

    /// For `rdf:ID`, which may give an IRI only once.
    pub fn identified(&mut self, identifier: &str, scope: &Scope, element: &Node) -> Term {
        let reference = format!("#{identifier}");
        let fault = match scope.iri(&reference, element) {
            _ if !is_ncname(identifier) => "is no XML name",
            Term::Iri(iri) if !self.identifiers.insert(xxh3_128(iri.as_bytes())) => "is given twice",
            term => return term,
        };
        let cause = format_args!("the rdf:ID {} {fault}; rdf:about has no such rule", quoted(identifier));
        Term::bad(&format!("<{reference}>"), element, cause)
    }

    /// The IRI that the name of an element or an attribute stands for.
    pub fn named(&mut self, name: &QName, element: &Node) -> Term {
        if let Some(iri) = self.names.get(&name.fingerprint()) {
            return Term::Iri(iri.clone());
        }
        let iri = eco_format!("{}{}", name.namespace(), name.local());
        match Iri::parse(iri.as_str()) {
            Ok(_) => Term::Iri(self.names.entry(name.fingerprint()).or_insert(iri).clone()),
            Err(cause) => bad_iri(&iri, element, cause),
        }
    }
}
