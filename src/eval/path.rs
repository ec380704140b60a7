//! Paths and predicates.

use std::ops::Range;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::Evaluator;
use super::hints::hint_at_iri;
use crate::error::{At, Code, Error, Result, bail, error};
use crate::functions::Focus;
use crate::model::atomic::Comparison;
use crate::model::{Atomic, Axis, Item, Node, NodeKind, Sequence, SequenceBuilder};
use crate::plan::{Compare, Expr, ExprKind, Predicate, PredicateKind, Step};

impl Evaluator<'_> {
    pub(super) fn root(&mut self, operand: &Expr) -> Result<Sequence> {
        match self.evaluate(operand)?.as_single().and_then(Item::as_node).map(Node::root) {
            Some(root) if root.kind() == NodeKind::Document => Ok(root.into()),
            Some(root) => bail!(Code::XPDY0050, "`/` needs a document, but the root of this tree is {root:?}"),
            None => bail!(Code::XPTY0020, "`/` needs a node as the context item"),
        }
    }

    #[inline(never)]
    pub(super) fn path(&mut self, start: &Expr, steps: &[Step]) -> Result<Sequence> {
        // The commonest paths start from a node that is at hand, and need not clone it.
        if let (Some(Item::Node(node)), [first, rest @ ..]) = (self.item_at_hand(start), steps) {
            let mut found = SequenceBuilder::default();
            if !first.axis.is_reverse() && self.select_at_hand(node, first, &mut found) {
                let found = found.finish();
                if found.is_empty() {
                    self.hint_at_namespace(node, first);
                }
                return if rest.is_empty() { Ok(found) } else { self.steps(found, rest) };
            }
        }
        let nodes = self.start_of_path(start, steps)?;
        self.steps(nodes, steps)
    }

    /// Takes a step whose predicates, if any, can be decided without evaluating anything. Tells whether they could.
    #[inline]
    fn select_at_hand(&self, from: &Node, step: &Step, found: &mut SequenceBuilder) -> bool {
        let condition = match &step.predicates[..] {
            [] => {
                from.for_each_selected(step.axis, &step.test, |node| found.push(node.into()));
                return true;
            }
            [Predicate { test, kind: PredicateKind::Condition }] => test,
            _ => return false,
        };
        let Some(nodes) = from.borrowed().select_named(step.axis, &step.test) else { return false };
        let mut passing = SequenceBuilder::default();
        for node in nodes {
            match self.decide(condition, Some(node)) {
                Some(true) => passing.push(node.to_node().into()),
                Some(false) => {}
                None => return false,
            }
        }
        found.append(passing.finish());
        true
    }

    pub(super) fn start_of_path(&mut self, start: &Expr, steps: &[Step]) -> Result<Sequence> {
        let nodes = self.evaluate(start).map_err(|error| hint_at_iri(error, steps))?;
        match nodes.as_single() {
            Some(item)
                if item.as_node().is_none() && matches!(*start.kind, ExprKind::ContextItem | ExprKind::InitialItem) =>
            {
                Err(not_a_node(item).with_code(Code::XPTY0020))
            }
            _ => Ok(nodes),
        }
    }

    pub(super) fn steps(&mut self, nodes: Sequence, steps: &[Step]) -> Result<Sequence> {
        steps.iter().try_fold(nodes, |nodes, step| self.step(&nodes, step))
    }

    fn step(&mut self, nodes: &Sequence, step: &Step) -> Result<Sequence> {
        let mut found = SequenceBuilder::default();
        let is_position_free = step.predicates.iter().all(|predicate| predicate.kind == PredicateKind::Condition);
        // The descendants of a node within the last node that was scanned have been found already.
        let mut scanned: Option<Node> = None;
        nodes.try_each(|item| {
            let node = item.as_node().ok_or_else(|| not_a_node(item))?;
            if step.axis == Axis::Descendant && is_position_free && nodes.len() > 1 {
                if scanned.as_ref().is_some_and(|ancestor| ancestor.contains(node)) {
                    return Ok(());
                }
                scanned = Some(node.clone());
            }
            if !self.select_at_hand(node, step, &mut found) {
                found.append(self.select(node.select(step.axis, &step.test), &step.predicates)?);
            }
            Ok(())
        })?;
        let found = found.finish();
        self.hint_if_empty(&found, nodes, step);
        Ok(if nodes.len() > 1 || step.axis.is_reverse() { in_document_order(found) } else { found })
    }

    /// Applies predicates to the nodes of an axis, going no further along it than a constant position needs.
    fn select(&mut self, nodes: impl Iterator<Item = Node>, predicates: &[Predicate]) -> Result<Sequence> {
        let leading = predicates.iter().take_while(|predicate| predicate.kind == PredicateKind::Condition).count();
        let (conditions, rest) = predicates.split_at(leading);
        // To stop early spares the errors of the conditions, which the optimiser allows by the kind of the position.
        let position = rest.first().filter(|next| conditions.is_empty() || next.kind == PredicateKind::Invariant);
        let enough = position.and_then(constant_position).unwrap_or(usize::MAX);
        let passing = if conditions.is_empty() {
            nodes.take(enough).collect()
        } else {
            self.refocusing(|this| this.first_passing(nodes, conditions, enough))?
        };
        rest.iter().try_fold(passing, |items, predicate| self.filter(items, predicate))
    }

    fn first_passing(
        &mut self,
        nodes: impl Iterator<Item = Node>,
        conditions: &[Predicate],
        enough: usize,
    ) -> Result<Sequence> {
        let mut passing = SequenceBuilder::default();
        let mut count = 0;
        for node in nodes {
            if count == enough {
                break;
            }
            self.check_running()?;
            self.focus = Some(Focus { item: node.into(), position: 1, size: 1 });
            if conditions.iter().try_fold(true, |holds, each| Ok::<_, Error>(holds && self.test(&each.test)?))? {
                self.move_focus_to(&mut passing);
                count += 1;
            }
        }
        Ok(passing.finish())
    }

    /// Keeps the context item without a clone.
    #[inline]
    fn move_focus_to(&mut self, items: &mut SequenceBuilder) {
        if let Some(focus) = self.focus.take() {
            items.push(focus.item);
        }
    }

    pub(super) fn filter(&mut self, items: Sequence, predicate: &Predicate) -> Result<Sequence> {
        let test = &predicate.test;
        match predicate.kind {
            _ if items.is_empty() => Ok(items),
            PredicateKind::Last => Ok(items.get(items.len() - 1).into()),
            PredicateKind::Invariant | PredicateKind::OfSize => {
                let value = if predicate.kind == PredicateKind::OfSize {
                    self.for_size_of(&items, test)
                } else {
                    self.evaluate(test)
                }?;
                Ok(match number_in(&value) {
                    Some(number) => position_of(&number).and_then(|position| items.get(position - 1)).into(),
                    None if value.effective_boolean().at(test.span)? => items,
                    None => Sequence::EMPTY,
                })
            }
            PredicateKind::Condition | PredicateKind::PositionBound | PredicateKind::Unknown => {
                if let (PredicateKind::PositionBound, ExprKind::Compare(compare)) = (predicate.kind, &*test.kind)
                    && let Some(indices) = indices_within(compare, &self.for_size_of(&items, &compare.right)?)
                {
                    return Ok(items.slice(indices));
                }
                let mut passing = SequenceBuilder::default();
                self.for_each_focus(items, |this| {
                    if this.passes(predicate)? {
                        this.move_focus_to(&mut passing);
                    }
                    Ok(())
                })?;
                Ok(passing.finish())
            }
        }
    }

    /// Evaluates an expression that needs the size of a sequence, and no more of the focus.
    fn for_size_of(&mut self, items: &Sequence, expression: &Expr) -> Result<Sequence> {
        self.refocusing(|this| {
            this.focus = Some(Focus { item: false.into(), position: 1, size: items.len() });
            this.evaluate(expression)
        })
    }

    pub(super) fn beside(&mut self, anchor: &Expr, axis: Axis, nodes: &Expr) -> Result<Sequence> {
        let (anchor, nodes) = (self.evaluate(anchor)?, self.evaluate(nodes)?);
        let (Some(Item::Node(anchor)), Some(sorted)) = (anchor.as_single(), nodes.as_slice()) else {
            return Ok(Sequence::EMPTY);
        };
        let count =
            |is_before: &dyn Fn(&Node) -> bool| sorted.partition_point(|item| item.as_node().is_some_and(is_before));
        if !axis.is_reverse() {
            return Ok(nodes.slice(count(&|node| node < anchor || anchor.contains(node))..sorted.len()));
        }
        // The ancestors of a node come before it, and yet do not precede it.
        let ancestors = anchor.axis(Axis::Ancestor).take(if axis == Axis::Preceding { usize::MAX } else { 0 });
        let mut gaps: Vec<_> = ancestors
            .filter_map(|ancestor| sorted.binary_search_by(|item| item.as_node().cmp(&Some(&ancestor))).ok())
            .collect();
        gaps.reverse();
        let (mut found, mut start) = (SequenceBuilder::default(), 0);
        for end in gaps.into_iter().chain([count(&|node| node < anchor)]) {
            found.append(nodes.slice(std::mem::replace(&mut start, end + 1)..end));
        }
        Ok(found.finish())
    }

    pub(super) fn among_siblings(&mut self, nodes: &Expr, predicates: &[Predicate]) -> Result<Sequence> {
        let mut families = IndexMap::<_, SequenceBuilder, FxBuildHasher>::default();
        for node in self.evaluate(nodes)? {
            families.entry(node.as_node().and_then(Node::parent)).or_default().push(node);
        }
        let mut found = SequenceBuilder::default();
        for siblings in families.into_values() {
            found.append(predicates.iter().try_fold(siblings.finish(), |items, each| self.filter(items, each))?);
        }
        Ok(in_document_order(found.finish()))
    }

    #[inline]
    fn passes(&mut self, predicate: &Predicate) -> Result<bool> {
        if predicate.kind == PredicateKind::Condition {
            return self.test(&predicate.test);
        }
        let value = self.evaluate(&predicate.test)?;
        match number_in(&value) {
            Some(number) => Ok(position_of(&number) == Some(self.current_focus()?.position)),
            None => value.effective_boolean().at(predicate.test.span),
        }
    }

    pub(super) fn slash(&mut self, left: &Expr, right: &Expr) -> Result<Sequence> {
        let nodes = self.evaluate(left)?;
        nodes.try_each(|item| item.as_node().map(drop).ok_or_else(|| not_a_node(item)))?;
        let mut found = SequenceBuilder::default();
        self.for_each_focus(nodes, |this| this.evaluate(right).map(|items| found.append(items)))?;
        let found = found.finish();
        match found.as_slice().unwrap_or_default().iter().filter(|item| item.as_node().is_some()).count() {
            0 => Ok(found),
            nodes if nodes == found.len() => Ok(in_document_order(found)),
            _ => bail!(Code::XPTY0018, "the last step of a path gives both nodes and other items"),
        }
    }
}

