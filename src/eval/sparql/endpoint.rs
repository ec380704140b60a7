//! Whole clauses that are sent to an endpoint, one at a time or many in a request.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::answer::Solution;
use super::requests::{Capacity, Request};
use crate::error::Result;
use crate::model::Text;
use crate::plan::sparql::printer::{BatchFrame, QueryWriter};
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
    capacities: FxHashMap<Location, Capacity>,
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
        let counting =
            || Some(format!("{base}{}", writer.counting(&plan.algebra, &dataset.graphs))).filter(|_| can_be_shared);
        let alone = Request { resolver, endpoint: &request.0, query: &request.1, columns: &columns };
        let solutions: Arc<[Solution]> = self.capacity(&request.0).ask_alone(&alone, counting)?.into();
        if self.size > REMEMBERED_SOLUTIONS {
            self.by_query = FxHashMap::default();
            self.size = 0;
        }
        self.remember(request, Arc::clone(&solutions));
        Ok(Some(solutions))
    }

    fn capacity(&mut self, endpoint: &Location) -> &mut Capacity {
        self.capacities.entry(endpoint.clone()).or_default()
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
                self.has_batch_failed = self.has_batch_failed || self.fetch(resolver, batch, chunk).is_err();
            }
        }
        !postponed.is_empty()
    }

    /// Sends queries in as few batches as the endpoint answers in full, and remembers the answer to each. One whose
    /// answer is cut even in a batch of its own is left to be sent alone.
    fn fetch(&mut self, resolver: &Resolver, batch: &Batch, mut queries: &[(&String, &String)]) -> Result<()> {
        let columns = batch.columns.iter().map(Text::as_str).collect_vec();
        while !queries.is_empty() {
            let capacity = self.capacity(&batch.endpoint);
            let (part, rest) = queries.split_at(capacity.next_batch(queries.len()));
            let query = format!("{}{}", batch.base, batch.frame.around(part.iter().map(|(_, branch)| branch.as_str())));
            let request = Request { resolver, endpoint: &batch.endpoint, query: &query, columns: &columns };
            let answers = capacity.ask_batch(&request, part.len())?;
            if answers.is_some() || part.len() == 1 {
                queries = rest;
            }
            for ((query, _), answer) in part.iter().zip(answers.into_iter().flatten()) {
                self.remember((batch.endpoint.clone(), (*query).clone()), answer.into());
            }
        }
        Ok(())
    }
}
