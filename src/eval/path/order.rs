//! Conditions such as `[. >> $start and . << $end]`, which cut a part out of nodes that are in document order.

use super::indices::Indices;
use crate::error::Result;
use crate::eval::Evaluator;
use crate::model::atomic::Comparison;
use crate::model::{Item, Sequence};
use crate::plan::{Expr, ExprKind, Predicate, PredicateKind};

impl Evaluator<'_> {
    /// Those of some indices into a list whose nodes meet a condition. Nothing if each node must be tested.
    pub(super) fn in_order_bounds(
        &mut self,
        list: &Sequence,
        among: &Indices,
        condition: &Predicate,
    ) -> Option<Indices> {
        if condition.kind != PredicateKind::Condition || !list.is_long() {
            return None;
        }
        // An error is left for the test of a node to raise, since a search may end before it gets that far.
        self.passing_indices(&condition.test, among.clone(), &|this, part| this.in_order_bound(list, part)).ok()?
    }

    fn in_order_bound(&mut self, list: &Sequence, test: &Expr) -> Result<Option<Indices>> {
        let is_item = |operand: &Expr| matches!(*operand.kind, ExprKind::ContextItem);
        let (comparison, bound) = match &*test.kind {
            _ if is_same_for_all(test) => return Ok(Some((0..if self.test(test)? { list.len() } else { 0 }).into())),
            ExprKind::ComparePositions(comparison, item, bound) if is_item(item) => (*comparison, bound),
            ExprKind::ComparePositions(comparison, bound, item) if is_item(item) => (comparison.mirrored(), bound),
            _ => return Ok(None),
        };
        let Some(nodes) = is_same_for_all(bound).then(|| list.as_long_list_of_nodes()).flatten() else {
            return Ok(None);
        };
        let Some(bound) = self.optional_node(bound)? else { return Ok(Some(Indices::default())) };
        let count = |comparison: Comparison| {
            nodes.partition_point(|item: &Item| comparison.holds(item.as_node().map(|node| node.cmp(&bound))))
        };
        Ok(Some(Indices::comparing(comparison, count(Comparison::Less)..count(Comparison::LessOrEqual))))
    }
}

/// Whether it is plain that an expression does not use the focus, and gives the same items each time.
fn is_same_for_all(expression: &Expr) -> bool {
    matches!(*expression.kind, ExprKind::Local(_) | ExprKind::Global(_) | ExprKind::Memo { .. })
}
