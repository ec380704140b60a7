//! A SPARQL query as a script: solutions, a boolean, or triples.

use std::hash::Hash;
use std::ops::ControlFlow;
use std::sync::Arc;

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::{BlankNode, GraphName, NamedNode, NamedOrBlankNode, Quad, Term, Triple};
use rustc_hash::FxHashMap;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::{ClauseCursor, Environment, SolutionSink, replay};
use crate::error::{Code, Result, bail};
use crate::plan::sparql::shape::SelectParts;
use crate::plan::sparql::{GraphSource, QueryForm, QueryPlan};
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, Reference, UNBOUND};

pub type TripleSink<'a> = dyn FnMut(Triple) -> Result<()> + 'a;

/// A query with its dataset loaded.
pub struct QueryRun<'a> {
    pub(super) plan: &'a QueryPlan,
    pub(super) environment: Environment<'a>,
    pub(super) dataset: Dataset,
    /// Whether its answers will be compared with those of other stable models.
    pub(super) is_one_model: bool,
}

impl<'a> QueryRun<'a> {
    pub fn new(plan: &'a QueryPlan, environment: Environment<'a>) -> Result<Self> {
        if let Some(error) = &plan.clause.unknown_function {
            return Err(error.clone());
        }
        let Environment { resolver, sources, .. } = environment;
        let nested = plan.dataset.iter().map(|part| match &part.source {
            GraphSource::Iri(_) => Ok(None),
            GraphSource::Query(nested) => QueryRun::new(nested, environment).map(Some),
        });
        let nested = nested.collect::<Result<Vec<_>>>()?;
        for run in nested.iter().flatten() {
            if let Some(models) = run.models()? {
                let dataset = Dataset::Local(Arc::new(models.dataset_of(plan, resolver, sources)?));
                return Ok(Self { plan, environment, dataset, is_one_model: false });
            }
        }
        let constructed = nested.iter().map(|run| run.as_ref().map_or(Ok(Vec::new()), QueryRun::quads));
        let constructed = constructed.collect::<Result<Vec<_>>>()?;
        let parts = plan.dataset.iter().zip(&constructed).map(|(part, quads)| match &part.source {
            GraphSource::Iri(iri) => DatasetPart {
                named: part.is_named,
                source: DatasetSource::Iri(Reference { iri, relative: part.relative.as_deref() }),
            },
            GraphSource::Query(_) => DatasetPart { named: part.is_named, source: DatasetSource::Quads(quads) },
        });
        let dataset = match plan.dataset.is_empty() {
            true => sources.default_dataset(resolver)?,
            false => sources.dataset(resolver, plan.location.as_deref(), &parts.collect::<Vec<_>>())?,
        };
        Ok(Self { plan, environment, dataset, is_one_model: false })
    }

    /// Each solution has the values of [`QueryPlan::variables`].
    pub fn solutions(&self, sink: &mut SolutionSink) -> Result<ControlFlow<()>> {
        if let Some(models) = self.models()? {
            return replay(&self.solutions_across(models)?, sink);
        }
        ClauseCursor::default().run(&self.plan.clause, self.environment, &self.dataset, &[] as &[&[Term]], sink)
    }

    pub fn ask(&self) -> Result<bool> {
        let Some(models) = self.models()? else {
            return Ok(self.solutions(&mut |_| Ok(ControlFlow::Break(())))?.is_break());
        };
        Ok(!self.across(models, |run| Ok(Vec::from_iter(run.ask()?.then_some(((), ())))))?.is_empty())
    }

    fn quads(&self) -> Result<Vec<Arc<Quad>>> {
        let mut quads = Vec::new();
        self.triples(&mut |triple| {
            quads.push(Arc::new(triple.in_graph(GraphName::DefaultGraph)));
            Ok(())
        })?;
        Ok(quads)
    }

    /// The result of a CONSTRUCT, which may repeat triples, or of a DESCRIBE.
    pub fn triples(&self, sink: &mut TripleSink) -> Result<()> {
        // Under LIMIT or OFFSET, the models must agree on the solutions rather than on the triples.
        if let Some(models) = self.models()?
            && !SelectParts::of(&self.plan.clause.algebra).is_sliced()
        {
            let quads = self.across(models, |run| Ok(run.quads()?.into_iter().map(|quad| (quad, ())).collect()))?;
            return quads.into_iter().try_for_each(|(quad, ())| sink(Arc::unwrap_or_clone(quad).into()));
        }
        match &self.plan.form {
            QueryForm::Construct(template) => match &self.plan.about_blank_nodes {
                Some(about) => self.construct_and_follow(template, about, sink),
                None => self.construct(template, sink),
            },
            QueryForm::Describe(names) => self.describe(names, sink),
            QueryForm::Select | QueryForm::Ask => bail!(Code::WrongResult, "this query does not give triples"),
        }
    }

