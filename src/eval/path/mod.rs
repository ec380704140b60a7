//! Paths and predicates.

mod filter;
mod indices;
mod neighbours;
mod order;
mod positions;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use self::neighbours::widest_starts;
use super::Evaluator;
use super::hints::hint_at_iri;
use crate::error::{Code, Error, Result, bail, error};
use crate::model::types::NodeTest;
use crate::model::{Axis, Item, Node, NodeKind, Sequence, SequenceBuilder};
use crate::plan::{Expr, ExprKind, Predicate, PredicateKind, Step, split_conditions};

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
            if !first.axis.is_reverse() && first.memo.is_none() && self.select_at_hand(node, first, &mut found) {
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

    /// Takes a step whose predicates, if any, can be decided without evaluating anything. Tells whether it did.
    #[inline]
    fn select_at_hand(&self, from: &Node, step: &Step, found: &mut SequenceBuilder) -> bool {
        match &step.predicates[..] {
            [] => from.for_each_selected(step.axis, &step.test, |node| found.push(node.into())),
            [Predicate { test, kind: PredicateKind::Condition, .. }] => {
                let Some(passing) = self.passing_at_hand(from, step.axis, &step.test, test, usize::MAX) else {
                    return false;
                };
                found.append(passing);
            }
            _ => return false,
        }
        true
    }

    /// What [`Self::walk`] gives, if the condition can be decided without evaluating anything.
    #[inline]
    fn passing_at_hand(
        &self,
        from: &Node,
        axis: Axis,
        test: &NodeTest,
        condition: &Expr,
        enough: usize,
    ) -> Option<Sequence> {
        let (mut passing, mut count) = (SequenceBuilder::default(), 0);
        for node in from.borrowed().select_named(axis, test)? {
            if self.decide(condition, Some(node))? {
                passing.push(node.to_node().into());
                count += 1;
                if count >= enough {
                    break;
                }
            }
        }
        Some(passing.finish())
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
        let is_backwards = step.axis.is_reverse() && step.axis != Axis::Parent;
        let has_overlaps = step.axis.is_sideways() && is_position_free && nodes.len() > 1;
        let widest = has_overlaps.then(|| widest_starts(nodes, step.axis)).flatten();
        widest.as_ref().unwrap_or(nodes).try_each(|item| {
            let node = item.as_node().ok_or_else(|| not_a_node(item))?;
            if step.axis == Axis::Descendant && is_position_free && nodes.len() > 1 {
                if scanned.as_ref().is_some_and(|ancestor| ancestor.contains(node)) {
                    return Ok(());
                }
                scanned = Some(node.clone());
            }
            if let Some(selected) = self.select_with_memo(node, step)? {
                found.append(selected);
            } else if is_backwards || !self.select_at_hand(node, step, &mut found) {
                found.append(self.select(node, step)?);
            }
            Ok(())
        })?;
        let found = found.finish();
        self.hint_if_empty(&found, nodes, step);
        Ok(if nodes.len() > 1 { in_document_order(found) } else { found })
    }

    /// The nodes of a step from one node, in document order. It goes no further along the axis than a position needs.
    fn select(&mut self, from: &Node, step: &Step) -> Result<Sequence> {
        let (conditions, rest) = split_conditions(&step.predicates);
        let enough = self.items_needed(conditions, rest.first());
        let passing = self.walk(from, step.axis, &step.test, conditions, enough)?;
        Ok(from_axis_order(self.filter_by_all(passing, rest)?, step.axis))
    }

    /// The nearest nodes along an axis that pass a test and meet the conditions, until there are enough.
    fn walk(
        &mut self,
        from: &Node,
        axis: Axis,
        test: &NodeTest,
        conditions: &[Predicate],
        enough: usize,
    ) -> Result<Sequence> {
        if let [condition] = conditions
            && let Some(passing) = self.passing_at_hand(from, axis, test, &condition.test, enough)
        {
            return Ok(passing);
        }
        self.first_passing(from.select(axis, test).map(Item::from), conditions.iter(), enough)
    }

    pub(super) fn among_siblings(&mut self, nodes: &Expr, predicates: &[Predicate]) -> Result<Sequence> {
        let mut families = IndexMap::<_, SequenceBuilder, FxBuildHasher>::default();
        for node in self.evaluate(nodes)? {
            families.entry(node.as_node().and_then(Node::parent)).or_default().push(node);
        }
        let mut found = SequenceBuilder::default();
        for siblings in families.into_values() {
            found.append(self.filter_by_all(siblings.finish(), predicates)?);
        }
        Ok(in_document_order(found.finish()))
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

/// Puts nodes that are in the order of an axis into document order.
#[inline]
fn from_axis_order(nodes: Sequence, axis: Axis) -> Sequence {
    if !axis.is_reverse() || nodes.len() < 2 {
        return nodes;
    }
    let mut items = nodes.into_vec();
    items.reverse();
    items.into()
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
