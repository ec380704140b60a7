//! Finds the keys, nodes and tags that the JSON-LD algorithms have dropped.
//!
//! The document is parsed again without checks, so that they come through. That reading cannot serve as the result,
//! since it also keeps all that lies under a dropped key.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use itertools::Itertools;
use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::{BlankNode, GraphNameRef, Quad, TermRef};
use oxrdfio::RdfParser;
use rustc_hash::FxHashSet;

use super::contexts::Contexts;
use super::line_at;
use crate::model::item::quoted;
use crate::sources::resolver::Location;

/// How many values of one kind a warning names.
pub const MOST_NAMED: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Key,
    Node,
    LanguageTag,
}

#[derive(Default)]
struct Dropped {
    statements: usize,
    /// The first few, and one more if there are more.
    values: IndexSet<String>,
}

/// The warnings for a document of which the checking `parser` has made `kept` quads.
pub fn report(text: &[u8], parser: &RdfParser, contexts: &Contexts, kept: usize, source: &Location) -> Vec<String> {
    let quads = |parser: RdfParser| {
        parser.for_reader(text).with_document_loader(contexts.loader_of_known()).map_while(Result::ok)
    };
    let (mut dropped, mut count) = (BTreeMap::<Kind, Dropped>::new(), 0);
    let mut valid_keys = FxHashSet::default();
    for quad in quads(parser.clone().lenient()) {
        count += 1;
        if let Some((kind, value)) = fault_in(&quad, &mut valid_keys) {
            dropped.entry(kind).or_default().add(value);
        }
    }
    // Resolving can make a valid IRI of a reference that is not valid, such as `1:x`.
    if dropped.is_empty() && count > kept {
        let known: FxHashSet<String> = quads(parser.clone()).flat_map(|quad| iris_in(&quad)).collect();
        for quad in quads(parser.clone().lenient()) {
            if let Some(iri) = iris_in(&quad).into_iter().find(|iri| !known.contains(iri)) {
                dropped.entry(Kind::Node).or_default().add(&iri);
            }
        }
    }
    dropped.into_iter().map(|(kind, dropped)| dropped.warning(kind, text, source)).collect()
}

fn nodes_in(quad: &Quad) -> impl Iterator<Item = TermRef<'_>> {
    let graph = match quad.graph_name.as_ref() {
        GraphNameRef::NamedNode(name) => Some(name.into()),
        GraphNameRef::BlankNode(name) => Some(name.into()),
        GraphNameRef::DefaultGraph => None,
    };
    [quad.subject.as_ref().into(), quad.object.as_ref()].into_iter().chain(graph)
}

fn iris_in(quad: &Quad) -> Vec<String> {
    let iri = |term: TermRef<'_>| if let TermRef::NamedNode(iri) = term { Some(iri.as_str().to_owned()) } else { None };
    nodes_in(quad).filter_map(iri).collect()
}

fn fault_in<'q>(quad: &'q Quad, valid_keys: &mut FxHashSet<String>) -> Option<(Kind, &'q str)> {
    let key = quad.predicate.as_str();
    if !valid_keys.contains(key) {
        if Iri::parse(key).is_err() {
            return Some((Kind::Key, key));
        }
        valid_keys.insert(key.to_owned());
    }
    nodes_in(quad).find_map(|term| match term {
        TermRef::NamedNode(iri) => Iri::parse(iri.as_str()).is_err().then_some((Kind::Node, iri.as_str())),
        TermRef::BlankNode(node) => BlankNode::new(node.as_str()).is_err().then_some((Kind::Node, node.as_str())),
        TermRef::Literal(literal) => {
            literal.language().filter(|tag| LanguageTag::parse(*tag).is_err()).map(|tag| (Kind::LanguageTag, tag))
        }
    })
}

impl Dropped {
    fn add(&mut self, value: &str) {
        self.statements += 1;
        if self.values.len() <= MOST_NAMED {
            self.values.insert(value.to_owned());
        }
    }

    fn warning(&self, kind: Kind, text: &[u8], source: &Location) -> String {
        let line = self.values.first().and_then(|first| line_of(first, text));
        let place = line.map_or_else(|| source.to_string(), |line| format!("{source}:{line}"));
        let cause = match kind {
            Kind::Key => "a key that the context maps to no valid IRI, with all that is under it",
            Kind::Node => "a node or a type whose name is no valid absolute IRI or blank node label",
            Kind::LanguageTag => "a language tag that is malformed",
        };
        let statements =
            if self.statements == 1 { "1 statement is".into() } else { format!("{} statements are", self.statements) };
        let values = self.values.iter().take(MOST_NAMED).map(|value| quoted(value)).join(", ");
        let more = if self.values.len() > MOST_NAMED { " and more" } else { "" };
        format!("{place}: {statements} left out for {cause}: {values}{more}")
    }
}

/// The line of the first string that is the value, or that ends as the value does: it may be written as a relative IRI.
fn line_of(value: &str, text: &[u8]) -> Option<usize> {
    let last_part = value.rsplit(['/', '#', ':']).next().filter(|part| !part.is_empty());
    let spellings = [format!("\"{value}\"")].into_iter().chain(last_part.map(|part| format!("{part}\"")));
    spellings.filter_map(|spelling| memchr::memmem::find(text, spelling.as_bytes())).map(|at| line_at(text, at)).next()
}
