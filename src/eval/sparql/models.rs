//! A query over rules with several stable models: it is answered in each, and the answers are intersected or united.

use std::cmp::Ordering;
use std::hash::Hash;
use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::{Term, Variable};
use rustc_hash::FxHashMap;
use spargebra::algebra::{GraphPattern, OrderExpression};

use super::QueryRun;
use super::value::{SortKey, Value};
use crate::compile::sparql::QueryPlan;
use crate::compile::sparql::shape::SelectParts;
use crate::error::{Result, code, error};
use crate::sources::rdf::{Dataset, Models};

type Solution = Vec<Option<Term>>;

impl QueryRun<'_> {
    /// Nothing unless they differ on what the query reads.
    pub(super) fn models(&self) -> Result<Option<&dyn Models>> {
        let Dataset::Local(dataset) = &self.dataset else { return Ok(None) };
        let Some(models) = dataset.models.as_deref() else { return Ok(None) };
        if !models.differ_for(self.plan)? {
            return Ok(None);
        }
        if self.plan.clause.volatile {
            let message =
                "BNODE, RAND and UUID differ from one stable model to the next, so the answers cannot be compared";
            let help = "use a FLWOR, or `--semantics well-founded`; a template can hold `[]`";
            return Err(error!(code::RULES, "{message}").with_help(help).at(self.plan.span));
        }
        Ok(Some(models))
    }

    /// Each answer as often as all models give it, or as any one does, with what came with it the first time.
    pub(super) fn across<T: Clone + Eq + Hash, U>(
        &self,
        models: &dyn Models,
        answers: impl Fn(&Self) -> Result<Vec<(T, U)>>,
    ) -> Result<Vec<(T, U)>> {
        // The nth time that a model gives an answer is an answer of its own.
        let (mut support, mut count) = (IndexMap::<(T, usize), (U, usize)>::new(), 0);
        models.each(self.plan, &self.environment.resolver.progress, &mut |dataset| {
            let mut repeats = FxHashMap::<T, usize>::default();
            for (answer, more) in
                answers(&Self { dataset: Dataset::Local(Arc::new(dataset)), is_one_model: true, ..*self })?
            {
                let repeat = *repeats.entry(answer.clone()).and_modify(|repeat| *repeat += 1).or_default();
                support.entry((answer, repeat)).or_insert((more, 0)).1 += 1;
            }
            count += 1;
            Ok(())
        })?;
        support.retain(|_, (_, givers)| models.one_suffices() || *givers == count);
        Ok(support.into_iter().map(|((answer, _), (more, _))| (answer, more)).collect())
    }

    /// They are put in order and sliced only once it is known which count.
    pub(super) fn solutions_across(&self, models: &dyn Models) -> Result<Vec<Solution>> {
        let parts = SelectParts::of(&self.plan.clause.algebra);
        let plan = with_keys(self.plan, &parts);
        let mut solutions = QueryRun { plan: &plan, dataset: self.dataset.clone(), ..*self }.across(models, |run| {
            let mut found = Vec::new();
            run.each_solution(|solution| {
                let (columns, keys) = solution.split_at(parts.variables.len());
                found.push((
                    columns.to_vec(),
                    keys.iter().map(|key| SortKey::new(key.clone().map(Value::Owned))).collect_vec(),
                ));
                Ok(())
            })?;
            Ok(if parts.distinct {
                found.into_iter().unique_by(|(columns, _)| columns.clone()).collect()
            } else {
                found
            })
        })?;
        solutions.sort_by(|(_, a), (_, b)| {
            let levels = a.iter().zip(b).zip(&parts.order);
            let mut orderings = levels.map(|((a, b), (_, descends))| if *descends { b.cmp(a) } else { a.cmp(b) });
            orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
        });
        let wanted = solutions.into_iter().skip(parts.offset).take(parts.limit.unwrap_or(usize::MAX));
        Ok(wanted.map(|(columns, _)| columns).collect())
    }
}

/// The query with all its solutions, in order, and with its sort keys as further columns.
fn with_keys(query: &QueryPlan, parts: &SelectParts) -> QueryPlan {
    let (mut body, mut variables, mut order) = (parts.body.clone(), parts.variables.to_vec(), Vec::new());
    for (level, (key, descends)) in parts.order.iter().enumerate() {
        let variable = Variable::new_unchecked(format!(".key{level}"));
        body = GraphPattern::Extend { inner: body.into(), variable: variable.clone(), expression: (*key).clone() };
        order.push(if *descends { OrderExpression::Desc } else { OrderExpression::Asc }(variable.clone().into()));
        variables.push(variable);
    }
    let mut plan = query.clone();
    plan.clause.bound = variables.iter().map(|variable| variable.as_str().into()).collect();
    let inner = GraphPattern::OrderBy { inner: body.into(), expression: order }.into();
    plan.clause.replace_algebra(GraphPattern::Project { inner, variables });
    plan
}
