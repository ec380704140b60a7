//! The graphs of one source, with their own dictionary.

use std::any::Any;
use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::{GraphNameRef, QuadRef, TermRef};
use rustc_hash::FxBuildHasher;
use xxhash_rust::xxh3::xxh3_64;

use super::dictionary::{Dictionary, Id, Key, Kind, UNBOUND};
use super::graph::{Graph, Triple};
use crate::error::Result;

/// The default graph has the name [`UNBOUND`].
pub type ByGraph<T> = IndexMap<Id, T, FxBuildHasher>;

#[derive(Default)]
pub struct Store {
    /// Stores that are cut from one dataset share it.
    pub terms: Arc<Dictionary>,
    pub graphs: ByGraph<Arc<Graph>>,
    /// The rules of an extended graph, in the form that the [`Reasoner`](super::Reasoner) gave them.
    pub rules: Option<Box<dyn Any + Send + Sync>>,
}

impl Store {
    /// What it would cost to encode again: its triples, unless it uses only a part of its dictionary.
    pub fn size(&self) -> usize {
        let triples: usize = self.graphs.values().map(|graph| graph.triples().len()).sum();
        triples.max(self.terms.ids().len() / 4)
    }
}

#[derive(Default)]
pub struct StoreBuilder {
    pub terms: Dictionary,
    default_graph: Vec<Triple>,
    named_graphs: ByGraph<Vec<Triple>>,
    relabelling: Option<Relabelling>,
}

/// Gives a source's blank nodes labels that no other source has, whatever the order of loading.
struct Relabelling {
    prefix: String,
    written: Dictionary,
    /// By the number of the written label.
    nodes: Vec<Id>,
}

impl StoreBuilder {
    /// For quads that no document holds. Their blank nodes stay apart from those that a run makes.
    pub fn for_quads() -> Self {
        Self::for_source("")
    }

    /// For a document. The default builder keeps blank nodes as they are.
    pub fn for_source(uri: &str) -> Self {
        let prefix = format!("s{:016x}n", xxh3_64(uri.as_bytes()));
        let relabelling = Relabelling { prefix, written: Dictionary::starting_at(0), nodes: Vec::new() };
        Self { relabelling: Some(relabelling), ..Self::default() }
    }

    pub fn term(&mut self, key: Key) -> Result<Id> {
        let Some(Relabelling { prefix, written, nodes }) =
            self.relabelling.as_mut().filter(|_| key.kind == Kind::Blank)
        else {
            return self.terms.intern(key);
        };
        let number = written.intern(key)? as usize;
        if number == nodes.len() {
            let mut label = prefix.clone();
            label.push_str(itoa::Buffer::new().format(number));
            nodes.push(self.terms.add(Key::new(&label, Kind::Blank))?);
        }
        Ok(nodes[number])
    }

    #[inline]
    pub fn insert(&mut self, triple: Triple, graph: Id) {
        match graph {
            UNBOUND => self.default_graph.push(triple),
            name => self.named_graphs.entry(name).or_default().push(triple),
        }
    }

    pub fn insert_quad(&mut self, quad: QuadRef) -> Result<()> {
        let mut encode = |term: TermRef| self.term(term.into());
        let triple = [encode(quad.subject.into())?, encode(quad.predicate.into())?, encode(quad.object)?];
        let graph = match quad.graph_name {
            GraphNameRef::NamedNode(iri) => encode(iri.into())?,
            GraphNameRef::BlankNode(node) => encode(node.into())?,
            GraphNameRef::DefaultGraph => UNBOUND,
        };
        self.insert(triple, graph);
        Ok(())
    }

    pub fn finish(self) -> Store {
        let graphs = [(UNBOUND, self.default_graph)].into_iter().chain(self.named_graphs);
        Store {
            terms: self.terms.into(),
            rules: None,
            graphs: graphs.map(|(name, triples)| (name, Arc::new(Graph::new(triples)))).collect(),
        }
    }
}
