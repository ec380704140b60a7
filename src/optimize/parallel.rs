//! Marks the loops whose batches do not depend on one another.

use super::facts::{Effect, Functions};
use super::loops::walk;
use crate::plan::{Clause, ExprKind, Program, Sparql, Sql};

pub fn allow_threads(program: &mut Program, functions: &Functions) {
    walk(program, &mut |expression, position, _| {
        let ExprKind::Flwor(_) = *expression.kind else { return };
        let is_volatile = functions.facts(expression).effect == Effect::Volatile;
        let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
        if let Some(Clause::Sql(Sql { is_scan, .. }) | Clause::Sparql(Sparql { is_scan, .. })) =
            flwor.clauses.iter_mut().find(|clause| clause.is_loop())
        {
            *is_scan = !position.is_repeated;
        }
        flwor.is_parallel = !is_volatile && !flwor.clauses.iter().any(|clause| matches!(clause, Clause::Count(_)));
    });
}
