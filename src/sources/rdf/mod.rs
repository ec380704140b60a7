//! RDF input: each source is loaded once per run into an indexed store, and datasets are put together from stores.

mod dataset;
mod dictionary;
mod graph;
mod json_ld;
mod lines;
mod load;
mod rdf_xml;
mod shared;
mod store;
mod syntax;
mod turtle;

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};

use hashbrown::HashTable;
use oxrdf::{BlankNode, NamedNode, Quad};
use rustc_hash::{FxHashMap, FxHasher};

pub use self::dataset::{Dataset, GraphIri, LocalDataset, Member, RemoteDataset};
pub use self::dictionary::{Dictionary, Id, Key, UNBOUND};
pub use self::graph::{Matches, MergedGraph, Triple};
pub use self::load::{load_turtle, read_whole};
pub use self::rdf_xml::quads_of_node;
use self::shared::RuleSources;
pub use self::shared::SharedDataset;
pub use self::store::{ByGraph, Store, StoreBuilder};
use super::resolver::{Location, Resolver};
use crate::error::{Result, SourceMap};
use crate::run::RunState;

/// How many datasets with constructed graphs are kept, in case an outer loop asks for one again.
const RECENT_DATASETS: usize = 4;

/// Filled outside the lock, so that loading one source does not hold up the others.
type StoreCell = OnceLock<Result<Arc<Store>>>;

/// One `from` or `from named`.
#[derive(Clone, Copy)]
pub struct DatasetPart<'a> {
    pub named: bool,
    pub source: DatasetSource<'a>,
}

