//! All the graphs and rules that one dataset depends on, over one dictionary.

use std::collections::VecDeque;
use std::sync::Arc;

use itertools::Itertools;
use oxrdf::{BlankNode, NamedNodeRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Inference;
use super::extended::RuleFile;
use super::rdfs::{self, Vocabulary};
use super::rule::{Role, Rule};
use crate::compile::sparql::compile_query;
use crate::error::{Result, SourceMap};
use crate::eval::sparql::Environment;
use crate::plan::sparql::DatasetClause;
use crate::plan::sparql::{GraphSource, QueryPlan};
use crate::sources::rdf::{ByGraph, Id, LocalDataset, Member, MergedGraph, Reference, Store, Triple, UNBOUND};
use crate::syntax::sparql::parse_query;

/// An index into [`World::graphs`].
pub type GraphId = usize;

pub type Quad = (GraphId, Triple);

/// The dataset of a query or a rule.
#[derive(Clone, Default)]
pub struct View {
    pub default: GraphId,
    pub named: ByGraph<GraphId>,
    /// Other spellings of the names.
    pub aliases: FxHashMap<Id, Id>,
}

impl View {
    fn of(default: GraphId) -> Self {
        Self { default, ..Self::default() }
    }

    pub fn graphs(&self) -> impl Iterator<Item = GraphId> {
        [self.default].into_iter().chain(self.named.values().copied())
    }

    /// Its graphs as a dataset, with some triples added.
    pub fn dataset_with(
        &self,
        terms: &LocalDataset,
        graphs: &[MergedGraph],
        added: impl IntoIterator<Item = Quad>,
    ) -> LocalDataset {
        let added = added.into_iter().into_group_map();
        let graph = |id: &GraphId| {
            let mut graph = graphs[*id].clone();
            graph.extend(added.get(id).cloned().unwrap_or_default());
            graph
        };
        let named = self.named.iter().map(|(name, id)| (*name, graph(id))).collect();
        terms.with_graphs(graph(&self.default), named, self.aliases.clone())
    }
}

pub struct World {
    /// It has no graphs.
    pub terms: LocalDataset,
    pub vocabulary: Vocabulary,
    /// One for each graph of a source, and one for each merge of several.
    pub graphs: Vec<MergedGraph>,
    pub rules: Vec<Rule>,
    /// The rules of RDFS, and those that copy an extended graph's triples to the merges that it is in.
    pub built_in_rules: Vec<Rule>,
    /// Each extended graph with a merge that it is in.
    pub copies: Vec<(GraphId, GraphId)>,
    /// The graphs that RDFS applies to.
    pub entailed: Vec<GraphId>,
}

impl World {
    /// The world of some sources, and the view that a query has of them.
    pub fn of_dataset(inference: &Inference, environment: Environment, members: &[Member]) -> Result<(Self, View)> {
        let mut loader = Loader::new(inference, environment, members)?;
        let parts = loader.parts(members)?;
        let view = loader.view_with_given_rules(parts)?;
        Ok((loader.finish(&view)?, view))
    }

    /// The world of a query's dataset, and the query as a rule that adds to a graph of its own.
    pub fn of_query(inference: &Inference, environment: Environment, query: &QueryPlan) -> Result<(Self, Rule)> {
        let mut loader = Loader::new(inference, environment, &[])?;
        let mut default = View::default();
        if reads_default_dataset(query) {
            let given = loader.parts(&environment.sources.default_members(environment.resolver)?)?;
            default = loader.view_with_given_rules(given)?;
        }
        let view = loader.view_of(query, &Arc::default(), default, Role::Query)?;
        let target = loader.new_graph(MergedGraph::default());
        let mut world = loader.finish(&view)?;
        let rule = Rule::new(query.clone(), Arc::default(), view, target, Role::Query, &mut world.terms)?;
        Ok((world, rule))
    }

    /// The world of one extended graph, with every graph that its rules name taken as empty.
    pub fn of_graph_alone(environment: Environment, store: &Arc<Store>) -> Result<Self> {
        let inference = Inference::default();
        let mut loader = Loader { follows_names: false, ..Loader::new(&inference, environment, &[])? };
        loader.graphs_of(store)?;
        loader.finish(&View::default())
    }

    pub fn dataset(&self, view: &View) -> LocalDataset {
        view.dataset_with(&self.terms, &self.graphs, [])
    }
}

fn reads_default_dataset(query: &QueryPlan) -> bool {
    let is_reader = |DatasetClause { source, .. }: &_| matches!(source, GraphSource::Query(nested) if reads_default_dataset(nested));
    query.dataset.is_empty() || query.dataset.iter().any(is_reader)
}

/// The graphs that make up a dataset, before those with one name are merged.
#[derive(Default)]
struct Parts {
    /// The default graph has the name [`UNBOUND`].
    graphs: ByGraph<Vec<GraphId>>,
    aliases: FxHashMap<Id, Id>,
}

/// A rule whose `FROM`s are still to be read.
struct Pending {
    plan: QueryPlan,
    text: Arc<SourceMap>,
    target: GraphId,
    /// What it reads if it has no `FROM`.
    surroundings: View,
    role: Role,
}

struct Loader<'a> {
    inference: &'a Inference,
    environment: Environment<'a>,
    world: World,
    stores: Vec<(Arc<Store>, ByGraph<GraphId>)>,
    merges: FxHashMap<Vec<GraphId>, GraphId>,
    /// The graphs that rules add to.
    extended: FxHashSet<GraphId>,
    pending: VecDeque<Pending>,
    /// Whether the graphs that a `FROM` names are read.
    follows_names: bool,
}

