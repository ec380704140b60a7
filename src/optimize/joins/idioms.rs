//! Searches that are not written as joins, and that a loop would repeat in quadratic time: `index-of`, and the steps to
//! a node's siblings and to all that precedes or follows it.
//!
//! Where such a step looks for a key, the nodes that the same test finds from the parent or from the root are
//! remembered and indexed, and the step chooses among the candidates.
//!
//! Guarantee: a predicate is tested only on nodes of the original step, and its comparison stays, as in any join.

use rustc_hash::FxHashSet;

use super::Joiner;
use super::lookup::{self, Lookup};
use crate::model::atomic::Comparison;
use crate::model::types::{ItemType, NodeTest, Occurrence, SequenceType};
use crate::model::{AtomicType, Axis, NodeKind, Sequence};
use crate::optimize::facts::ProgramFacts;
use crate::optimize::hoist::remember;
use crate::optimize::sites::{Site, walk};
use crate::plan::{
    Beside, Callee, Check, CheckMode, Compare, Expr, ExprKind, Gives, Predicate, PredicateKind, Program, Step,
};

pub fn index_idioms(program: &mut Program, facts: &ProgramFacts) {
    // Besides the comparisons that have an index, it has the originals that are kept for the cases a rewrite leaves out.
    let mut answered = FxHashSet::default();
    walk(program, facts, &mut |expression, site, allocator| {
        if !site.is_in_loop() || answered.contains(&expression.id()) {
            return;
        }
        let mut joiner = Joiner { facts, allocator, answered: &mut answered };
        match *expression.kind {
            ExprKind::Call(..) => joiner.index_of(expression),
            ExprKind::Compare(_) => joiner.comparison_with_neighbours(expression),
            ExprKind::Path(..) => joiner.step_to_neighbours(expression, site),
            _ => {}
        }
    });
}

