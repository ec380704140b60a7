//! A SPARQL query as a script: solutions, a boolean, or triples.

use std::hash::Hash;
use std::ops::ControlFlow;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use oxrdf::{BlankNode, GraphName, NamedNode, NamedOrBlankNode, Quad, Term, Triple};
use rustc_hash::FxHashMap;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::{ClauseCursor, Environment, SolutionSink, replay};
use crate::compile::sparql::{GraphSource, QueryForm, QueryPlan};
use crate::error::{Result, bail, code};
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, UNBOUND};

pub type TripleSink<'a> = dyn FnMut(Triple) -> Result<()> + 'a;

/// A query with its dataset loaded.
pub struct QueryRun<'a> {
    plan: &'a QueryPlan,
    environment: Environment<'a>,
    dataset: Dataset,
    /// Whether its answers will be compared with those of other stable models.
    is_one_model: bool,
}

impl<'a> QueryRun<'a> {
    pub fn new(plan: &'a QueryPlan, environment: Environment<'a>) -> Result<Self> {
        if let Some(error) = &plan.clause.unknown_function {
            return Err(error.clone());
        }
        let Environment { resolver, sources } = environment;
        let constructed = plan.dataset.iter().map(|(_, source)| match source {
            GraphSource::Iri(_) => Ok(Vec::new()),
            GraphSource::Query(nested) => QueryRun::new(nested, environment)?.quads(),
        });
        let constructed = constructed.collect::<Result<Vec<_>>>()?;
        let parts = plan.dataset.iter().zip(&constructed).map(|((named, source), quads)| match source {
            GraphSource::Iri(iri) => DatasetPart { named: *named, source: DatasetSource::Iri(iri) },
            GraphSource::Query(_) => DatasetPart { named: *named, source: DatasetSource::Quads(quads) },
        });
        let dataset = match plan.dataset.is_empty() {
            true => sources.default_dataset(resolver)?,
            false => sources.dataset(resolver, plan.location.as_deref(), &parts.collect::<Vec<_>>())?,
        };
        Ok(Self { plan, environment, dataset, is_one_model: false })
    }

    /// Each solution has the values of [`QueryPlan::variables`].
    pub fn solutions(&self, sink: &mut SolutionSink) -> Result<ControlFlow<()>> {
        let in_one = |run: &Self, answers: &mut Vec<_>| {
            run.each_solution(|solution| {
                answers.push(solution.to_vec());
                Ok(())
            })
        };
        if let Some(solutions) = self.across_models(in_one)? {
            return replay(&solutions, sink);
        }
        ClauseCursor::default().run(&self.plan.clause, self.environment, &self.dataset, &[] as &[&[Term]], sink)
    }

    pub fn ask(&self) -> Result<bool> {
        match self.across_models(|run, answers| run.ask().map(|holds| answers.extend(holds.then_some(()))))? {
            Some(answers) => Ok(!answers.is_empty()),
            None => Ok(self.solutions(&mut |_| Ok(ControlFlow::Break(())))?.is_break()),
        }
    }

    /// Where rules leave several stable models: each answer as often as all of them give it, or as any one does.
    fn across_models<T: Clone + Eq + Hash>(
        &self,
        answer: impl Fn(&Self, &mut Vec<T>) -> Result<()>,
    ) -> Result<Option<Vec<T>>> {
        let Dataset::Local(dataset) = &self.dataset else { return Ok(None) };
        let Some(models) = &dataset.models else { return Ok(None) };
        // The nth time that a model gives an answer is an answer of its own.
        let mut support = IndexMap::<(T, usize), usize>::new();
        for number in 0..models.count {
            let dataset = Dataset::Local(Arc::new((models.build)(number)));
            let (mut answers, mut repeats) = (Vec::new(), FxHashMap::<T, usize>::default());
            answer(&Self { dataset, is_one_model: true, ..*self }, &mut answers)?;
            for answer in answers {
                let repeat = *repeats.entry(answer.clone()).and_modify(|repeat| *repeat += 1).or_default();
                *support.entry((answer, repeat)).or_default() += 1;
            }
        }
        support.retain(|_, count| models.one_suffices || *count == models.count);
        Ok(Some(support.into_keys().map(|(answer, _)| answer).collect()))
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
        if let Some(quads) = self.across_models(|run, answers| run.quads().map(|quads| *answers = quads))? {
            return quads.into_iter().try_for_each(|quad| sink(Arc::unwrap_or_clone(quad).into()));
        }
        match &self.plan.form {
            QueryForm::Construct(template) => self.construct(template, sink),
            QueryForm::Describe(names) => self.describe(names, sink),
            QueryForm::Select | QueryForm::Ask => bail!(code::WRONG_RESULT, "this query does not give triples"),
        }
    }

    /// Triples with an unbound variable or a term out of place are left out, as SPARQL has it.
    fn construct(&self, template: &[TriplePattern], sink: &mut TripleSink) -> Result<()> {
        let mut fresh = FxHashMap::<&BlankNode, Term>::default();
        self.each_solution(|solution| {
            fresh.clear();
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
                Triple::from_terms(subject, predicate, object).map_or(Ok(()), &mut *sink)?;
            }
            described += 1;
        }
        Ok(())
    }

    fn each_solution(&self, mut visit: impl FnMut(&[Option<Term>]) -> Result<()>) -> Result<()> {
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

/// The one blank node that a template's `node` stands for in a solution, however often that is found.
pub fn skolem_node(query: &QueryPlan, node: &BlankNode, solution: &[Option<Term>]) -> BlankNode {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    (&query.location, query.span, node.as_str(), solution).hash(&mut hasher);
    BlankNode::new_unchecked(format!("r{:032x}", hasher.digest128()))
}