    /// Triples with an unbound variable or a term out of place are left out, as SPARQL has it.
    fn construct(&self, template: &[TriplePattern], sink: &mut TripleSink) -> Result<()> {
        let mut fresh = FxHashMap::<&BlankNode, Term>::default();
        let mut has_warned = false;
        self.each_solution(|solution| {
            fresh.clear();
            if !has_warned && let Some(text) = invalid_iri(self.plan, |column| solution[column].clone()) {
                has_warned = true;
                self.environment.run.warnings.add(format!("triples with an invalid IRI were left out, such as {text}"));
            }
            for pattern in template {
                let [subject, object] = [&pattern.subject, &pattern.object].map(|term| match term {
                    TermPattern::NamedNode(iri) => Some(iri.clone().into()),
                    TermPattern::Literal(literal) => Some(literal.clone().into()),
                    TermPattern::Variable(variable) => self.value_of(variable.as_str(), solution),
                    TermPattern::BlankNode(node) if self.is_one_model => {
                        Some(skolem_node(self.plan, node, solution).into())
                    }
                    TermPattern::BlankNode(node) => Some(
                        fresh.entry(node).or_insert_with(|| self.environment.sources.fresh_blank_node().into()).clone(),
                    ),
                });
                let subject = subject.and_then(|term| NamedOrBlankNode::try_from(term).ok());
                let predicate =
                    self.named(&pattern.predicate, solution).and_then(|term| NamedNode::try_from(term).ok());
                if let (Some(subject), Some(predicate), Some(object)) = (subject, predicate, object) {
                    sink(Triple { subject, predicate, object })?;
                }
            }
            Ok(())
        })
    }

    /// A rewritten DESCRIBE: the template's triples, and for each blank node that a triple leads to, the triples of
    /// `about` with that subject.
    fn construct_and_follow(&self, template: &[TriplePattern], about: &QueryPlan, sink: &mut TripleSink) -> Result<()> {
        let mut reached = IndexSet::new();
        let blank = |triple: &Triple| Some(triple.object.clone()).filter(Term::is_blank_node);
        self.construct(template, &mut |triple| {
            reached.extend(blank(&triple));
            sink(triple)
        })?;
        if reached.is_empty() {
            return Ok(());
        }
        let quads = QueryRun { plan: about, dataset: self.dataset.clone(), ..*self }.quads()?.into_iter();
        let triples = quads.map(|quad| Triple::from(Arc::unwrap_or_clone(quad)));
        let mut by_subject = triples.into_group_map_by(|triple| Term::from(triple.subject.clone()));
        let mut described = 0;
        while let Some(node) = reached.get_index(described) {
            for triple in by_subject.remove(node).unwrap_or_default() {
                reached.extend(blank(&triple));
                sink(triple)?;
            }
            described += 1;
        }
        Ok(())
    }

    /// The default graph's triples about each resource, and about the blank nodes that they lead to.
    fn describe(&self, names: &[NamedNodePattern], sink: &mut TripleSink) -> Result<()> {
        let Dataset::Local(dataset) = &self.dataset else { return Ok(()) };
        let mut resources = IndexSet::new();
        let mut add = |solution: &[Option<Term>]| {
            let terms = names.iter().filter_map(|name| self.named(name, solution));
            resources.extend(terms.filter_map(|term| dataset.find(term.as_ref().into())));
            Ok(())
        };
        // An IRI is described even if there is no solution.
        add(&[])?;
        self.each_solution(add)?;
        let mut described = 0;
        while let Some(&resource) = resources.get_index(described) {
            for ids in dataset.default_graph().matching([resource, UNBOUND, UNBOUND]).triples() {
                let [Some(subject), Some(predicate), Some(object)] = ids.map(|id| dataset.term(id)) else { continue };
                if object.is_blank_node() {
                    resources.insert(ids[2]);
                }
                if let Ok(triple) = Triple::from_terms(subject, predicate, object) {
                    sink(triple)?;
                }
            }
            described += 1;
        }
        Ok(())
    }

    pub(super) fn each_solution(&self, mut visit: impl FnMut(&[Option<Term>]) -> Result<()>) -> Result<()> {
        self.solutions(&mut |solution| visit(solution).map(ControlFlow::Continue)).map(drop)
    }

    fn named(&self, name: &NamedNodePattern, solution: &[Option<Term>]) -> Option<Term> {
        match name {
            NamedNodePattern::NamedNode(iri) => Some(iri.clone().into()),
            NamedNodePattern::Variable(variable) => self.value_of(variable.as_str(), solution),
        }
    }

    fn value_of(&self, name: &str, solution: &[Option<Term>]) -> Option<Term> {
        solution.get(self.plan.variables.iter().position(|variable| variable == name)?)?.clone()
    }
}

/// The text that a call in the template could not make an IRI of, in the solution with these columns.
pub fn invalid_iri(query: &QueryPlan, column: impl Fn(usize) -> Option<Term>) -> Option<Term> {
    query.computed_iris.iter().filter(|(_, iri)| column(*iri).is_none()).find_map(|(text, _)| column(*text))
}

/// The one blank node that a template's `node` stands for in a solution, however often the solution is found.
pub fn skolem_node(query: &QueryPlan, node: &BlankNode, solution: &[Option<Term>]) -> BlankNode {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    (&query.location, query.span, node.as_str(), solution).hash(&mut hasher);
    BlankNode::new_unchecked(format!("r{:032x}", hasher.digest128()))
}
