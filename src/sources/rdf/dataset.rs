//! What a query is asked of: sources merged into a default graph and named graphs, or an endpoint.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use oxrdf::{NamedNodeRef, Term, TermRef};
use rustc_hash::FxHashMap;

use super::dictionary::{Dictionary, Id, Key, UNBOUND};
use super::graph::{MergedGraph, Triple};
use super::store::{ByGraph, Store};
use super::{DatasetPart, DatasetSource, Reference};
use crate::error::{Code, Result, bail};
use crate::sources::resolver::{Location, Resolver};

/// Cheap to clone.
#[derive(Clone)]
pub enum Dataset {
    Local(Arc<LocalDataset>),
    Remote(Arc<RemoteDataset>),
}

pub struct RemoteDataset {
    pub endpoint: Location,
    pub graphs: Vec<GraphIri>,
}

/// A `FROM` or `FROM NAMED` clause of a query that another engine will run.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct GraphIri {
    pub iri: String,
    pub is_named: bool,
}

impl Dataset {
    /// The dataset of an `endpoint` clause, whose `from` clauses name graphs at the endpoint.
    pub fn remote(resolver: &Resolver, endpoint: &str, parts: &[DatasetPart]) -> Result<Self> {
        let graphs = parts.iter().map(|part| match part.source {
            DatasetSource::Iri(Reference { iri, .. }) => match NamedNodeRef::new(iri) {
                Ok(_) => Ok(GraphIri { iri: iri.to_owned(), is_named: part.named }),
                Err(cause) => bail!(Code::Sparql, "`{iri}` cannot name a graph at {endpoint}: {cause}"),
            },
            DatasetSource::Quads(_) => bail!(Code::Sparql, "a constructed graph cannot be sent to {endpoint}"),
        });
        let graphs = graphs.collect::<Result<_>>()?;
        Ok(Self::Remote(Arc::new(RemoteDataset { endpoint: resolver.locate(endpoint, None)?, graphs })))
    }
}

/// A source's share in a dataset. Its own named graphs keep their names.
#[derive(Clone)]
pub struct Member {
    pub store: Arc<Store>,
    /// The name that its default graph gets, if it is not to be part of the dataset's.
    pub name: Option<Term>,
    /// Other spellings of the name, such as the relative IRI that the script wrote.
    pub aliases: Vec<String>,
}

/// The largest source is used as it is, and only the others are encoded again on top of it. So a small graph can be
/// joined with a large one at the cost of the small one.
pub struct LocalDataset {
    base: Arc<Dictionary>,
    added_terms: Arc<Dictionary>,
    default_graph: MergedGraph,
    named_graphs: ByGraph<MergedGraph>,
    aliases: FxHashMap<Id, Id>,
    /// Each subject or object with the name of a graph that it is in, sorted.
    occurrences: OnceLock<Vec<(Id, Id)>>,
    /// The stable models of its rules, if there are several, in the form that the evaluator of queries asks for.
    pub models: Option<Box<dyn Any + Send + Sync>>,
}

impl LocalDataset {
    pub(super) fn merge(members: &[Member]) -> Result<Self> {
        let base = members.iter().map(|member| &member.store).max_by_key(|store| store.size());
        let base = base.map(|store| Arc::clone(&store.terms)).unwrap_or_default();
        let mut added_terms = Dictionary::starting_at(base.ids().end);
        let mut encode = |term: TermRef| {
            let key = Key::from(term);
            base.find(key).map_or_else(|| added_terms.intern(key), Ok)
        };
        let mut layers: ByGraph<(Option<_>, Vec<Triple>)> = ByGraph::default();
        let mut aliases = FxHashMap::default();
        for Member { store, name, aliases: spellings } in members {
            let is_base = Arc::ptr_eq(&store.terms, &base);
            let mut ids = vec![UNBOUND];
            for term in store.terms.ids().take_while(|_| !is_base).filter_map(|id| store.terms.get(id)) {
                ids.push(encode(term)?);
            }
            let translate = |id: Id| if is_base { id } else { ids[id as usize] };
            let default_name = name.as_ref().map_or(Ok(UNBOUND), |name| encode(name.as_ref()))?;
            for spelling in spellings {
                aliases.insert(encode(NamedNodeRef::new_unchecked(spelling).into())?, default_name);
            }
            for (&name, graph) in &store.graphs {
                match layers.entry(if name == UNBOUND { default_name } else { translate(name) }).or_default() {
                    (shared @ None, _) if is_base => *shared = Some(Arc::clone(graph)),
                    (_, additions) => additions.extend(graph.triples().iter().map(|triple| triple.map(translate))),
                }
            }
        }
        let mut named_graphs: ByGraph<_> =
            layers.into_iter().map(|(name, (shared, additions))| (name, MergedGraph::new(shared, additions))).collect();
        let default_graph = named_graphs.shift_remove(&UNBOUND).unwrap_or_default();
        named_graphs.sort_unstable_keys();
        Ok(Self { default_graph, named_graphs, aliases, ..Self::of_terms(base, added_terms.into()) })
    }

