//! Searches that end at their first matches: those that a position follows, and those that only ask whether there is one.
//!
//! Guarantee: the items that go untested cannot change the result, though they could have raised errors. So under
//! `try`, every item is tested.

use super::facts::ProgramFacts;
use super::simplify::{has_only_conditions, only_bounds_position};
use super::sites::walk;
use crate::error::Span;
use crate::model::with_stack;
use crate::plan::{Callee, Clause, Expr, ExprKind, Predicate, PredicateKind, Program, Step, split_conditions};

/// Marks the positions before which a search can end, as in `a[condition][1]`.
pub fn mark_ends_of_searches(program: &mut Program, facts: &ProgramFacts) {
    walk(program, facts, &mut |expression, site, _| {
        for predicate in predicates_of(&mut expression.kind) {
            predicate.ends_search = !site.is_under_try && counts_from_the_start(predicate);
        }
    });
}

fn counts_from_the_start(predicate: &Predicate) -> bool {
    match predicate.kind {
        PredicateKind::Invariant => is_plain_arithmetic(&predicate.test),
        PredicateKind::PositionBound => only_bounds_position(&predicate.test, &is_plain_arithmetic),
        _ => false,
    }
}

/// Whether it is cheap and harmless to evaluate before the search, and once more after it.
fn is_plain_arithmetic(expression: &Expr) -> bool {
    match &*expression.kind {
        ExprKind::Constant(_) | ExprKind::Local(_) => true,
        ExprKind::Arithmetic(_, left, right) | ExprKind::Range(left, right) => {
            with_stack(|| is_plain_arithmetic(left) && is_plain_arithmetic(right))
        }
        _ => false,
    }
}

fn predicates_of(kind: &mut ExprKind) -> Vec<&mut Predicate> {
    match kind {
        ExprKind::Filter(_, predicate) => vec![predicate],
        ExprKind::Path(_, steps) => steps.iter_mut().flat_map(|step| &mut step.predicates).collect(),
        ExprKind::Beside(beside) => beside.predicates.iter_mut().collect(),
        _ => Vec::new(),
    }
}

/// What is used of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Existence,
    /// Its effective boolean value, which for nodes is their existence.
    Truth,
    FirstItem,
}

/// Puts a `[1]` after each search of which no more is used.
pub fn stop_at_first_matches(program: &mut Program, facts: &ProgramFacts) {
    walk(program, facts, &mut |expression, site, _| {
        if !site.is_under_try {
            partly_used_operands(&mut expression.kind, &mut shorten);
        }
    });
}

fn partly_used_operands(kind: &mut ExprKind, visit: &mut dyn FnMut(&mut Expr, Need)) {
    for predicate in predicates_of(kind) {
        if predicate.kind == PredicateKind::Condition {
            visit(&mut predicate.test, Need::Truth);
        }
    }
    match kind {
        ExprKind::Call(Callee::Builtin(function, _), arguments) => match (function.standard_name(), &mut arguments[..])
        {
            (Some("exists" | "empty"), [items]) => visit(items, Need::Existence),
            (Some("not" | "boolean"), [items]) => visit(items, Need::Truth),
            (Some("head"), [items]) => visit(items, Need::FirstItem),
            _ => {}
        },
        ExprKind::Filter(items, position) if is_first(position) && matches!(*items.kind, ExprKind::Path(..)) => {
            visit(items, Need::FirstItem);
        }
        ExprKind::If(condition, ..) | ExprKind::Quantified { condition, .. } => visit(condition, Need::Truth),
        ExprKind::And(left, right) | ExprKind::Or(left, right) => {
            visit(left, Need::Truth);
            visit(right, Need::Truth);
        }
        ExprKind::Flwor(flwor) => {
            for clause in &mut flwor.clauses {
                if let Clause::Where(condition) = clause {
                    visit(condition, Need::Truth);
                }
            }
        }
        _ => {}
    }
}

fn shorten(search: &mut Expr, need: Need) {
    let span = search.span;
    with_stack(|| match &mut *search.kind {
        ExprKind::Let(_, _, body) => shorten(body, need),
        ExprKind::If(_, then, otherwise) => {
            shorten(then, need);
            shorten(otherwise, need);
        }
        ExprKind::Filter(_, Predicate { kind: PredicateKind::Condition, .. }) if need != Need::Truth => {
            search.wrap(|items| ExprKind::Filter(items, first(span)));
        }
        ExprKind::Path(_, steps) => shorten_path(steps, need, span),
        ExprKind::Beside(beside) if need != Need::FirstItem && split_conditions(&beside.predicates).1.is_empty() => {
            beside.predicates.push(first(span));
        }
        _ => {}
    });
}

/// Where only its existence matters, `following::a/b` becomes `following::a[b][1]`.
fn shorten_path(steps: &mut Vec<Step>, need: Need, span: Span) {
    let Some(at) = steps.iter().rposition(|step| !step.axis.is_downward()) else { return };
    // The nearest node of a reverse axis is the last in document order, and a later node may lead to an earlier one.
    let gives_what_is_needed = need != Need::FirstItem || (!steps[at].axis.is_reverse() && at + 1 == steps.len());
    if !(gives_what_is_needed && steps[at].axis.is_sideways() && has_only_conditions(&steps[at])) {
        return;
    }
    let below = steps.split_off(at + 1);
    if !below.is_empty() {
        let test = Expr::new(ExprKind::Path(Expr::new(ExprKind::ContextItem, span), below), span);
        steps[at].predicates.push(Predicate::new(test, PredicateKind::Condition));
    }
    steps[at].predicates.push(first(span));
}

fn first(span: Span) -> Predicate {
    Predicate { test: Expr::constant(1_i64, span), kind: PredicateKind::Invariant, ends_search: true }
}

fn is_first(predicate: &Predicate) -> bool {
    predicate.constant_position() == Some(1)
}
