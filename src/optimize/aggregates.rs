//! Has `group by` keep an aggregate of each group, in place of the members that go into it.
//!
//! `sum($v/price)` after the clause becomes `sum($w)`, where `$w` is `$v/price` of each tuple. The clause then adds up
//! the values of `$w` as they come. It stops at a value that cannot be added, so the call still raises that error.
//!
//! Guarantee: the values of the tuples, end to end, are the value that the expression had for the whole group. It is
//! evaluated for a group that would not have needed it only if it cannot fail.

use super::facts::ProgramFacts;
use super::rows::row_call;
use super::sites::{Allocator, walk};
use crate::functions::RowFormat;
use crate::model::atomic::Arithmetic;
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{AtomicType, Axis, with_stack};
use crate::plan::{
    Callee, Check, CheckMode, Clause, Evaluated, Expr, ExprId, ExprKind, Flwor, Fold, PredicateKind, Program, Slot,
    Step,
};

pub fn fold_in_groups(program: &mut Program, facts: &ProgramFacts) {
    walk(program, facts, &mut |expression, _, allocator| {
        let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
        let mut groupings =
            flwor.clauses.iter().enumerate().filter(|(_, clause)| matches!(clause, Clause::GroupBy { .. }));
        let (Some((at, Clause::GroupBy { carried, .. })), None) = (groupings.next(), groupings.next()) else { return };
        let calls: Vec<_> = carried.iter().filter_map(|&slot| Uses::of(slot, flwor, at, facts)).flatten().collect();
        let mut folded = Folded { allocator, lets: Vec::new(), folds: Vec::new() };
        let mut replace = |part: &mut Expr| {
            part.rewrite(&mut |inner| {
                if calls.contains(&inner.id()) {
                    folded.replace(inner);
                }
            });
        };
        flwor.clauses[at + 1..].iter_mut().for_each(|clause| clause.children_mut(&mut |part, _| replace(part)));
        replace(&mut flwor.body);
        folded.add_to(flwor, at);
    });
}

/// What the tuples of a group hold in a variable.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Members {
    /// Each a node of its own, in document order. `are_apart` if none lies within another.
    Nodes {
        are_apart: bool,
    },
    Rows,
    Unknown,
}

/// The aggregates of one grouped variable.
struct Uses<'f> {
    facts: &'f ProgramFacts,
    slot: Slot,
    members: Members,
    /// The variables that have no value yet, or another, before the grouping.
    bound: Vec<Slot>,
    calls: Vec<ExprId>,
    has_other_use: bool,
}

impl<'f> Uses<'f> {
    /// The calls, if nothing else uses the variable.
    fn of(slot: Slot, flwor: &Flwor, grouping: usize, facts: &'f ProgramFacts) -> Option<Vec<ExprId>> {
        let (before, after) = (&flwor.clauses[..grouping], &flwor.clauses[grouping + 1..]);
        let mut bound: Vec<_> = flwor.clauses.iter().flat_map(Clause::bound).collect();
        flwor.body.descend(&mut |inner| bound.extend(inner.bound()));
        after
            .iter()
            .for_each(|clause| clause.children(&mut |part, _| part.descend(&mut |inner| bound.extend(inner.bound()))));
        let mut uses =
            Self { facts, slot, members: members_of(slot, before), bound, calls: Vec::new(), has_other_use: false };
        let mut evaluated = Evaluated::Once;
        for clause in after {
            clause.children(&mut |part, own| uses.visit(part, evaluated.max(own)));
            evaluated = evaluated.max(clause.next_is_evaluated());
        }
        uses.visit(&flwor.body, evaluated);
        (!uses.has_other_use).then_some(uses.calls)
    }

    fn visit(&mut self, expression: &Expr, evaluated: Evaluated) {
        if self.can_fold(expression, evaluated == Evaluated::Once) {
            return self.calls.push(expression.id());
        }
        self.has_other_use |= self.is_variable(expression);
        with_stack(|| expression.children(&mut |part, own| self.visit(part, evaluated.max(own))));
    }

    fn can_fold(&self, call: &Expr, is_always_evaluated: bool) -> bool {
        let ExprKind::Call(Callee::Builtin(function, statics), arguments) = &*call.kind else { return false };
        let (Some(name @ ("count" | "sum" | "avg" | "min" | "max")), [items]) =
            (function.standard_name(), &arguments[..])
        else {
            return false;
        };
        let known = self.facts.of(items);
        let uses_only_variable =
            items.free_variables().iter().filter(|slot| self.bound.contains(slot)).eq([&self.slot]);
        let may_fail = match &*items.kind {
            _ if name == "avg" && self.members == Members::Unknown => true,
            ExprKind::Local(_) => name == "avg" && self.members == Members::Rows,
            ExprKind::Path(start, steps) => {
                !self.is_variable(start) || steps.iter().any(|step| !step.predicates.is_empty())
            }
            ExprKind::Lookup(row, Some(key)) => {
                !(self.members == Members::Rows && self.is_variable(row) && matches!(*key.kind, ExprKind::Constant(_)))
            }
            _ => true,
        };
        (uses_only_variable && known.is_repeatable() && !known.uses_focus() && statics.default_collation.is_codepoint())
            && self.is_memberwise(items, name != "count")
            && (is_always_evaluated || !may_fail)
    }

