//! A SPARQL query as a script: solutions, a boolean, or triples.

use std::ops::ControlFlow;

use indexmap::IndexSet;
use oxrdf::{BlankNode, NamedNode, NamedOrBlankNode, Term, Triple};
use rustc_hash::FxHashMap;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::{ClauseCursor, Environment, SolutionSink};
use crate::compile::sparql::{QueryForm, QueryPlan};
use crate::error::{Result, bail, code};
use crate::sources::rdf::{Dataset, DatasetPart, DatasetSource, UNBOUND};

pub type TripleSink<'a> = dyn FnMut(Triple) -> Result<()> + 'a;

/// A query with its dataset loaded.
pub struct QueryRun<'a> {
    plan: &'a QueryPlan,
    environment: Environment<'a>,
    dataset: Dataset,
}

impl<'a> QueryRun<'a> {
    pub fn new(plan: &'a QueryPlan, environment: Environment<'a>) -> Result<Self> {
        if let Some(error) = &plan.clause.unknown_function {
            return Err(error.clone());
        }
        let Environment { resolver, sources } = environment;
        let parts =
            plan.dataset.iter().map(|(named, iri)| DatasetPart { named: *named, source: DatasetSource::Iri(iri) });
        let dataset = match plan.dataset.is_empty() {
            true => sources.default_dataset(resolver)?,
            false => sources.dataset(resolver, plan.location.as_deref(), &parts.collect::<Vec<_>>())?,
        };
        Ok(Self { plan, environment, dataset })
    }

    /// Each solution has the values of [`QueryPlan::variables`].
    pub fn solutions(&self, sink: &mut SolutionSink) -> Result<ControlFlow<()>> {
        ClauseCursor::default().run(&self.plan.clause, self.environment, &self.dataset, &[] as &[&[Term]], sink)
    }

    pub fn ask(&self) -> Result<bool> {
        Ok(self.solutions(&mut |_| Ok(ControlFlow::Break(())))?.is_break())
    }

    /// The result of a CONSTRUCT, which may repeat triples, or of a DESCRIBE.
    pub fn triples(&self, sink: &mut TripleSink) -> Result<()> {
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
