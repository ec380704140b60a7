//! Local rewrites: constants, kinds of predicate, `//`, and what blocking clauses carry.
//!
//! Guarantee: each rewrite looks at one expression and its operands, and holds wherever that expression stands.

use super::documents::DocumentPath;
use super::facts::ProgramFacts;
use super::first_match::mark_ends_of_searches;
use crate::functions::Effects;
use crate::model::atomic::negate;
use crate::model::types::NodeTest;
use crate::model::{AtomicType, Axis, Item, NodeKind, Sequence, with_stack};
use crate::plan::{Clause, Expr, ExprKind, Flwor, Predicate, PredicateKind, Program, SetOperator, Step};

pub fn simplify(program: &mut Program, facts: &ProgramFacts) {
    for body in program.bodies_mut() {
        body.expression.rewrite(&mut |expression| simplify_one(expression, facts));
    }
    mark_ends_of_searches(program, facts);
}

fn simplify_one(expression: &mut Expr, facts: &ProgramFacts) {
    if let Some(value) = folded(expression) {
        *expression.kind = ExprKind::Constant(value);
    }
    union_as_step(expression, facts);
    expression.join_paths();
    match &mut *expression.kind {
        ExprKind::Filter(items, predicate) => {
            for condition in split_off_conditions(predicate, facts) {
                let mut earlier = std::mem::replace(predicate, condition);
                classify(&mut earlier, facts);
                items.wrap(|items| ExprKind::Filter(items, earlier));
            }
            classify(predicate, facts);
        }
        ExprKind::Path(_, steps) => {
            for step in steps.iter_mut() {
                for mut predicate in std::mem::take(&mut step.predicates) {
                    let conditions = split_off_conditions(&mut predicate, facts);
                    step.predicates.extend([predicate].into_iter().chain(conditions));
                }
            }
            for predicate in steps.iter_mut().flat_map(|step| &mut step.predicates) {
                classify(predicate, facts);
            }
            *steps = std::mem::take(steps).into_iter().fold(Vec::new(), join_descent);
        }
        ExprKind::Flwor(flwor) => carry_only_what_is_used(flwor, facts),
        _ => {}
    }
    filter_as_step(expression, facts);
}

/// `doc(…)/a/(b | c)` is `doc(…)/a/*[self::b or self::c]`, which can stream.
fn union_as_step(expression: &mut Expr, facts: &ProgramFacts) {
    let ExprKind::Slash(parents, right) = &mut *expression.kind else { return };
    let (mut union, mut predicates) = (&*right, Vec::new());
    while let ExprKind::Filter(inner, predicate @ Predicate { kind: PredicateKind::Condition, .. }) = &*union.kind
        && facts.of(&predicate.test).is_deterministic()
    {
        predicates.push(predicate.clone());
        union = inner;
    }
    if !matches!(*union.kind, ExprKind::Set(..)) || DocumentPath::of(parents).is_none() {
        return;
    }
    let Some(test) = as_test_of_self(union) else { return };
    predicates.push(Predicate::new(test, PredicateKind::Condition));
    predicates.reverse();
    let step = Step::new(Axis::Child, NodeTest::Kind(NodeKind::Element), predicates);
    *expression.kind = ExprKind::Path(std::mem::take(parents), vec![step]);
}

/// For a union of steps to child elements, the condition that those elements meet.
fn as_test_of_self(union: &Expr) -> Option<Expr> {
    let kind = match (&*union.kind, union.as_plain_step()) {
        (ExprKind::Set(SetOperator::Union, left, right), _) => {
            with_stack(|| Some(ExprKind::Or(as_test_of_self(left)?, as_test_of_self(right)?)))?
        }
        (ExprKind::Path(start, _), Some(step))
            if step.axis == Axis::Child && step.test.kind() == Some(NodeKind::Element) =>
        {
            ExprKind::Path(start.clone(), vec![Step { axis: Axis::Itself, ..step.clone() }])
        }
        _ => return None,
    };
    Some(Expr::new(kind, union.span))
}

/// The value of a list of literals, or of a sign or a cast of a literal, unless that is an error.
fn folded(expression: &Expr) -> Option<Sequence> {
    let literal = |operand: &Expr| match &*operand.kind {
        ExprKind::Constant(value) => value.as_single().and_then(Item::as_atomic).cloned(),
        _ => None,
    };
    match &*expression.kind {
        ExprKind::Sign { negative: true, operand } => negate(&literal(operand)?).ok().map(Sequence::from),
        ExprKind::Sequence(items) => items.iter().map(literal).collect(),
        ExprKind::Cast(operand, cast) if !cast.is_list && cast.target != AtomicType::QName => {
            literal(operand)?.cast(cast.target).ok().map(Sequence::from)
        }
        _ => None,
    }
}

