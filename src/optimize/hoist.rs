//! Loop invariants. They stay where they are and remember their value, so no error is raised early.
//!
//! Guarantee: a remembered value is used again only while the free variables hold the same items, and only if a second
//! evaluation would give the same items. Whether an expression looks invariant decides only where a memo is tried.

use super::climbs::remember_for_top;
use super::facts::{Facts, ProgramFacts};
use super::sites::{Allocator, walk, walk_clauses};
use crate::functions::Effects;
use crate::model::Axis;
use crate::plan::sparql::DatasetClause;
use crate::plan::{Clause, Dataset, Expr, ExprKind, Program, Slot, Sparql};

pub fn remember_invariants(program: &mut Program, facts: &ProgramFacts) {
    // A graph that `from { … }` constructs is built once. Only its triples are used, so any nodes in it do not matter.
    walk_clauses(program, facts, &mut |clause, site, allocator| {
        let Clause::Sparql(Sparql { dataset: Dataset::Own(sources), .. }) = clause else { return };
        for DatasetClause { source, .. } in sources {
            let known = facts.of(source);
            let is_invariant = gives_the_same_terms(&known, &site.varying) && !may_construct_rdf_xml(&known);
            if site.is_in_loop() && !known.is_repeatable() && is_invariant {
                wrap_in_memo(source, known, allocator);
            }
        }
    });
    walk(program, facts, &mut |expression, site, allocator| {
        if !site.is_in_loop() || !is_costly(expression) {
            return;
        }
        let is_invariant = !facts.of(expression).depends_on(&site.varying);
        let is_remembered = is_invariant && remember(expression, facts, allocator);
        if !is_remembered && !is_one_step_down(expression) {
            remember_for_top(expression, site, facts, allocator);
        }
    });
}

/// Whether an expression gives the same RDF terms and triples on each turn of a loop, and can be evaluated just once.
pub fn gives_the_same_terms(known: &Facts, varying: &[Slot]) -> bool {
    known.is_deterministic()
        && !known.effects.intersects(Effects::USES_FOCUS | Effects::BATCHES_REQUESTS)
        && !known.depends_on(varying)
}

/// Whether a `from` may be given a new element on each turn. Each such element has blank nodes of its own.
pub fn may_construct_rdf_xml(known: &Facts) -> bool {
    known.effects.contains(Effects::CREATES_NODES) && !known.effects.contains(Effects::CREATES_TRIPLES)
}

/// Makes an expression remember its value if it can, and tells whether its value is now kept somewhere.
pub fn remember(expression: &mut Expr, facts: &ProgramFacts, allocator: &mut Allocator) -> bool {
    if let ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Constant(_) | ExprKind::Memo { .. } = *expression.kind {
        return true;
    }
    let known = facts.of(expression);
    let can_be_remembered = known.is_repeatable() && !known.uses_focus();
    if can_be_remembered {
        wrap_in_memo(expression, known, allocator);
    }
    can_be_remembered
}

pub fn wrap_in_memo(expression: &mut Expr, known: Facts, allocator: &mut Allocator) {
    expression.wrap(|expression| ExprKind::Memo { expression, depends_on: known.free, state: allocator.state() });
}

/// Whether it is a path such as `../item`, for which the memo of its last step is enough.
fn is_one_step_down(expression: &Expr) -> bool {
    let ExprKind::Path(_, steps) = &*expression.kind else { return false };
    let mut down = steps.iter().filter(|step| !step.axis.is_reverse());
    down.next().is_some_and(|first| first.memo.is_some()) && down.next().is_none()
}

/// Whether evaluating it takes clearly longer than checking that its variables are unchanged.
fn is_costly(expression: &Expr) -> bool {
    use ExprKind as Kind;
    match &*expression.kind {
        Kind::Path(start, steps) => is_costly(start) || !matches!(&steps[..], [only] if only.axis == Axis::Attribute),
        Kind::Call(..)
        | Kind::Flwor(_)
        | Kind::Filter(..)
        | Kind::Slash(..)
        | Kind::Each(..)
        | Kind::Set(..)
        | Kind::Quantified { .. }
        | Kind::Map(_)
        | Kind::SquareArray(_)
        | Kind::CurlyArray(_)
        | Kind::Sequence(_) => true,
        _ => false,
    }
}