    /// Whether its value for a group is its values for the members, end to end, or if order does not matter in any order.
    fn is_memberwise(&self, items: &Expr, order_matters: bool) -> bool {
        with_stack(|| match &*items.kind {
            ExprKind::Each(members, body) => {
                !self.facts.of(body).uses_position() && self.is_memberwise(members, order_matters)
            }
            ExprKind::Filter(members, condition) => {
                condition.kind == PredicateKind::Condition && self.is_memberwise(members, order_matters)
            }
            ExprKind::Lookup(members, key) => {
                key.as_ref().is_none_or(|key| matches!(*key.kind, ExprKind::Constant(_)))
                    && self.is_memberwise(members, order_matters)
            }
            ExprKind::Path(start, steps) => {
                let Members::Nodes { are_apart } = self.members else { return false };
                let keeps_order = are_apart || steps.iter().all(|step| step.axis == Axis::Attribute);
                self.is_variable(start) && steps.iter().all(goes_one_level_down) && (keeps_order || !order_matters)
            }
            _ => self.is_variable(items),
        })
    }

    fn is_variable(&self, expression: &Expr) -> bool {
        matches!(*expression.kind, ExprKind::Local(slot) if slot == self.slot)
    }
}

fn members_of(slot: Slot, before: &[Clause]) -> Members {
    let mut loops = before.iter().filter(|clause| clause.is_loop() || clause.is_blocking());
    match (loops.next(), loops.next()) {
        (Some(Clause::For(binding, source)), None) if binding.slot == slot => match &*source.kind {
            ExprKind::Path(start, steps) => {
                let is_one_node = matches!(start.as_standard_call(), Some(("doc" | "collection", _)))
                    || matches!(*start.kind, ExprKind::Root(_) | ExprKind::InitialItem);
                Members::Nodes { are_apart: is_one_node && steps.iter().all(goes_one_level_down) }
            }
            _ if row_call(source).is_some_and(|call| call.format == RowFormat::Csv) => Members::Rows,
            _ => Members::Unknown,
        },
        _ => Members::Unknown,
    }
}

fn goes_one_level_down(step: &Step) -> bool {
    matches!(step.axis, Axis::Child | Axis::Attribute)
}

/// The variables that stand for the aggregates of one FLWOR.
struct Folded<'a> {
    allocator: &'a mut Allocator,
    lets: Vec<Clause>,
    folds: Vec<(Slot, Fold)>,
}

impl Folded<'_> {
    fn replace(&mut self, call: &mut Expr) {
        let (name, span) = (call.as_standard_call().map(|(name, _)| name.to_owned()).unwrap_or_default(), call.span);
        if name == "count" {
            *call = self.variable(std::mem::take(call), Fold::Sum);
            return;
        }
        let ExprKind::Call(_, arguments) = &mut *call.kind else { return };
        let Some(items) = arguments.pop() else { return };
        let fold = match name.as_str() {
            "min" => Fold::Min,
            "max" => Fold::Max,
            _ => Fold::Sum,
        };
        let ones = (name == "avg").then(|| self.variable(one_for_each_value(items.clone()), Fold::Sum));
        let aggregate = self.variable(items, fold);
        arguments.push(aggregate.clone());
        // The call stays only to raise its errors.
        if let Some(count) = ones {
            let (unused, mean) = (self.allocator.slot(), ExprKind::Arithmetic(Arithmetic::Divide, aggregate, count));
            call.wrap(|call| ExprKind::Let(unused, call, Expr::new(mean, span)));
        }
    }

    fn variable(&mut self, value: Expr, fold: Fold) -> Expr {
        let (slot, span) = (self.allocator.slot(), value.span);
        self.lets.push(Clause::Let(slot, value));
        self.folds.push((slot, fold));
        Expr::local(slot, span)
    }

    /// A later pass drops the variables that no longer need to be carried.
    fn add_to(self, flwor: &mut Flwor, grouping: usize) {
        for clause in &mut flwor.clauses[grouping..] {
            if let Clause::OrderBy { carried, .. } | Clause::GroupBy { carried, .. } = clause {
                carried.extend(self.folds.iter().map(|(slot, _)| slot));
            }
            if let Clause::GroupBy { folds, .. } = clause {
                folds.clone_from(&self.folds);
            }
        }
        flwor.clauses.splice(grouping..grouping, self.lets);
    }
}

fn one_for_each_value(mut items: Expr) -> Expr {
    let wanted = SequenceType { item: ItemType::Atomic(AtomicType::AnyAtomic), occurrence: Occurrence::ZeroOrMore };
    let one = Expr::constant(1_i64, items.span);
    items.wrap(|items| {
        ExprKind::Check(items, Check { wanted, mode: CheckMode::Convert, role: "argument 1 of fn:avg".into() })
    });
    items.wrap(|values| ExprKind::Each(values, one));
    items
}
