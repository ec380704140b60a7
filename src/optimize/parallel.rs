//! Marks the loops whose batches may go to other threads.
//!
//! Guarantee: no turn of a marked FLWOR or `!` depends on a turn before it, so the result is the same for any number of threads.

use super::facts::ProgramFacts;
use super::sites::walk;
use crate::functions::Effects;
use crate::plan::{Clause, ExprKind, For, Program, Sparql, Sql};

/// `BNODE` draws on a counter that all threads share, and one thread asks an endpoint in fewer requests than several do.
const NEEDS_ONE_THREAD: Effects = Effects::NON_DETERMINISTIC.union(Effects::BATCHES_REQUESTS);

pub fn allow_threads(program: &mut Program, facts: &ProgramFacts) {
    walk(program, facts, &mut |expression, site, _| {
        let (ExprKind::Flwor(_) | ExprKind::Each(..)) = *expression.kind else { return };
        let needs_one_thread = facts.of(expression).effects.intersects(NEEDS_ONE_THREAD);
        expression.notes.has_independent_turns = !needs_one_thread;
        let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
        flwor.runs_once = !site.is_in_loop();
        if let Some(
            Clause::Sql(Sql { is_scan, .. })
            | Clause::Sparql(Sparql { is_scan, .. })
            | Clause::For(For { is_scan, .. }, _),
        ) = flwor.clauses.iter_mut().find(|clause| clause.is_loop())
        {
            *is_scan = flwor.runs_once;
        }
        flwor.is_parallel = !needs_one_thread && !flwor.clauses.iter().any(|clause| matches!(clause, Clause::Count(_)));
    });
}