impl<'a> Loader<'a> {
    fn new(inference: &'a Inference, environment: Environment<'a>, members: &[Member]) -> Result<Self> {
        let largest = members.iter().map(|member| &member.store).max_by_key(|store| store.size());
        let mut terms = LocalDataset::with_terms_of(largest.cloned().unwrap_or_default());
        let vocabulary = Vocabulary::new(&mut terms)?;
        let (graphs, rules, built_in_rules, copies, entailed) = Default::default();
        let world = World { terms, vocabulary, graphs, rules, built_in_rules, copies, entailed };
        let (stores, merges, extended, pending) = Default::default();
        Ok(Self { inference, environment, world, stores, merges, extended, pending, follows_names: true })
    }

    fn new_graph(&mut self, graph: MergedGraph) -> GraphId {
        self.world.graphs.push(graph);
        self.world.graphs.len() - 1
    }

    fn add_rule(&mut self, plan: &QueryPlan, text: &Arc<SourceMap>, target: GraphId, surroundings: &View, role: Role) {
        self.extended.insert(target);
        self.pending.push_back(Pending {
            plan: plan.clone(),
            text: text.clone(),
            target,
            surroundings: surroundings.clone(),
            role,
        });
    }

    fn graphs_of(&mut self, store: &Arc<Store>) -> Result<ByGraph<GraphId>> {
        if let Some((_, graphs)) = self.stores.iter().find(|(known, _)| Arc::ptr_eq(known, store)) {
            return Ok(graphs.clone());
        }
        let graphs = self.world.terms.encode(store)?.into_iter();
        let graphs: ByGraph<_> = graphs.map(|(name, triples)| (name, self.new_graph(triples.into()))).collect();
        if let Some((file, own)) = RuleFile::of(store).zip(graphs.get(&UNBOUND)) {
            file.rules.iter().for_each(|rule| self.add_rule(rule, &file.text, *own, &View::of(*own), Role::Rule));
        }
        self.stores.push((store.clone(), graphs.clone()));
        Ok(graphs)
    }

    fn parts(&mut self, members: &[Member]) -> Result<Parts> {
        let mut parts = Parts::default();
        members.iter().try_for_each(|member| self.add_member(member, &mut parts))?;
        Ok(parts)
    }

    fn add_member(&mut self, Member { store, name, aliases }: &Member, parts: &mut Parts) -> Result<()> {
        let given = name.as_ref().map_or(Ok(UNBOUND), |name| self.world.terms.intern(name.as_ref()))?;
        for alias in aliases {
            parts.aliases.insert(self.world.terms.intern(NamedNodeRef::new_unchecked(alias).into())?, given);
        }
        for (name, graph) in self.graphs_of(store)? {
            parts.graphs.entry(if name == UNBOUND { given } else { name }).or_default().push(graph);
        }
        Ok(())
    }

    /// A nested CONSTRUCT is an extended graph of one rule, which reads `surroundings` unless it has a `FROM`.
    fn view_of(&mut self, plan: &QueryPlan, text: &Arc<SourceMap>, surroundings: View, role: Role) -> Result<View> {
        if plan.dataset.is_empty() {
            return Ok(surroundings);
        }
        let Environment { resolver, sources, .. } = self.environment;
        let mut parts = Parts::default();
        for DatasetClause { source, is_named, relative } in &plan.dataset {
            match source {
                GraphSource::Iri(_) if !self.follows_names => {}
                GraphSource::Iri(iri) => {
                    let reference = Reference { iri, relative: relative.as_deref() };
                    let members = sources.rule_members(resolver, text, plan.location.as_deref(), reference, *is_named);
                    for member in members.map_err(|error| text.locate(error.at(plan.span)))? {
                        self.add_member(&member, &mut parts)?;
                    }
                }
                GraphSource::Query(nested) => {
                    let graph = self.new_graph(MergedGraph::default());
                    self.add_rule(nested, text, graph, &surroundings, role);
                    let name = is_named.then(|| BlankNode::new_unchecked(format!("rgraph{graph}")));
                    let name = name.map_or(Ok(UNBOUND), |name| self.world.terms.intern(name.as_ref().into()))?;
                    parts.graphs.entry(name).or_default().push(graph);
                }
            }
        }
        if role == Role::Query { self.view_with_given_rules(parts) } else { Ok(self.view(parts)) }
    }

