//! Local rewrites: constants, kinds of predicate, `//`, and what blocking clauses carry.

use super::facts::Functions;
use crate::model::atomic::negate;
use crate::model::types::NodeTest;
use crate::model::{Atomic, AtomicType, Axis, Item};
use crate::plan::{Clause, Expr, ExprKind, Flwor, Predicate, PredicateKind, Step};

pub fn simplify(expression: &mut Expr, functions: &Functions) {
    expression.rewrite(&mut |expression| {
        if let Some(value) = folded(expression) {
            *expression.kind = ExprKind::Constant(value.into());
        }
        match &mut *expression.kind {
            ExprKind::Filter(_, predicate) => classify(predicate, functions),
            ExprKind::Path(start, steps) => {
                if let ExprKind::Path(earlier_start, earlier) = &mut *start.kind {
                    steps.splice(..0, std::mem::take(earlier));
                    *start = std::mem::take(earlier_start);
                }
                steps.iter_mut().flat_map(|step| &mut step.predicates).for_each(|each| classify(each, functions));
                *steps = std::mem::take(steps).into_iter().fold(Vec::new(), join_descent);
            }
            ExprKind::Flwor(flwor) => carry_only_what_is_used(flwor, functions),
            _ => {}
        }
        filter_as_step(expression);
    });
}

/// The value of a sign or a cast of a literal, unless that is an error.
fn folded(expression: &Expr) -> Option<Atomic> {
    let literal = |operand: &Expr| match &*operand.kind {
        ExprKind::Constant(value) => value.as_single().and_then(Item::as_atomic).cloned(),
        _ => None,
    };
    match &*expression.kind {
        ExprKind::Sign { negative: true, operand } => negate(&literal(operand)?).ok(),
        ExprKind::Cast(operand, cast) if !cast.is_list && cast.target != AtomicType::QName => {
            literal(operand)?.cast(cast.target).ok()
        }
        _ => None,
    }
}

fn classify(predicate: &mut Predicate, functions: &Functions) {
    let facts = functions.facts(&predicate.test);
    predicate.kind = if matches!(predicate.test.as_standard_call(), Some(("last", _))) {
        PredicateKind::Last
    } else if !facts.uses_position && !functions.may_be_number(&predicate.test) {
        PredicateKind::Condition
    } else if !facts.uses_focus && facts.is_pure() {
        PredicateKind::Invariant
    } else {
        PredicateKind::Unknown
    };
}

pub fn has_only_conditions(step: &Step) -> bool {
    step.predicates.iter().all(|predicate| predicate.kind == PredicateKind::Condition)
}

/// `//a` is one scan of the descendants, unless a predicate counts among siblings.
fn join_descent(mut steps: Vec<Step>, mut step: Step) -> Vec<Step> {
    let is_any_depth = |last: &mut Step| {
        last.axis == Axis::DescendantOrSelf && last.test == NodeTest::Any && last.predicates.is_empty()
    };
    if step.axis == Axis::Child && has_only_conditions(&step) && steps.pop_if(is_any_depth).is_some() {
        step.axis = Axis::Descendant;
    }
    steps.push(step);
    steps
}

/// `(a/b)[condition]` is `a/b[condition]`, which can stream.
fn filter_as_step(expression: &mut Expr) {
    if let ExprKind::Filter(items, predicate @ Predicate { kind: PredicateKind::Condition, .. }) = &mut *expression.kind
        && let ExprKind::Path(_, steps) = &mut *items.kind
        && let Some(last) = steps.last_mut()
    {
        last.predicates.push(Predicate { test: std::mem::take(&mut predicate.test), kind: PredicateKind::Condition });
        *expression = std::mem::take(items);
    }
}

fn carry_only_what_is_used(flwor: &mut Flwor, functions: &Functions) {
    if !flwor.clauses.iter().any(Clause::is_blocking) {
        return;
    }
    let mut used = functions.facts(&flwor.body).free;
    for clause in flwor.clauses.iter_mut().rev() {
        if let Clause::OrderBy { carried, .. } | Clause::GroupBy { carried, .. } = clause {
            carried.retain(|slot| used.contains(slot));
        }
        if let Clause::GroupBy { keys, .. } = clause {
            used.extend(keys.iter().map(|(slot, _)| slot));
        }
        clause.children(&mut |child, _| used.extend(functions.facts(child).free));
    }
}
