//! Evaluates SPARQL clauses and queries, on the numbers that a dataset gives its terms.

mod answer;
mod candidates;
mod endpoint;
mod expression;
mod extensions;
mod functions;
mod group;
pub mod machine;
mod matching;
mod models;
mod paths;
mod query;
mod remote;
mod requests;
mod select;
mod table;
mod value;

use std::ops::ControlFlow;
use std::sync::Arc;

use oxrdf::Term;
use smallvec::SmallVec;

pub use self::endpoint::EndpointAnswers;
use self::machine::{Machine, Session, Stop};
pub use self::models::Models;
pub use self::query::{QueryRun, invalid_iri, skolem_node};
use crate::error::Result;
use crate::plan::sparql::ClausePlan;
pub use crate::sources::rdf::Environment;
use crate::sources::rdf::{Dataset, LocalDataset};

/// Gets each solution, and may take its terms.
pub type SolutionSink<'a> = dyn FnMut(&mut [Option<Term>]) -> Result<ControlFlow<()>> + 'a;

/// What one thread keeps from one evaluation of a clause to the next, so that only the probes are repeated.
#[derive(Default)]
pub struct ClauseCursor {
    session: Option<Session>,
    answers: EndpointAnswers,
    solution: Vec<Option<Term>>,
}

impl ClauseCursor {
    /// Evaluates a clause for the items of each of [`ClausePlan::outer`]. A solution has the values of
    /// [`ClausePlan::bound`]. Breaks only if the sink does.
    pub fn run(
        &mut self,
        plan: &ClausePlan,
        environment: Environment,
        dataset: &Dataset,
        outer: &[impl AsRef<[Term]>],
        sink: &mut SolutionSink,
    ) -> Result<ControlFlow<()>> {
        let outer: SmallVec<[&[Term]; 4]> = outer.iter().map(AsRef::as_ref).collect();
        match dataset {
            Dataset::Local(dataset) => self.run_locally(plan, environment, dataset, &outer, sink),
            Dataset::Remote(dataset) => {
                let solutions = self.answers.solutions(plan, environment.resolver, dataset, &outer, false)?;
                replay(&solutions.unwrap_or_default(), sink)
            }
        }
    }

    fn run_locally(
        &mut self,
        plan: &ClausePlan,
        environment: Environment,
        dataset: &Arc<LocalDataset>,
        outer: &[&[Term]],
        sink: &mut SolutionSink,
    ) -> Result<ControlFlow<()>> {
        if let Some(error) = &plan.unknown_function {
            return Err(error.clone());
        }
        let session = match &mut self.session {
            Some(session) if session.serves(&plan.program, dataset) => session,
            stale => stale.insert(Session::new(&plan.program, dataset)?),
        };
        let outer: SmallVec<[_; 4]> = outer.iter().map(|items| session.outer_ids(items)).collect::<Result<_>>()?;
        let machine = Machine::new(session, environment, &outer);
        let solution = &mut self.solution;
        solution.resize(plan.bound.len(), None);
        let outcome = machine.select(&plan.program.root, &mut machine.first_row(), &mut |ids| {
            for (term, id) in solution.iter_mut().zip(ids) {
                *term = session.term(*id);
            }
            if sink(solution)?.is_break() { Err(Stop::Enough) } else { Ok(()) }
        });
        session.tidy();
        match outcome {
            Ok(()) => Ok(ControlFlow::Continue(())),
            Err(Stop::Enough) => Ok(ControlFlow::Break(())),
            Err(Stop::Failed(error)) => Err(error),
        }
    }
}

/// Gives a sink a copy of each solution, since a sink may take the terms.
pub fn replay(solutions: &[Vec<Option<Term>>], sink: &mut SolutionSink) -> Result<ControlFlow<()>> {
    for solution in solutions {
        if sink(&mut solution.clone())?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

#[cfg(test)]
mod tests;
