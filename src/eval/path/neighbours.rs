//! Steps that are taken again and again among the same nodes, such as the siblings under one parent.
//!
//! Those nodes are listed once, and each step then takes its part of the list. The list is made only when the walks
//! have covered as much of the tree as making it will, so it never costs much more than it could have saved.
//!
//! Guarantee: a step gives the same result, or error, with the list as by a walk. If a condition fails on any node of
//! the scope, there is no list.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::from_axis_order;
use super::indices::Indices;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::model::{Axis, Item, Node, Sequence};
use crate::plan::{Beside, Predicate, Step, StepMemo, split_conditions};

/// A subtree with fewer nodes is walked each time.
const SMALLEST_LISTED: usize = 256;

/// What one thread knows of the scope in which a step was last taken.
#[derive(Default)]
struct Scope {
    top: Option<Node>,
    /// The values of the variables that the conditions read.
    inputs: Vec<Sequence>,
    /// How many nodes of the tree the walks have passed.
    walked: usize,
    list: Option<Result<Sequence>>,
}

impl Evaluator<'_> {
    /// The nodes of a step in document order. Nothing if it has no memo, or has too few nodes to choose from.
    #[inline]
    pub(super) fn select_with_memo(&mut self, from: &Node, step: &Step) -> Result<Option<Sequence>> {
        let Some(memo) = &step.memo else { return Ok(None) };
        let Some(top) = from.scope(step.axis).filter(|top| top.extent().len() >= SMALLEST_LISTED) else {
            return Ok(None);
        };
        self.with_state(memo.state, |this, scope: &mut Scope| {
            if scope.top.as_ref() != Some(&top) || !this.holds(&memo.depends_on, &scope.inputs) {
                let inputs = memo.depends_on.iter().map(|slot| this.local(*slot).clone()).collect();
                *scope = Scope { top: Some(top.clone()), inputs, ..Scope::default() };
            }
            this.select_in_scope(from, &top, step, memo, scope).map(Some)
        })
    }

    fn select_in_scope(
        &mut self,
        from: &Node,
        top: &Node,
        step: &Step,
        memo: &StepMemo,
        scope: &mut Scope,
    ) -> Result<Sequence> {
        let (shared, own) = step.predicates.split_at(memo.conditions);
        if scope.list.is_none() && scope.walked >= top.extent().len() {
            scope.list = Some(self.walk(top, step.axis.over_scope(), &step.test, shared, usize::MAX));
        }
        if let Some(Ok(list)) = &scope.list {
            return self.select_among(list, from, step.axis, own);
        }
        let (conditions, rest) = split_conditions(&step.predicates);
        let enough = self.items_needed(conditions, rest.first());
        let passing = self.walk(from, step.axis, &step.test, conditions, enough)?;
        let reached = match passing.get(enough.saturating_sub(1)) {
            Some(Item::Node(last)) => last.index(),
            _ if step.axis.is_reverse() => top.extent().start,
            _ => top.extent().end,
        };
        scope.walked = scope.walked.saturating_add(reached.abs_diff(from.index()) as usize);
        Ok(from_axis_order(self.filter_by_all(passing, rest)?, step.axis))
    }

    pub(in crate::eval) fn beside(&mut self, beside: &Beside) -> Result<Sequence> {
        let (anchor, nodes) = (self.evaluate(&beside.anchor)?, self.evaluate(&beside.nodes)?);
        let Some(Item::Node(anchor)) = anchor.as_single() else { return Ok(Sequence::EMPTY) };
        self.select_among(&nodes, anchor, beside.axis, &beside.predicates)
    }

    /// Takes a step among some nodes of its scope. Both those and the result are in document order.
    fn select_among(&mut self, list: &Sequence, from: &Node, axis: Axis, predicates: &[Predicate]) -> Result<Sequence> {
        let (mut along, mut predicates) = (indices_along(list, from, axis), predicates);
        while let [first, rest @ ..] = predicates
            && !along.is_empty()
        {
            along = match self.kept_indices(along.len(), first)? {
                Some(kept) => along.at(&if axis.is_reverse() { kept.mirrored(along.len()) } else { kept }),
                None => match self.in_order_bounds(list, &along, first) {
                    Some(kept) => kept,
                    None => break,
                },
            };
            predicates = rest;
        }
        if predicates.is_empty() {
            return Ok(along.pick_from(list));
        }
        let (conditions, rest) = split_conditions(predicates);
        let enough = self.items_needed(conditions, rest.first());
        let nodes = along.iter().filter_map(|index| list.get(index));
        let passing = if axis.is_reverse() {
            self.first_passing(nodes.rev(), conditions.iter(), enough)
        } else {
            self.first_passing(nodes, conditions.iter(), enough)
        }?;
        Ok(from_axis_order(self.filter_by_all(passing, rest)?, axis))
    }
}

/// Where the nodes along an axis are, in a list of nodes from its scope.
fn indices_along(list: &Sequence, from: &Node, axis: Axis) -> Indices {
    let sorted = list.as_slice().unwrap_or_default();
    let count =
        |is_before: &dyn Fn(&Node) -> bool| sorted.partition_point(|item| item.as_node().is_some_and(is_before));
    match axis {
        Axis::FollowingSibling | Axis::Following => {
            (count(&|node| node < from || from.contains(node))..sorted.len()).into()
        }
        Axis::PrecedingSibling => (0..count(&|node| node < from)).into(),
        // The ancestors of a node come before it, and yet do not precede it.
        Axis::Preceding => {
            let index_of = |ancestor| sorted.binary_search_by(|item| item.as_node().cmp(&Some(&ancestor))).ok();
            let ancestors: Vec<_> = from.axis(Axis::Ancestor).filter_map(index_of).collect();
            let gaps = ancestors.into_iter().rev().map(|index| index..index + 1).collect();
            Indices::from(0..count(&|node| node < from)).without(&gaps)
        }
        _ => (0..sorted.len()).into(),
    }
}

/// In each scope, the one of the nodes whose sideways axis holds those of all the others. Nothing if an item is no node.
pub fn widest_starts(nodes: &Sequence, axis: Axis) -> Option<Sequence> {
    let is_wider = |node: &Node, known: &Node| {
        if axis.is_reverse() { node.index() > known.index() } else { node.extent().end < known.extent().end }
    };
    let mut widest = IndexMap::<Node, &Node, FxBuildHasher>::default();
    for item in nodes.as_slice()? {
        let node = item.as_node()?;
        let Some(top) = node.scope(axis) else { continue };
        let known = widest.entry(top).or_insert(node);
        if is_wider(node, known) {
            *known = node;
        }
    }
    Some(widest.into_values().cloned().collect())
}
