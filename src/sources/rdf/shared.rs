//! A dataset that is loaded once, for any number of runs.

use std::sync::Arc;

use itertools::Itertools;
use oxrdf::{NamedNodeRef, TermRef};
use rustc_hash::FxHashMap;

use super::{Dataset, LocalDataset, Member, RdfSources, Reasoner, Store, UNBOUND};
use crate::error::{Result, SourceMap};
use crate::sources::resolver::Resolver;

/// Cheap to clone, and never changed: what a run loads, constructs or computes is laid over it, and goes with the run.
#[derive(Clone)]
pub struct SharedDataset(Arc<Contents>);

struct Contents {
    /// Every graph, with what rules have added.
    store: Arc<Store>,
    dataset: Arc<LocalDataset>,
    /// These still apply to the datasets that runs put together with `from`.
    reasoner: Option<Arc<dyn Reasoner>>,
    rule_sources: RuleSources,
}

/// What rules have read, so that they can be applied again by a run that may read nothing.
#[derive(Clone, Default)]
pub(super) struct RuleSources {
    pub files: FxHashMap<String, Arc<Store>>,
    /// Each is kept with its rule's text, so that the address goes on identifying that.
    pub imports: FxHashMap<Import, (Arc<SourceMap>, Vec<Member>)>,
}

/// The address of a rule's text, which no other rule can claim, one of its `FROM`s, and whether that is `NAMED`.
type Import = (usize, String, bool);

impl SharedDataset {
    /// The default dataset of `sources`, with `more` merged in before its rules are applied.
    pub fn load(sources: &RdfSources, resolver: &Resolver, more: Option<Store>) -> Result<Self> {
        let mut members = sources.default_members(resolver)?;
        members.extend(more.map(|store| Member { store: store.into(), name: None, aliases: Vec::new() }));
        let inferred = sources.inferred(resolver, &members)?;
        let store = Arc::new(inferred.to_store()?);
        let dataset = if inferred.models.is_some() { inferred } else { LocalDataset::merge(&[unnamed(&store)])? };
        let (reasoner, mut rule_sources) = match sources.ruling_shared() {
            Some(Self(earlier)) => (earlier.reasoner.clone(), earlier.rule_sources.clone()),
            None => (sources.reasoner.clone(), sources.rule_sources().clone()),
        };
        // The rules of extended graphs do not run again.
        if rule_sources.files.is_empty() {
            rule_sources.imports.clear();
        }
        Ok(Self(Arc::new(Contents { store, dataset: dataset.into(), reasoner, rule_sources })))
    }

    /// Builds the indexes that the first queries would otherwise wait for.
    pub fn build_indexes(&self) {
        self.0.store.graphs.values().for_each(|graph| graph.build_indexes());
    }

    /// Each graph's name, which the default graph lacks, and its number of triples.
    pub fn sizes(&self) -> impl Iterator<Item = (Option<TermRef<'_>>, usize)> {
        let store = &self.0.store;
        store.graphs.iter().map(|(name, graph)| (store.terms.get(*name), graph.triples().len()))
    }

    pub(super) fn dataset(&self) -> Dataset {
        Dataset::Local(Arc::clone(&self.0.dataset))
    }

    pub(super) fn whole(&self) -> Member {
        unnamed(&self.0.store)
    }

    /// One of its named graphs, as a source.
    pub(super) fn graph(&self, name: &str) -> Option<Member> {
        let (Store { terms, graphs, .. }, name) = (&*self.0.store, TermRef::from(NamedNodeRef::new_unchecked(name)));
        let graph = Arc::clone(graphs.get(&terms.find(name.into())?)?);
        let store = Store { terms: Arc::clone(terms), graphs: [(UNBOUND, graph)].into_iter().collect(), rules: None };
        Some(Member { store: store.into(), name: Some(name.into_owned()), aliases: Vec::new() })
    }

    pub(super) fn reasoner(&self) -> Option<&Arc<dyn Reasoner>> {
        self.0.reasoner.as_ref()
    }

    pub(super) fn rule_sources(&self) -> &RuleSources {
        &self.0.rule_sources
    }

    /// Each of its graphs is closed under RDFS already, so only a merge or a file of rules can add to one.
    pub(super) fn implies_nothing_new(&self, members: &[Member]) -> bool {
        self.0.rule_sources.files.is_empty()
            && members.iter().all(|member| Arc::ptr_eq(&member.store.terms, &self.0.store.terms))
            && members.iter().map(|member| &member.name).all_unique()
    }
}

fn unnamed(store: &Arc<Store>) -> Member {
    Member { store: Arc::clone(store), name: None, aliases: Vec::new() }
}