/// `[position() < 3 and condition]` is `[position() < 3][condition]`. Leaves the bounds, and gives the conditions.
fn split_off_conditions(predicate: &mut Predicate, facts: &ProgramFacts) -> Vec<Predicate> {
    let mut first = &predicate.test;
    while let ExprKind::And(left, _) = &*first.kind {
        first = left;
    }
    let mut conditions = Vec::new();
    if only_bounds_position(first, &|bound| depends_only_on_size(bound, facts)) {
        while let ExprKind::And(left, right) = &mut *predicate.test.kind
            && !facts.of(right).uses_position()
            && !facts.may_be_number(right)
        {
            conditions.push(Predicate::new(std::mem::take(right), PredicateKind::Condition));
            predicate.test = std::mem::take(left);
        }
    }
    conditions.reverse();
    conditions
}

fn classify(predicate: &mut Predicate, facts: &ProgramFacts) {
    let known = facts.of(&predicate.test);
    predicate.kind = if matches!(predicate.test.as_standard_call(), Some(("last", _))) {
        PredicateKind::Last
    } else if !known.uses_position() && !facts.may_be_number(&predicate.test) {
        PredicateKind::Condition
    } else if !known.uses_focus() && known.is_repeatable() {
        PredicateKind::Invariant
    } else if depends_only_on_size(&predicate.test, facts) {
        PredicateKind::OfSize
    } else if only_bounds_position(&predicate.test, &|bound| depends_only_on_size(bound, facts)) {
        PredicateKind::PositionBound
    } else {
        PredicateKind::Unknown
    };
}

/// Whether a test only compares `position()` with bounds of some sort.
pub fn only_bounds_position(test: &Expr, is_bound: &dyn Fn(&Expr) -> bool) -> bool {
    match &*test.kind {
        ExprKind::And(left, right) | ExprKind::Or(left, right) => {
            with_stack(|| only_bounds_position(left, is_bound) && only_bounds_position(right, is_bound))
        }
        ExprKind::Compare(compare) => compare.as_bound_on_position().is_some_and(|(_, bound)| is_bound(bound)),
        _ => false,
    }
}

fn depends_only_on_size(expression: &Expr, facts: &ProgramFacts) -> bool {
    let is = |operand| with_stack(|| depends_only_on_size(operand, facts));
    match &*expression.kind {
        ExprKind::Arithmetic(_, left, right) | ExprKind::Range(left, right) => return is(left) && is(right),
        ExprKind::Sequence(operands) => return operands.iter().all(is),
        _ => {}
    }
    let known = facts.of(expression);
    matches!(expression.as_standard_call(), Some(("last", _)))
        || (known.is_repeatable() && !known.effects.intersects(Effects::FOCUS))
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

/// `(a/b)[condition]` is `a/b[condition]`, which can stream. A step may reach a node twice, and then tests it twice.
fn filter_as_step(expression: &mut Expr, facts: &ProgramFacts) {
    if let ExprKind::Filter(items, predicate @ Predicate { kind: PredicateKind::Condition, .. }) = &mut *expression.kind
        && let ExprKind::Path(_, steps) = &mut *items.kind
        && let Some(last) = steps.last_mut()
        && facts.of(&predicate.test).is_deterministic()
    {
        last.predicates.push(Predicate::new(std::mem::take(&mut predicate.test), PredicateKind::Condition));
        *expression = std::mem::take(items);
    }
}

fn carry_only_what_is_used(flwor: &mut Flwor, facts: &ProgramFacts) {
    if !flwor.clauses.iter().any(Clause::is_blocking) {
        return;
    }
    let mut used = facts.of(&flwor.body).free;
    for clause in flwor.clauses.iter_mut().rev() {
        if let Clause::OrderBy { carried, .. } | Clause::GroupBy { carried, .. } = clause {
            carried.retain(|slot| used.contains(slot));
        }
        if let Clause::GroupBy { keys, .. } = clause {
            used.extend(keys.iter().map(|(slot, _)| slot));
        }
        clause.children(&mut |child, _| used.extend(facts.of(child).free));
    }
}
