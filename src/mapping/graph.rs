//! The RDF graph of a mapping, in the order in which it was written.

use indexmap::IndexMap;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, NamedOrBlankNode, Term, Triple};

use super::model::RR;
use crate::error::{Code, Result, bail, error};
use crate::sources::rdf::read_whole;
use crate::sources::resolver::{Location, Resolver};

#[rustfmt::skip]
const PROPERTIES: [&str; 26] = [
    "child", "class", "column", "constant", "datatype", "graph", "graphMap", "inverseExpression", "joinCondition",
    "language", "logicalTable", "object", "objectMap", "parent", "parentTriplesMap", "predicate", "predicateMap",
    "predicateObjectMap", "sqlQuery", "sqlVersion", "subject", "subjectMap", "tableName", "template", "termType",
    TYPE,
];

/// Stands for `rdf:type` among the local names of R2RML's properties.
pub const TYPE: &str = "";

#[derive(Default)]
pub struct MappingGraph {
    nodes: IndexMap<Term, Vec<(String, Term)>>,
    pub prefixes: Vec<(String, String)>,
    /// The first base that a document declared.
    pub base: Option<String>,
}

/// A resource and its R2RML properties.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub term: &'a Term,
    properties: &'a [(String, Term)],
}

impl MappingGraph {
    pub fn load(references: impl IntoIterator<Item = impl AsRef<str>>, resolver: &Resolver) -> Result<Self> {
        let mut graph = Self::default();
        references.into_iter().try_for_each(|each| graph.read(resolver, &resolver.locate(each.as_ref(), None)?))?;
        Ok(graph)
    }

    pub fn read(&mut self, resolver: &Resolver, source: &Location) -> Result<()> {
        // The same label in two documents stands for two nodes.
        let mut renamed = IndexMap::<BlankNode, BlankNode>::new();
        let declarations = read_whole(resolver, source, &mut |quad| {
            let mut triple = Triple::from(quad.into_owned());
            if let NamedOrBlankNode::BlankNode(node) = &mut triple.subject {
                *node = renamed.entry(node.clone()).or_default().clone();
            }
            if let Term::BlankNode(node) = &mut triple.object {
                *node = renamed.entry(node.clone()).or_default().clone();
            }
            self.insert(triple);
            Ok(())
        })?;
        self.prefixes.extend(declarations.prefixes);
        self.prefixes.sort();
        self.prefixes.dedup_by(|later, earlier| later.0 == earlier.0);
        self.base = self.base.take().or(declarations.base);
        Ok(())
    }

    /// Keeps what R2RML gives a meaning to.
    pub fn insert(&mut self, Triple { subject, predicate, object }: Triple) {
        let name = if predicate == rdf::TYPE { Some(TYPE) } else { predicate.as_str().strip_prefix(RR) };
        if let Some(name) = name {
            let (properties, property) = (self.nodes.entry(subject.into()).or_default(), (name.to_owned(), object));
            if !properties.contains(&property) {
                properties.push(property);
            }
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.nodes.iter().map(|(term, properties)| Node { term, properties })
    }

    /// The resource that a property points at. It may use no property that R2RML lacks.
    pub fn node<'a>(&'a self, term: &'a Term) -> Result<Node<'a>> {
        if term.is_literal() {
            bail!(Code::Mapping, "expected a resource, such as `[ … ]`, and found the literal {term}");
        }
        let node = Node { term, properties: self.nodes.get(term).map_or(&[], Vec::as_slice) };
        match node.names().find(|name| !PROPERTIES.contains(name)) {
            Some(unknown) => Err(error!(Code::Mapping, "R2RML has no property rr:{unknown}")
                .suggesting(&format!("rr:{unknown}"), PROPERTIES.map(|name| format!("rr:{name}")))),
            None => Ok(node),
        }
    }

    pub fn show(&self, term: &Term) -> String {
        abbreviated(term, &self.prefixes)
    }
}

/// A term as the mapping's author would write it.
pub fn abbreviated(term: &Term, prefixes: &[(String, String)]) -> String {
    let Term::NamedNode(iri) = term else { return term.to_string() };
    let names = prefixes.iter().filter_map(|(prefix, namespace)| {
        let local = iri.as_str().strip_prefix(namespace).filter(|local| !local.contains(['/', '#']))?;
        Some(format!("{prefix}:{local}"))
    });
    names.min_by_key(String::len).unwrap_or_else(|| match iri.as_str().rsplit_once('#') {
        Some((document, fragment)) if document.starts_with("file:") => format!("<#{fragment}>"),
        _ => iri.to_string(),
    })
}

impl<'a> Node<'a> {
    pub fn names(self) -> impl Iterator<Item = &'a str> {
        self.properties.iter().map(|(name, _)| name.as_str())
    }

    pub fn all(self, property: &'a str) -> impl Iterator<Item = &'a Term> {
        self.properties.iter().filter(move |(name, _)| name == property).map(|(_, value)| value)
    }

    pub fn has(self, property: &str) -> bool {
        self.names().any(|name| name == property)
    }

    pub fn optional(self, property: &'a str) -> Result<Option<&'a Term>> {
        let mut values = self.all(property);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => bail!(Code::Mapping, "there is more than one rr:{property}"),
        }
    }

    pub fn required(self, property: &'a str) -> Result<&'a Term> {
        self.optional(property)?.ok_or_else(|| error!(Code::Mapping, "rr:{property} is missing"))
    }

    pub fn string(self, property: &'a str) -> Result<Option<&'a str>> {
        match self.optional(property)? {
            Some(Term::Literal(literal)) => Ok(Some(literal.value())),
            Some(other) => bail!(Code::Mapping, "rr:{property} must be a string, not {other}"),
            None => Ok(None),
        }
    }

    /// Refuses a property that would be ignored here, and so is most likely in the wrong place.
    pub fn allow_only(self, allowed: &[&str]) -> Result<()> {
        let Some(stray) = self.names().find(|name| *name != TYPE && !allowed.contains(name)) else { return Ok(()) };
        let home = match stray {
            "tableName" | "sqlQuery" | "sqlVersion" => "rr:logicalTable",
            "class" | "graph" | "graphMap" => "rr:subjectMap",
            "predicate" | "predicateMap" | "object" | "objectMap" => "rr:predicateObjectMap",
            "child" | "parent" => "rr:joinCondition",
            "logicalTable" | "subject" | "subjectMap" | "predicateObjectMap" => "a triples map",
            _ => "a term map, such as rr:objectMap",
        };
        Err(error!(Code::Mapping, "rr:{stray} has no meaning here").with_help(format!("it belongs inside {home}")))
    }
}
