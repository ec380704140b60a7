//! Whole clauses that are sent to an endpoint, one at a time or many in a request.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::remote::{Solution, ask};
use crate::error::Result;
use crate::model::{Text, term};
use crate::plan::sparql::printer::{BRANCH, BatchFrame, QueryWriter};
use crate::plan::sparql::{ClausePlan, not_for_endpoints};
use crate::sources::rdf::RemoteDataset;
use crate::sources::resolver::{Location, Resolver};

/// How many solutions of earlier requests are remembered.
const REMEMBERED_SOLUTIONS: usize = 100_000;
const CLAUSES_IN_A_REQUEST: usize = 100;

/// What evaluations of a clause must share to go in one request.
#[derive(PartialEq, Eq, Hash)]
struct Batch {
    endpoint: Location,
    base: String,
    frame: BatchFrame,
    columns: Vec<Text>,
}

/// What endpoints have answered, so that outer rows with the same values cost one request.
#[derive(Default)]
pub struct EndpointAnswers {
    by_query: FxHashMap<(Location, String), Arc<[Solution]>>,
    /// How many solutions `by_query` holds, and one more for each query.
    size: usize,
    /// For each batch, its queries as they would be sent alone, and as branches of the batch.
    postponed: IndexMap<Batch, IndexMap<String, String>>,
    single_requests: usize,
    has_batch_failed: bool,
}

impl EndpointAnswers {
    /// The solutions of a clause. If they are not at hand and `may_postpone`, gives nothing, and keeps the query for
    /// [`fetch_postponed`](Self::fetch_postponed).
    pub fn solutions(
        &mut self,
        plan: &ClausePlan,
        resolver: &Resolver,
        dataset: &RemoteDataset,
        outer: &[impl AsRef<[Term]>],
        may_postpone: bool,
    ) -> Result<Option<Arc<[Solution]>>> {
        if let Some(span) = plan.extension {
            return Err(not_for_endpoints(span));
        }
        let writer = QueryWriter::new(plan.outer.iter().map(Text::as_str).zip(outer.iter().map(AsRef::as_ref)))?;
        let base: String = plan.program.base.iter().map(|base| format!("BASE <{base}> ")).collect();
        let request = (dataset.endpoint.clone(), format!("{base}{}", writer.clause(&plan.algebra, &dataset.graphs)));
        // A query that draws values is sent on its own each time.
        let can_be_shared = !plan.is_non_deterministic();
        if can_be_shared && let Some(known) = self.by_query.get(&request) {
            return Ok(Some(Arc::clone(known)));
        }
        let branch = if can_be_shared { writer.branch(&plan.algebra, &dataset.graphs) } else { None };
        if may_postpone {
            if let Some((frame, branch)) = branch {
                let batch = Batch { endpoint: request.0, base, frame, columns: plan.bound.clone() };
                self.postponed.entry(batch).or_default().insert(request.1, branch);
            }
            return Ok(None);
        }
        self.single_requests += usize::from(branch.is_some());
        let columns = plan.bound.iter().map(Text::as_str).collect_vec();
        let solutions: Arc<[Solution]> = ask(resolver, &request.0, &request.1, &columns)?.into();
        if self.size > REMEMBERED_SOLUTIONS {
            self.by_query = FxHashMap::default();
            self.size = 0;
        }
        self.remember(request, Arc::clone(&solutions));
        Ok(Some(solutions))
    }

    fn remember(&mut self, request: (Location, String), solutions: Arc<[Solution]>) {
        self.size += solutions.len() + 1;
        self.by_query.insert(request, solutions);
    }

    /// How many requests were sent that could have been part of a batch.
    #[inline]
    pub fn single_requests(&self) -> usize {
        self.single_requests
    }

    pub fn takes_batches(&self) -> bool {
        !self.has_batch_failed && self.size <= REMEMBERED_SOLUTIONS
    }

    /// Fetches the answers to the postponed queries, and tells whether any were postponed.
    pub fn fetch_postponed(&mut self, resolver: &Resolver) -> bool {
        let postponed = std::mem::take(&mut self.postponed);
        for (batch, queries) in &postponed {
            for chunk in queries.iter().collect_vec().chunks(CLAUSES_IN_A_REQUEST) {
                // Sent alone, each query will be answered or will fail with its own error.
                self.has_batch_failed = self.has_batch_failed || self.fetch(resolver, batch, chunk).is_none();
            }
        }
        !postponed.is_empty()
    }

    /// Sends queries as one batch and remembers the answer to each. Gives nothing if the batch fails in any way.
    fn fetch(&mut self, resolver: &Resolver, batch: &Batch, queries: &[(&String, &String)]) -> Option<()> {
        let query = format!("{}{}", batch.base, batch.frame.around(queries.iter().map(|(_, branch)| branch.as_str())));
        let columns = batch.columns.iter().map(Text::as_str).chain([BRANCH]).collect_vec();
        let solutions = ask(resolver, &batch.endpoint, &query, &columns).ok()?;
        // Public endpoints cut long answers short without a word, and always at a round number.
        if solutions.len() >= 1000
            && solutions.len().is_multiple_of(1000)
            && self.may_be_cut_short(resolver, batch, queries, solutions.len())
        {
            return None;
        }
        let mut answers = vec![Vec::new(); queries.len()];
        for mut solution in solutions {
            let branch: usize = term::string_value(&solution.pop()??).parse().ok()?;
            answers.get_mut(branch)?.push(solution);
        }
        for ((query, _), answer) in queries.iter().zip(answers) {
            self.remember((batch.endpoint.clone(), (*query).clone()), answer.into());
        }
        Some(())
    }

    fn may_be_cut_short(
        &self,
        resolver: &Resolver,
        batch: &Batch,
        queries: &[(&String, &String)],
        received: usize,
    ) -> bool {
        let query =
            format!("{}{}", batch.base, batch.frame.counting(queries.iter().map(|(_, branch)| branch.as_str())));
        let count =
            ask(resolver, &batch.endpoint, &query, &["count"]).ok().and_then(|rows| rows.into_iter().next()?.pop()?);
        count.is_none_or(|count| term::string_value(&count).parse() != Ok(received))
    }
}