#[derive(Clone, Copy)]
pub enum DatasetSource<'a> {
    Iri(Reference<'a>),
    Quads(&'a [Arc<Quad>]),
}

impl<'a> DatasetSource<'a> {
    pub fn iri(iri: &'a str) -> Self {
        Self::Iri(Reference { iri, relative: None })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Reference<'a> {
    /// The name of a `--graph`, or else anything that the resolver can locate.
    pub iri: &'a str,
    /// What was written, if a declared base has made `iri` of it.
    pub relative: Option<&'a str>,
}

/// What a SPARQL evaluation needs of its run.
#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub run: &'a Arc<RunState>,
    pub resolver: &'a Resolver,
    pub sources: &'a RdfSources,
}

impl<'a> Environment<'a> {
    pub fn new(resolver: &'a Resolver, sources: &'a RdfSources) -> Self {
        Self { run: &resolver.run, resolver, sources }
    }
}

/// Adds to a dataset what follows from rules.
pub trait Reasoner: Send + Sync {
    /// Whether it brings rules of its own, besides running those of extended graphs.
    fn has_rules(&self) -> bool;

    /// Reads an extended graph: its triples, and its rules for [`Self::infer`] to apply.
    fn load_extended(&self, resolver: &Resolver, source: &Location) -> Result<Store>;

    /// Nothing if no rule applies to these sources.
    fn infer(&self, resolver: &Resolver, sources: &RdfSources, members: &[Member]) -> Result<Option<LocalDataset>>;
}

/// The RDF of one run, shared by its threads.
#[derive(Default)]
pub struct RdfSources {
    data: Vec<String>,
    graphs: Vec<(String, String)>,
    shared: Option<SharedDataset>,
    /// Whether a `from` can name only the shared dataset's graphs, and any other is empty, as at an endpoint.
    pub is_closed: bool,
    threads: usize,
    rule_sources: Mutex<RuleSources>,
    stores: Mutex<FxHashMap<Location, Arc<StoreCell>>>,
    default_dataset: OnceLock<Result<Dataset>>,
    datasets: RwLock<HashTable<(u64, Request, Dataset)>>,
    recent: Mutex<VecDeque<(Request, Dataset)>>,
    blank_nodes: AtomicU64,
    /// What the label of every fresh blank node starts with.
    pub blank_node_prefix: String,
    reasoner: Option<Arc<dyn Reasoner>>,
}

impl RdfSources {
    /// `data` names the files of the default graph, and `graphs` pairs each named graph's IRI with a file.
    pub fn new(data: Vec<String>, graphs: Vec<(String, String)>, threads: usize) -> Self {
        Self { data, graphs, threads, ..Self::default() }
    }

    /// The dataset that the command line gives.
    pub fn default_dataset(&self, resolver: &Resolver) -> Result<Dataset> {
        let adds_nothing = self.data.is_empty() && self.graphs.is_empty();
        if let Some(shared) = self.ruling_shared().filter(|_| adds_nothing) {
            return Ok(shared.dataset());
        }
        self.default_dataset.get_or_init(|| self.merged(resolver, &self.default_members(resolver)?)).clone()
    }

    pub fn default_members(&self, resolver: &Resolver) -> Result<Vec<Member>> {
        let unnamed = self.data.iter().map(|file| self.given_file(resolver, None, file));
        let named = self.graphs.iter().map(|(name, file)| self.given_file(resolver, Some(name), file));
        self.shared.iter().map(|shared| Ok(shared.whole())).chain(unnamed).chain(named).collect()
    }

    pub fn with_reasoner(self, reasoner: impl Reasoner + 'static) -> Self {
        Self { reasoner: Some(Arc::new(reasoner)), ..self }
    }

    /// Starts from a dataset that is already loaded.
    pub fn with_shared(self, shared: Option<SharedDataset>) -> Self {
        Self { shared, ..self }
    }

    /// A file of `--rules`, which is an extended graph whatever its name.
    pub fn rule_file(&self, resolver: &Resolver, file: &str) -> Result<Arc<Store>> {
        if let Some(store) = self.known_to_rules(|known| known.files.get(file).cloned()) {
            return Ok(store);
        }
        let store = Arc::new(self.load_extended(resolver, &resolver.locate(file, Some("./"))?)?);
        self.rule_sources().files.insert(file.to_owned(), Arc::clone(&store));
        Ok(store)
    }

    /// What the `FROM` of a rule in `text` brings.
    pub fn rule_members(
        &self,
        resolver: &Resolver,
        text: &Arc<SourceMap>,
        base: Option<&str>,
        reference: Reference<'_>,
        named: bool,
    ) -> Result<Vec<Member>> {
        let key = (Arc::as_ptr(text).addr(), reference.iri.to_owned(), named);
        if let Some((_, members)) = self.known_to_rules(|known| known.imports.get(&key).cloned()) {
            return Ok(members);
        }
        let members = self.members(resolver, base, reference, named)?;
        self.rule_sources().imports.insert(key, (Arc::clone(text), members.clone()));
        Ok(members)
    }

    fn rule_sources(&self) -> MutexGuard<'_, RuleSources> {
        self.rule_sources.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn known_to_rules<T>(&self, find: impl Fn(&RuleSources) -> Option<T>) -> Option<T> {
        find(&self.rule_sources()).or_else(|| find(self.ruling_shared()?.rule_sources()))
    }

    /// A run with no rules of its own goes by those of the shared dataset.
    fn ruling_shared(&self) -> Option<&SharedDataset> {
        self.shared.as_ref().filter(|_| !self.reasoner.as_ref().is_some_and(|reasoner| reasoner.has_rules()))
    }

    fn merged(&self, resolver: &Resolver, members: &[Member]) -> Result<Dataset> {
        Ok(Dataset::Local(Arc::new(self.inferred(resolver, members)?)))
    }

    fn inferred(&self, resolver: &Resolver, members: &[Member]) -> Result<LocalDataset> {
        let reasoner = match self.ruling_shared() {
            Some(shared) if shared.implies_nothing_new(members) => None,
            Some(shared) => shared.reasoner().or(self.reasoner.as_ref()),
            None => self.reasoner.as_ref(),
        };
        let inferred = reasoner.map_or(Ok(None), |reasoner| reasoner.infer(resolver, self, members))?;
        inferred.map_or_else(|| LocalDataset::merge(members), Ok)
    }

    /// The dataset of some `from` clauses. `base` is the URI of the script that they are in.
    pub fn dataset(&self, resolver: &Resolver, base: Option<&str>, parts: &[DatasetPart]) -> Result<Dataset> {
        let Some(hash) = hash_of_names(parts) else { return self.constructed_dataset(resolver, base, parts) };
        let datasets = self.datasets.read().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, _, dataset)) = datasets.find(hash, |(_, request, _)| request.is(base, parts)) {
            return Ok(dataset.clone());
        }
        drop(datasets);
        let dataset = self.assemble(resolver, base, parts)?;
        let mut datasets = self.datasets.write().unwrap_or_else(PoisonError::into_inner);
        let entry = datasets.entry(hash, |(_, request, _)| request.is(base, parts), |(hash, ..)| *hash);
        Ok(entry.or_insert_with(|| (hash, Request::new(base, parts), dataset)).get().2.clone())
    }

    pub fn with_blank_node_prefix(self, blank_node_prefix: String) -> Self {
        Self { blank_node_prefix, ..self }
    }

    pub fn number_blank_nodes_from(&self, first: u64) {
        self.blank_nodes.fetch_max(first, Ordering::Relaxed);
    }

    /// A blank node that nothing else in the run has, for queries that make them.
    pub fn fresh_blank_node(&self) -> BlankNode {
        BlankNode::new_unchecked(format!(
            "{}q{}",
            self.blank_node_prefix,
            self.blank_nodes.fetch_add(1, Ordering::Relaxed)
        ))
    }

    fn constructed_dataset(&self, resolver: &Resolver, base: Option<&str>, parts: &[DatasetPart]) -> Result<Dataset> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let known = {
            let mut recent = recent();
            recent.iter().position(|(request, _)| request.is(base, parts)).and_then(|index| recent.remove(index))
        };
        let (request, dataset) = match known {
            Some(known) => known,
            None => (Request::new(base, parts), self.assemble(resolver, base, parts)?),
        };
        let mut recent = recent();
        recent.push_front((request, dataset.clone()));
        recent.truncate(RECENT_DATASETS);
        Ok(dataset)
    }

    fn assemble(&self, resolver: &Resolver, base: Option<&str>, parts: &[DatasetPart]) -> Result<Dataset> {
        let mut members = Vec::new();
        for (number, part) in parts.iter().enumerate() {
            match part.source {
                DatasetSource::Iri(reference) => members.extend(self.members(resolver, base, reference, part.named)?),
                DatasetSource::Quads(quads) => {
                    let mut builder = StoreBuilder::default();
                    quads.iter().try_for_each(|quad| builder.insert_quad(Quad::as_ref(quad)))?;
                    let needs_name = part.named && quads.iter().any(|quad| quad.graph_name.is_default_graph());
                    let name = needs_name.then(|| BlankNode::new_unchecked(format!("sgraph{number}")).into());
                    members.push(Member { store: Arc::new(builder.finish()), name, aliases: Vec::new() });
                }
            }
        }
        self.merged(resolver, &members)
    }

    /// What one `from` brings: the graphs of that name that the run was given, or else the document.
    fn members(
        &self,
        resolver: &Resolver,
        base: Option<&str>,
        reference: Reference<'_>,
        named: bool,
    ) -> Result<Vec<Member>> {
        let Reference { iri: reference, relative } = reference;
        let resolved = base.and_then(|base| oxiri::Iri::parse(base).ok()?.resolve(reference).ok());
        let spellings: Vec<_> =
            [reference.to_owned()].into_iter().chain(resolved.map(oxiri::Iri::into_inner)).collect();
        let given = self.graphs.iter().filter(|(name, _)| spellings.contains(name));
        let mut members =
            given.map(|(name, file)| self.given_file(resolver, Some(name), file)).collect::<Result<Vec<_>>>()?;
        members.extend(self.shared.iter().filter_map(|shared| spellings.iter().find_map(|name| shared.graph(name))));
        if members.is_empty() && self.is_closed {
            let name = spellings.last().map(|name| NamedNode::new_unchecked(name).into());
            members.push(Member { store: Arc::default(), name, aliases: Vec::new() });
        } else if members.is_empty() {
            let is_at_hand = |reference| resolver.is_at_hand(reference, base);
            let file = relative.filter(|relative| !is_at_hand(reference) && is_at_hand(relative));
            let location = match file {
                Some(file) => resolver.locate(file, base)?.standing_for(reference),
                None => resolver.locate(reference, base)?,
            };
            let name = NamedNode::new(reference).unwrap_or_else(|_| NamedNode::new_unchecked(location.uri()));
            members.push(Member {
                store: self.store(resolver, location)?,
                name: Some(name.into()),
                aliases: Vec::new(),
            });
        }
        for member in &mut members {
            match named {
                true => member.aliases.clone_from(&spellings),
                false => member.name = None,
            }
        }
        Ok(members)
    }

    /// A file named on the command line, where a path is relative to the current folder before the script's.
    fn given_file(&self, resolver: &Resolver, name: Option<&String>, file: &str) -> Result<Member> {
        let store = self.store(resolver, resolver.locate(file, Some("./"))?)?;
        Ok(Member { store, name: name.map(|name| NamedNode::new_unchecked(name).into()), aliases: Vec::new() })
    }

    /// Without a reasoner the source is read as plain RDF, in which a rule is a syntax error.
    fn load_extended(&self, resolver: &Resolver, source: &Location) -> Result<Store> {
        match &self.reasoner {
            Some(reasoner) => reasoner.load_extended(resolver, source),
            None => load::load(resolver, source, self.threads),
        }
    }

    fn store(&self, resolver: &Resolver, location: Location) -> Result<Arc<Store>> {
        let mut stores = self.stores.lock().unwrap_or_else(PoisonError::into_inner);
        let cell = Arc::clone(stores.entry(location.clone()).or_default());
        drop(stores);
        let load = || {
            resolver.run.ledger.record(format!("the triples of {location}"));
            // Only a name that ends in `.xttl` lets a document's rules run.
            if location.uri().ends_with(".xttl") {
                return self.load_extended(resolver, &location).map(Arc::new);
            }
            load::load(resolver, &location, self.threads).map(Arc::new)
        };
        cell.get_or_init(load).clone()
    }
}