    fn view(&mut self, Parts { mut graphs, aliases }: Parts) -> View {
        let default = self.merge(graphs.shift_remove(&UNBOUND).unwrap_or_default());
        graphs.sort_unstable_keys();
        View { default, named: graphs.into_iter().map(|(name, parts)| (name, self.merge(parts))).collect(), aliases }
    }

    /// The files of `--rules` add to a default graph of their own, which no `FROM` can name.
    fn view_with_given_rules(&mut self, mut parts: Parts) -> Result<View> {
        if self.inference.rules.is_empty() {
            return Ok(self.view(parts));
        }
        let Environment { resolver, sources, .. } = self.environment;
        let files: Vec<_> = self.inference.rules.iter().map(|file| sources.rule_file(resolver, file)).try_collect()?;
        let mut merged = parts.graphs.shift_remove(&UNBOUND).unwrap_or_default();
        for file in &files {
            let triples = self.world.terms.encode(file)?.into_values().concat();
            merged.push(self.new_graph(triples.into()));
        }
        let view = View { default: self.new_merge(&merged), ..self.view(parts) };
        for file in files.iter().filter_map(|file| RuleFile::of(file)) {
            file.rules.iter().for_each(|rule| self.add_rule(rule, &file.text, view.default, &view, Role::Rule));
        }
        Ok(view)
    }

    fn merge(&mut self, parts: Vec<GraphId>) -> GraphId {
        let parts = parts.into_iter().sorted().dedup().collect_vec();
        match (&parts[..], self.merges.get(&parts)) {
            ([graph], _) | (_, Some(graph)) => *graph,
            _ => {
                let merge = self.new_merge(&parts);
                self.merges.insert(parts, merge);
                merge
            }
        }
    }

    fn new_merge(&mut self, parts: &[GraphId]) -> GraphId {
        let triples = parts.iter().flat_map(|part| self.world.graphs[*part].triples()).collect_vec();
        let merge = self.new_graph(triples.into());
        self.world.copies.extend(parts.iter().filter(|part| self.extended.contains(part)).map(|part| (*part, merge)));
        merge
    }

    /// Reads all that the rules refer to, and drops the graphs that were only needed for merges.
    fn finish(mut self, view: &View) -> Result<World> {
        while let Some(Pending { plan, text, target, surroundings, role }) = self.pending.pop_front() {
            let view = self.view_of(&plan, &text, surroundings, role)?;
            let rule = Rule::new(plan, text, view, target, role, &mut self.world.terms)?;
            rule.check()?;
            if let Some(name) = rule.stray_variable().filter(|_| role == Role::Rule) {
                let warning =
                    format!("{}: the rule's body has no `?{name}`, so no triple is made with it", rule.place());
                self.environment.run.warnings.add(warning);
            }
            self.world.rules.push(rule);
        }
        let mut world = self.world;
        let read = world.rules.iter().map(|rule| &rule.view).chain([view]).flat_map(View::graphs);
        let used: FxHashSet<_> = read.chain(self.extended).collect();
        for (id, graph) in world.graphs.iter_mut().enumerate() {
            match used.contains(&id) {
                true => world.entailed.extend(self.inference.rdfs.then_some(id)),
                false => *graph = MergedGraph::default(),
            }
        }
        let copies = world.copies.iter().map(|(from, to)| ("CONSTRUCT WHERE { ?s ?p ?o }", *from, *to));
        let entailments = world.entailed.iter().flat_map(|graph| rdfs::RULES.map(|rule| (rule, *graph, *graph)));
        for (text, from, to) in copies.chain(entailments) {
            let plan = compile_query(&parse_query(text, 0)?, None)?;
            world.built_in_rules.push(Rule::new(
                plan,
                Arc::default(),
                View::of(from),
                to,
                Role::Rule,
                &mut world.terms,
            )?);
        }
        Ok(world)
    }
}
