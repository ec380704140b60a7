//! A query over rules with several stable models: it is answered in each, and the answers are intersected or united.

use std::cmp::Ordering;
use std::hash::Hash;
use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::QueryRun;
use super::value::{ExpressionTerm, SortKey};
use crate::error::{Code, Result, error};
use crate::plan::sparql::QueryPlan;
use crate::plan::sparql::shape::SelectParts;
use crate::run::Cancellation;
use crate::sources::rdf::{Dataset, LocalDataset, RdfSources};
use crate::sources::resolver::Resolver;

type Solution = Vec<Option<Term>>;

/// The stable models of a dataset's rules.
pub trait Models: Send + Sync {
    /// Whether an answer counts if one model gives it, or only if all do.
    fn one_suffices(&self) -> bool;

    /// Whether a query may read a triple that only some of the models have.
    fn differ_for(&self, query: &QueryPlan) -> Result<bool>;

    /// Visits the models that a query can tell apart.
    fn each(
        &self,
        query: &QueryPlan,
        cancellation: &Cancellation,
        visit: &mut dyn FnMut(LocalDataset) -> Result<()>,
    ) -> Result<()>;

    /// The dataset of a query whose nested CONSTRUCTs read these models, and so are rules themselves.
    fn dataset_of(&self, query: &QueryPlan, resolver: &Resolver, sources: &RdfSources) -> Result<LocalDataset>;

    /// The query with all its solutions, in order, and with its sort keys as further columns.
    fn with_sort_keys(&self, query: &QueryPlan) -> QueryPlan;
}

impl dyn Models {
    /// Leaves the models with a dataset, where [`QueryRun`] finds them.
    pub fn attach_to(self: Box<Self>, dataset: &mut LocalDataset) {
        dataset.models = Some(Box::new(self));
    }

    fn of(dataset: &LocalDataset) -> Option<&Self> {
        Some(dataset.models.as_ref()?.downcast_ref::<Box<Self>>()?.as_ref())
    }
}

impl QueryRun<'_> {
    /// The stable models of the dataset, if they differ in what the query reads.
    pub(super) fn models(&self) -> Result<Option<&dyn Models>> {
        let Dataset::Local(dataset) = &self.dataset else { return Ok(None) };
        let Some(models) = <dyn Models>::of(dataset) else { return Ok(None) };
        if !models.differ_for(self.plan)? {
            return Ok(None);
        }
        if self.plan.clause.is_non_deterministic() {
            let message =
                "BNODE, RAND and UUID differ from one stable model to the next, so the answers cannot be compared";
            let help = "use a FLWOR, or `--semantics well-founded`; a template can hold `[]`";
            return Err(error!(Code::Rules, "{message}").with_help(help).at(self.plan.span));
        }
        Ok(Some(models))
    }

    /// Each answer as often as all models give it, or under [`Models::one_suffices`] as often as any model does.
    ///
    /// `answers` gives pairs. Only the `T`s are compared, and an answer keeps the `U` that it first came with.
    pub(super) fn across<T: Clone + Eq + Hash, U>(
        &self,
        models: &dyn Models,
        answers: impl Fn(&Self) -> Result<Vec<(T, U)>>,
    ) -> Result<Vec<(T, U)>> {
        // The nth time that a model gives an answer is an answer of its own.
        let mut support = IndexMap::<(T, usize), (U, usize)>::new();
        let mut count = 0;
        models.each(self.plan, &self.environment.run.cancellation, &mut |dataset| {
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

    /// The solutions that the models agree on. They are sorted and sliced only once it is known which solutions count.
    pub(super) fn solutions_across(&self, models: &dyn Models) -> Result<Vec<Solution>> {
        let parts = SelectParts::of(&self.plan.clause.algebra);
        let plan = models.with_sort_keys(self.plan);
        let mut solutions = QueryRun { plan: &plan, dataset: self.dataset.clone(), ..*self }.across(models, |run| {
            let mut found = Vec::new();
            run.each_solution(|solution| {
                let (columns, keys) = solution.split_at(parts.variables.len());
                found.push((
                    columns.to_vec(),
                    keys.iter().map(|key| SortKey::new(key.clone().map(ExpressionTerm::Owned))).collect_vec(),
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
            let mut orderings = levels.map(|((a, b), condition)| if condition.descends { b.cmp(a) } else { a.cmp(b) });
            orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
        });
        let wanted = solutions.into_iter().skip(parts.offset).take(parts.limit.unwrap_or(usize::MAX));
        Ok(wanted.map(|(columns, _)| columns).collect())
    }
}