/// Nothing if a part is a constructed graph.
fn hash_of_names(parts: &[DatasetPart]) -> Option<u64> {
    let mut hasher = FxHasher::default();
    for part in parts {
        let DatasetSource::Iri(iri) = part.source else { return None };
        iri.hash(&mut hasher);
    }
    Some(hasher.finish())
}

/// What a dataset was made from. It holds on to the quads, so that their addresses go on identifying them.
struct Request {
    base: Option<String>,
    parts: Vec<(bool, KeptSource)>,
}

enum KeptSource {
    Iri { iri: String, relative: Option<String> },
    Quads(Vec<Arc<Quad>>),
}

impl Request {
    fn new(base: Option<&str>, parts: &[DatasetPart]) -> Self {
        let keep = |part: &DatasetPart| match part.source {
            DatasetSource::Iri(Reference { iri, relative }) => {
                (part.named, KeptSource::Iri { iri: iri.into(), relative: relative.map(Into::into) })
            }
            DatasetSource::Quads(quads) => (part.named, KeptSource::Quads(quads.into())),
        };
        Self { base: base.map(Into::into), parts: parts.iter().map(keep).collect() }
    }

    fn is(&self, base: Option<&str>, parts: &[DatasetPart]) -> bool {
        let is_same = |((named, kept), part): (&(bool, KeptSource), &DatasetPart)| match (kept, part.source) {
            _ if *named != part.named => false,
            (KeptSource::Iri { iri, relative }, DatasetSource::Iri(other)) => {
                other == Reference { iri, relative: relative.as_deref() }
            }
            (KeptSource::Quads(kept), DatasetSource::Quads(quads)) => {
                kept.len() == quads.len() && kept.iter().zip(quads).all(|(a, b)| Arc::ptr_eq(a, b))
            }
            _ => false,
        };
        self.base.as_deref() == base && self.parts.len() == parts.len() && self.parts.iter().zip(parts).all(is_same)
    }
}

#[cfg(test)]
mod tests;
