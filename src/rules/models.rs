//! From what the fixpoint leaves undecided to the dataset that queries read.

use std::sync::Arc;

use itertools::Itertools;
use oxrdf::Variable;
use spargebra::algebra::{GraphPattern, OrderExpression};

use super::fixpoint::Fixpoint;
use super::propositional::{Atom, Program};
use super::rule::{Dependence, HeadTerm, Role, Rule, may_match};
use super::stable::{self, Agreement};
use super::world::{Quad, View, World};
use super::{Inference, Semantics};
use crate::compile::sparql::replace_algebra;
use crate::error::{Code, Error, Result, error};
use crate::eval::sparql::{Environment, Models};
use crate::plan::sparql::OrderCondition;
use crate::plan::sparql::shape::SelectParts;
use crate::plan::sparql::{QueryForm, QueryPlan};
use crate::run::{Cancellation, RunState};
use crate::sources::rdf::{LocalDataset, MergedGraph, RdfSources};
use crate::sources::resolver::Resolver;

/// The triples of a view that hold under the chosen semantics, and its stable models if they differ.
pub fn dataset(inference: &Inference, environment: Environment, world: World, view: View) -> Result<LocalDataset> {
    let RunState { cancellation, warnings, .. } = &**environment.run;
    let mut fixpoint = Fixpoint::run(world, environment)?;
    let mut open = fixpoint.take_undefined(&view);
    if inference.semantics == Semantics::WellFounded {
        match open.len() {
            0 => {}
            1 => warnings.add("1 triple is undefined in the well-founded model, and was left out".into()),
            count => {
                warnings.add(format!("{count} triples are undefined in the well-founded model, and were left out"))
            }
        }
        return Ok(fixpoint.world.dataset(&view));
    }
    let values = match stable::agreement(&fixpoint.program, cancellation)? {
        Agreement::Values(values) => values,
        Agreement::NoModel(atoms) => return Err(no_model(&fixpoint, atoms)),
    };
    let Fixpoint { world: World { terms, mut graphs, .. }, program, .. } = fixpoint;
    let agreed = open.iter().filter(|(_, atom)| values[*atom] == Some(true)).map(|(quad, _)| *quad);
    agreed.into_group_map().into_iter().for_each(|(graph, triples)| _ = graphs[graph].extend(triples));
    open.retain(|(_, atom)| values[*atom].is_none());
    let brave = open.iter().filter(|_| inference.semantics == Semantics::Brave).map(|(quad, _)| *quad);
    let mut dataset = view.dataset_with(&terms, &graphs, brave);
    if !open.is_empty() {
        let models = StableModels { inference: inference.clone(), terms, graphs, view, program, open };
        <dyn Models>::attach_to(Box::new(models), &mut dataset);
    }
    Ok(dataset)
}

/// Names a few of the triples at fault, and points at a rule that makes one of them by negation.
fn no_model(Fixpoint { world, undecided, .. }: &Fixpoint, mut atoms: Vec<Atom>) -> Error {
    const MOST_NAMED: usize = 3;
    atoms.sort_unstable();
    let quads =
        undecided.iter().filter(|(_, atom)| atoms.binary_search(atom).is_ok()).map(|(quad, _)| *quad).collect_vec();
    let triples = quads.iter().map(|(_, triple)| triple).unique().take(MOST_NAMED);
    let lines = triples.map(|triple| triple.iter().filter_map(|id| world.terms.term(*id)).join(" ")).join("\n  ");
    let error = error!(Code::Rules, "the rules have no stable model; they contradict themselves about\n  {lines}");
    let is_at_fault = |rule: &&Rule| {
        let mut negated = rule.reads.iter().filter(|read| read.dependence == Dependence::Negative);
        let makes = |(graph, triple): &Quad| {
            let mut heads = rule.head.iter().map(|head| head.each_ref().map(HeadTerm::constant));
            *graph == rule.target && heads.any(|head| may_match(head, *triple))
        };
        quads.iter().any(makes) && negated.any(|read| quads.iter().any(|quad| read.may_match(quad)))
    };
    world.rules.iter().find(is_at_fault).into_iter().fold(stable::refusal(error), |error, rule| rule.locate(error))
}

struct StableModels {
    inference: Inference,
    terms: LocalDataset,
    /// They have the triples of every model.
    graphs: Vec<MergedGraph>,
    view: View,
    program: Program,
    /// The triples of some models.
    open: Vec<(Quad, Atom)>,
}

impl StableModels {
    fn read_by(&self, query: &QueryPlan) -> Result<Vec<(Quad, Atom)>> {
        if matches!(query.form, QueryForm::Describe(_)) || query.about_blank_nodes.is_some() {
            return Ok(self.open.clone());
        }
        let (view, mut terms) = (self.view.clone(), self.view.dataset_with(&self.terms, &self.graphs, []));
        let reads = Rule::new(query.clone(), Arc::default(), view, self.view.default, Role::Query, &mut terms)?.reads;
        Ok(self.open.iter().filter(|(quad, _)| reads.iter().any(|read| read.may_match(quad))).copied().collect())
    }
}

impl Models for StableModels {
    fn one_suffices(&self) -> bool {
        self.inference.semantics == Semantics::Brave
    }

    fn differ_for(&self, query: &QueryPlan) -> Result<bool> {
        Ok(!self.read_by(query)?.is_empty())
    }

    fn each(
        &self,
        query: &QueryPlan,
        cancellation: &Cancellation,
        visit: &mut dyn FnMut(LocalDataset) -> Result<()>,
    ) -> Result<()> {
        let (quads, atoms): (Vec<_>, Vec<_>) = self.read_by(query)?.into_iter().unzip();
        stable::models(&self.program, &atoms, cancellation)?.into_iter().try_for_each(|model| {
            let chosen = quads.iter().zip(model).filter(|(_, holds)| *holds).map(|(quad, _)| *quad);
            visit(self.view.dataset_with(&self.terms, &self.graphs, chosen))
        })
    }

    fn dataset_of(&self, query: &QueryPlan, resolver: &Resolver, sources: &RdfSources) -> Result<LocalDataset> {
        let environment = Environment::new(resolver, sources);
        let (world, query) = World::of_query(&self.inference, environment, query)?;
        dataset(&self.inference, environment, world, query.view)
    }

    fn with_sort_keys(&self, query: &QueryPlan) -> QueryPlan {
        let parts = SelectParts::of(&query.clause.algebra);
        let (mut body, mut variables, mut order) = (parts.body.clone(), parts.variables.to_vec(), Vec::new());
        for (level, OrderCondition { key, descends }) in parts.order.iter().enumerate() {
            let variable = Variable::new_unchecked(format!(".key{level}"));
            body = GraphPattern::Extend { inner: body.into(), variable: variable.clone(), expression: (*key).clone() };
            order.push(if *descends { OrderExpression::Desc } else { OrderExpression::Asc }(variable.clone().into()));
            variables.push(variable);
        }
        let mut plan = query.clone();
        plan.clause.bound = variables.iter().map(|variable| variable.as_str().into()).collect();
        let inner = GraphPattern::OrderBy { inner: body.into(), expression: order }.into();
        replace_algebra(&mut plan.clause, GraphPattern::Project { inner, variables });
        plan
    }
}