#[cold]
fn not_a_node(item: &Item) -> Error {
    error!(Code::XPTY0019, "a step can only start from a node, not from {}", item.describe())
}

/// The indices from 0 of the positions that compare so with an integer, or with `=` lie in a range.
fn indices_within(compare: &Compare, bound: &Sequence) -> Option<Range<usize>> {
    let single = || bound.as_single()?.as_atomic()?.to_i64().map(|integer| (integer, integer));
    let is_general_equality = compare.is_general && compare.comparison == Comparison::Equal;
    let (first, last) = single().or_else(|| bound.as_range().filter(|_| is_general_equality))?;
    let count_up_to = |position: i64| usize::try_from(position.max(0)).unwrap_or(usize::MAX);
    let (below, through) = (count_up_to(first.saturating_sub(1)), count_up_to(last));
    Some(match compare.comparison {
        Comparison::Equal => below..through,
        Comparison::Less => 0..below,
        Comparison::LessOrEqual => 0..through,
        Comparison::Greater => through..usize::MAX,
        Comparison::GreaterOrEqual => below..usize::MAX,
        Comparison::NotEqual => return None,
    })
}

fn constant_position(predicate: &Predicate) -> Option<usize> {
    let ExprKind::Constant(value) = &*predicate.test.kind else { return None };
    usize::try_from(value.as_single()?.as_atomic()?.to_i64()?).ok()
}

fn number_in(value: &Sequence) -> Option<Atomic> {
    match value.as_single()? {
        item @ (Item::Atomic(_) | Item::Term(_)) => item.typed_value().ok().filter(Atomic::is_numeric),
        _ => None,
    }
}

/// The position that a number equals, if any.
fn position_of(number: &Atomic) -> Option<usize> {
    let whole =
        number.to_i64().or_else(|| number.to_f64().filter(|value| value.fract() == 0.0).map(|value| value as i64));
    usize::try_from(whole?).ok().filter(|&position| position > 0)
}

fn in_document_order(nodes: Sequence) -> Sequence {
    if nodes.as_slice().is_none_or(|items| items.is_sorted_by(|a, b| a.as_node() < b.as_node())) {
        return nodes;
    }
    let mut items = nodes.into_vec();
    items.sort_by(|a, b| a.as_node().cmp(&b.as_node()));
    items.dedup_by(|a, b| a.as_node() == b.as_node());
    items.into()
}