    fn of_terms(base: Arc<Dictionary>, added_terms: Arc<Dictionary>) -> Self {
        let (default_graph, named_graphs, aliases, occurrences) = Default::default();
        Self { base, added_terms, default_graph, named_graphs, aliases, occurrences, models: None }
    }

    /// No graphs, and the terms of a store under the numbers that it gives them.
    pub fn with_terms_of(store: Arc<Store>) -> Self {
        let added_terms = Dictionary::starting_at(store.terms.ids().end);
        Self::of_terms(Arc::clone(&store.terms), added_terms.into())
    }

    /// Other graphs over the same terms.
    pub fn with_graphs(
        &self,
        default_graph: MergedGraph,
        named_graphs: ByGraph<MergedGraph>,
        aliases: FxHashMap<Id, Id>,
    ) -> Self {
        Self { default_graph, named_graphs, aliases, ..Self::of_terms(self.base.clone(), self.added_terms.clone()) }
    }

    /// The same graphs, each in one piece and over one dictionary.
    pub(super) fn to_store(&self) -> Result<Store> {
        let mut terms = Arc::clone(&self.base);
        for term in self.added_terms.ids().filter_map(|id| self.added_terms.get(id)) {
            Arc::make_mut(&mut terms).add(term.into())?;
        }
        let graphs = [(&UNBOUND, &self.default_graph)].into_iter().chain(&self.named_graphs);
        Ok(Store { terms, graphs: graphs.map(|(name, graph)| (*name, graph.flattened())).collect(), rules: None })
    }

    pub fn intern(&mut self, term: TermRef) -> Result<Id> {
        self.find(term.into()).map_or_else(|| Arc::make_mut(&mut self.added_terms).add(term.into()), Ok)
    }

    /// A store's graphs under this dataset's numbers, to which its terms are added.
    pub fn encode(&mut self, store: &Store) -> Result<ByGraph<Vec<Triple>>> {
        let mut ids = vec![UNBOUND];
        match Arc::ptr_eq(&store.terms, &self.base) {
            true => ids.extend(store.terms.ids()),
            false => {
                for term in store.terms.ids().filter_map(|id| store.terms.get(id)) {
                    ids.push(self.intern(term)?);
                }
            }
        }
        let translate = |triples: &[Triple]| triples.iter().map(|triple| triple.map(|id| ids[id as usize])).collect();
        Ok(store.graphs.iter().map(|(name, graph)| (ids[*name as usize], translate(graph.triples()))).collect())
    }

    /// The numbers of all its terms.
    pub fn ids(&self) -> std::ops::Range<Id> {
        UNBOUND + 1..self.added_terms.ids().end
    }

    #[inline]
    pub fn term(&self, id: Id) -> Option<TermRef<'_>> {
        self.base.get(id).or_else(|| self.added_terms.get(id))
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<Id> {
        self.base.find(key).or_else(|| self.added_terms.find(key))
    }

    /// See [`Dictionary::warm_up`].
    #[inline]
    pub fn warm_up(&self, ids: impl IntoIterator<Item = Id>) {
        self.base.warm_up(ids);
    }

    /// The terms whose IRI or lexical form is `text`, in no particular order.
    pub fn with_text<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Id> + 'a {
        self.base.with_text(text).chain(self.added_terms.with_text(text))
    }

    pub fn default_graph(&self) -> &MergedGraph {
        &self.default_graph
    }

    pub fn named_graph(&self, name: Id) -> Option<&MergedGraph> {
        self.named_graphs.get(&name).or_else(|| self.named_graphs.get(self.aliases.get(&name)?))
    }

    pub fn graph_names(&self) -> impl ExactSizeIterator<Item = Id> {
        self.named_graphs.keys().copied()
    }

    /// The names of the graphs that have `term` as a subject or object.
    pub fn graphs_with(&self, term: Id) -> impl ExactSizeIterator<Item = Id> {
        let occurrences = self.occurrences.get_or_init(|| {
            let mut pairs = Vec::new();
            for (&name, graph) in &self.named_graphs {
                let triples = graph.matching([UNBOUND; 3]).triples();
                pairs.extend(triples.flat_map(|[subject, _, object]| [(subject, name), (object, name)]));
            }
            pairs.sort_unstable();
            pairs.dedup();
            pairs
        });
        let rest = &occurrences[occurrences.partition_point(|pair| pair.0 < term)..];
        rest[..rest.partition_point(|pair| pair.0 == term)].iter().map(|pair| pair.1)
    }
}