impl Joiner<'_> {
    fn index_of(&mut self, call: &mut Expr) {
        let ExprKind::Call(Callee::Builtin(function, statics), arguments) = &mut *call.kind else { return };
        let (Some("index-of"), [all, wanted]) = (function.standard_name(), &mut arguments[..]) else { return };
        let known = self.facts.of(all);
        if !statics.default_collation.is_codepoint() || !known.is_repeatable() || known.uses_focus() {
            return;
        }
        for (index, argument) in [&mut *all, &mut *wanted].into_iter().enumerate() {
            let role = format!("argument {} of {}", index + 1, function.name).into();
            let check = Check { wanted: function.signature.parameters[index].clone(), mode: CheckMode::Convert, role };
            argument.wrap(|argument| ExprKind::Check(argument, check));
        }
        let (slot, span) = (self.allocator.slot(), all.span);
        self.narrow(
            all,
            Lookup::by_equality(None, Expr::new(ExprKind::ContextItem, span), Expr::local(slot, wanted.span), false),
        );
        if let ExprKind::Candidates(candidates) = &mut *all.kind {
            candidates.gives = Gives::EqualPositions;
            *call.kind = ExprKind::Let(slot, std::mem::take(wanted), std::mem::take(all));
        }
    }

    /// `@k = preceding-sibling::x/@k` becomes `some $x in preceding-sibling::x satisfies @k = $x/@k`, with an index.
    fn comparison_with_neighbours(&mut self, comparison: &mut Expr) {
        let (span, ExprKind::Compare(compare)) = (comparison.span, &mut *comparison.kind) else { return };
        let is_plain = |side: &Expr| {
            let Some((_, [first, rest @ ..])) = self.neighbours_in(side) else { return false };
            first.predicates.is_empty() && rest.iter().all(|step| step.predicates.is_empty() && step.axis.is_downward())
        };
        let is_left = is_plain(&compare.left);
        let is_equality = compare.is_general
            && compare.comparison == Comparison::Equal
            && compare.statics.default_collation.is_codepoint();
        if !is_equality || is_left == is_plain(&compare.right) {
            return;
        }
        let (probe, each) = (self.allocator.slot(), self.allocator.slot());
        let (path, value) = sides(compare, is_left);
        let value = std::mem::replace(value, Expr::local(probe, value.span));
        let Some((anchor, [step, rest @ ..])) = self.neighbours_in(path) else { return };
        let mut key = Expr::local(each, path.span);
        if !rest.is_empty() {
            key.wrap(|start| ExprKind::Path(start, rest.to_vec()));
        }
        let lookup = Lookup::by_equality(Some(each), key.clone(), Expr::local(probe, value.span), true);
        let (anchor, source) = (anchor.clone(), self.indexed_neighbours(anchor, step, lookup));
        let mut for_one = compare.clone();
        *sides(&mut for_one, is_left).0 = key;
        let condition = Expr::new(ExprKind::Compare(for_one), span);
        self.answered.extend([condition.id(), sides(compare, is_left).0.id(), comparison.id()]);
        let indexed =
            Expr::new(ExprKind::Quantified { every: false, slot: each, declared: None, source, condition }, span);
        // Several values would be compared in another order, and could then meet an error before they meet a match.
        let is_of = |item| {
            Expr::new(
                ExprKind::InstanceOf(Expr::local(probe, span), SequenceType { item, occurrence: Occurrence::Optional }),
                span,
            )
        };
        let is_single =
            ExprKind::Or(is_of(ItemType::Node(NodeTest::Any)), is_of(ItemType::Atomic(AtomicType::AnyAtomic)));
        let applies = Expr::new(ExprKind::And(is_one_element(anchor), Expr::new(is_single, span)), span);
        comparison.wrap(|original| ExprKind::If(applies, indexed, original));
        comparison.wrap(|choice| ExprKind::Let(probe, value, choice));
    }

    /// Keeps the comparison in `preceding-sibling::x[@k = $v]` as it is, until the step gets its index.
    pub(super) fn leave_to_idioms(&mut self, path: &Expr, site: &Site) {
        let lookup = self.neighbours_in(path).and_then(|(_, steps)| self.key_of(steps.first()?, site));
        self.answered.extend(lookup.into_iter().flat_map(|lookup| lookup.answers));
    }

    /// An index on `<` would give a large part of the nodes, where a walk may stop at the first.
    fn key_of(&self, step: &Step, site: &Site) -> Option<Lookup> {
        lookup::in_predicate(self.facts, site, step.predicates.first()?)
            .filter(|lookup| lookup.comparison == Comparison::Equal)
    }

    fn step_to_neighbours(&mut self, path: &mut Expr, site: &Site) {
        let Some((anchor, [step, rest @ ..])) = self.neighbours_in(path) else { return };
        let Some(lookup) = self.key_of(step, site) else { return };
        let mut nodes = self.indexed_neighbours(anchor, step, lookup);
        if !rest.is_empty() {
            nodes.wrap(|nodes| ExprKind::Path(nodes, rest.to_vec()));
        }
        let applies = is_one_element(anchor.clone());
        self.answered.insert(path.id());
        path.wrap(|original| ExprKind::If(applies, nodes, original));
    }

    /// The start and the steps of a path that may get an index.
    fn neighbours_in<'e>(&self, path: &'e Expr) -> Option<(&'e Expr, &'e [Step])> {
        let (start, steps) = as_search_of_neighbours(path)?;
        // Each rewrite keeps a copy of the original, so rewrites within predicates would double at each level.
        let has_no_other = |condition: &Predicate| {
            !holds_any(&condition.test, |inner| as_search_of_neighbours(inner).is_some())
                && self.facts.of(&condition.test).is_deterministic()
        };
        steps.iter().flat_map(|step| &step.predicates).all(has_no_other).then_some((start, steps))
    }

    /// A step from one element, among the candidates of a look-up.
    fn indexed_neighbours(&mut self, anchor: &Expr, step: &Step, lookup: Lookup) -> Expr {
        let (top, span) = (self.allocator.slot(), anchor.span);
        let down = Step::new(step.axis.over_scope(), step.test.clone(), Vec::new());
        let up = if down.axis == Axis::Child {
            Step::new(Axis::Parent, NodeTest::Any, Vec::new())
        } else {
            let outermost = Predicate::new(Expr::constant(Sequence::EMPTY, span), PredicateKind::Last);
            Step::new(Axis::Ancestor, NodeTest::Any, vec![outermost])
        };
        let mut nodes = Expr::new(ExprKind::Path(Expr::local(top, span), vec![down]), span);
        remember(&mut nodes, self.facts, self.allocator);
        self.narrow(&mut nodes, lookup);
        let predicates = step.predicates.clone();
        nodes.wrap(|nodes| ExprKind::Beside(Beside { anchor: anchor.clone(), axis: step.axis, nodes, predicates }));
        nodes.wrap(|nodes| ExprKind::Let(top, Expr::new(ExprKind::Path(anchor.clone(), vec![up]), span), nodes));
        nodes
    }
}

/// The parts of a path whose first step goes sideways from a variable or the context item, and may look for a key.
fn as_search_of_neighbours(path: &Expr) -> Option<(&Expr, &[Step])> {
    let ExprKind::Path(start, steps) = &*path.kind else { return None };
    let step = steps.first().filter(|step| step.axis.is_sideways())?;
    let is_at_hand = matches!(*start.kind, ExprKind::Local(_) | ExprKind::ContextItem);
    let is_comparison = |inner: &Expr| matches!(*inner.kind, ExprKind::Compare(_) | ExprKind::ComparePositions(..));
    let may_have_key =
        |first: &Predicate| first.kind == PredicateKind::Condition && holds_any(&first.test, is_comparison);
    (is_at_hand && step.predicates.first().is_none_or(may_have_key)).then_some((start, steps))
}

fn holds_any(expression: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    expression.descend(&mut |inner| found |= is_wanted(inner));
    found
}

/// The side of a comparison that is the path, and the other.
fn sides(compare: &mut Compare, is_path_left: bool) -> (&mut Expr, &mut Expr) {
    if is_path_left { (&mut compare.left, &mut compare.right) } else { (&mut compare.right, &mut compare.left) }
}

fn is_one_element(anchor: Expr) -> Expr {
    let span = anchor.span;
    Expr::new(ExprKind::InstanceOf(anchor, SequenceType::one(ItemType::Node(NodeTest::Kind(NodeKind::Element)))), span)
}
