//! Values that are there already, and can be read without being evaluated or cloned.
//!
//! Each function here gives nothing where it cannot tell, and the caller then evaluates the expression.

use super::Evaluator;
use crate::model::atomic::Comparison;
use crate::model::types::{NameTest, NodeTest};
use crate::model::{Atomic, Axis, Item, NodeKind, NodeRef, Sequence};
use crate::plan::{Callee, Compare, Expr, ExprKind, Intrinsic, Step};

/// The one untyped value of an expression.
#[derive(Clone, Copy)]
pub(super) enum Untyped<'v> {
    Node(NodeRef<'v>),
    Cell(&'v str),
}

impl<'v> Untyped<'v> {
    #[inline]
    pub fn text(self) -> &'v str {
        match self {
            Self::Node(node) => node.string_value(),
            Self::Cell(text) => text,
        }
    }
}

impl Evaluator<'_> {
    /// The value of a variable, for a caller that needs no more than its length.
    #[inline]
    pub(super) fn items_in_place(&self, expression: &Expr) -> Option<&Sequence> {
        if let ExprKind::Local(slot) = *expression.kind { Some(self.local(slot)) } else { None }
    }

    /// Whether an expression is one step without predicates that finds a node. It looks no further than the first.
    pub(super) fn has_node_at_hand(&self, expression: &Expr) -> bool {
        let ExprKind::Path(start, steps) = &*expression.kind else { return false };
        let (Some(Item::Node(node)), [step]) = (self.item_at_hand(start), &steps[..]) else { return false };
        step.predicates.is_empty() && node.select(step.axis, &step.test).next().is_some()
    }

    #[inline(always)]
    pub(super) fn compare_integers_at_hand(&self, compare: &Compare) -> Option<bool> {
        let integer = |operand: &Expr| match &*operand.kind {
            ExprKind::Local(slot) => self.local(*slot).as_single()?.as_atomic()?.to_i64(),
            ExprKind::Constant(value) => value.as_single()?.as_atomic()?.to_i64(),
            _ => None,
        };
        Some(compare.comparison.holds(Some(integer(&compare.left)?.cmp(&integer(&compare.right)?))))
    }

    /// The items of a variable, a constant or the context item.
    #[inline(always)]
    pub(super) fn items_at_hand<'v>(&'v self, expression: &'v Expr) -> Option<&'v [Item]> {
        match &*expression.kind {
            ExprKind::Local(slot) => self.local(*slot).as_slice(),
            ExprKind::Constant(value) => value.as_slice(),
            ExprKind::ContextItem => self.focus.as_ref().map(|focus| std::slice::from_ref(&focus.item)),
            ExprKind::Memo { depends_on, state, .. } => self.remembered(depends_on, *state)?.as_slice(),
            ExprKind::Global(index) => self.run.globals[*index].get()?.as_ref().ok()?.as_slice(),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn item_at_hand<'v>(&'v self, expression: &'v Expr) -> Option<&'v Item> {
        if let [item] = self.items_at_hand(expression)? { Some(item) } else { None }
    }

    /// The only node that a path of plain names leads to, or the cell of a row. `focus` hides the evaluator's.
    #[inline]
    pub(super) fn untyped_at_hand<'v>(
        &'v self,
        expression: &'v Expr,
        focus: Option<NodeRef<'v>>,
    ) -> Option<Untyped<'v>> {
        let is_hidden = |start: &Expr| focus.is_some() && matches!(*start.kind, ExprKind::ContextItem);
        match &*expression.kind {
            ExprKind::Path(start, steps) => {
                let start = if is_hidden(start) { focus? } else { self.item_at_hand(start)?.as_node()?.borrowed() };
                steps.iter().try_fold(start, only_node).map(Untyped::Node)
            }
            ExprKind::Lookup(row, Some(key)) if !is_hidden(row) && !is_hidden(key) => {
                let (Item::Map(row), Item::Atomic(key)) = (self.item_at_hand(row)?, self.item_at_hand(key)?) else {
                    return None;
                };
                row.untyped_cell(key.as_str()?).map(Untyped::Cell)
            }
            _ => None,
        }
    }

    /// The outcome of a condition that only compares such a value with strings.
    pub(super) fn decide(&self, condition: &Expr, focus: Option<NodeRef<'_>>) -> Option<bool> {
        match &*condition.kind {
            ExprKind::Compare(compare) => self.decide_equality(compare, focus),
            ExprKind::And(left, right) if !is_junction(left) => {
                Some(self.decide(left, focus)? && self.decide_simple(right, focus)?)
            }
            ExprKind::Or(left, right) if !is_junction(left) => {
                Some(self.decide(left, focus)? || self.decide_simple(right, focus)?)
            }
            ExprKind::Call(Callee::Builtin(function, statics), arguments)
                if statics.default_collation.is_codepoint() =>
            {
                let test = match function.intrinsic? {
                    Intrinsic::StartsWith => |text: &str, part: &str| text.starts_with(part),
                    Intrinsic::EndsWith => |text: &str, part: &str| text.ends_with(part),
                    Intrinsic::Contains => |text: &str, part: &str| text.contains(part),
                    _ => return None,
                };
                let [text, part] = &arguments[..] else { return None };
                let [part] = self.operand_at_hand(part, focus)? else { return None };
                Some(test(self.untyped_at_hand(text, focus)?.text(), as_text(part)?))
            }
            _ => None,
        }
    }

    /// A chain of `and` and `or` can be as long as the script, so this does not follow it.
    fn decide_simple(&self, condition: &Expr, focus: Option<NodeRef<'_>>) -> Option<bool> {
        if is_junction(condition) { None } else { self.decide(condition, focus) }
    }

    #[inline]
    pub(super) fn decide_equality(&self, compare: &Compare, focus: Option<NodeRef<'_>>) -> Option<bool> {
        let is_wanted = match compare.comparison {
            Comparison::Equal => true,
            Comparison::NotEqual => false,
            _ => return None,
        };
        let text = self.untyped_at_hand(&compare.left, focus)?.text();
        if !compare.statics.default_collation.is_codepoint() {
            return None;
        }
        let Some(others) = self.operand_at_hand(&compare.right, focus) else {
            return Some((text == self.untyped_at_hand(&compare.right, focus)?.text()) == is_wanted);
        };
        if others.len() != 1 && !compare.is_general {
            return None;
        }
        for other in others {
            if (text == as_text(other)?) == is_wanted {
                return Some(true);
            }
        }
        Some(false)
    }

    #[inline]
    fn operand_at_hand<'v>(&'v self, operand: &'v Expr, focus: Option<NodeRef<'_>>) -> Option<&'v [Item]> {
        if focus.is_some() && matches!(*operand.kind, ExprKind::ContextItem) {
            None
        } else {
            self.items_at_hand(operand)
        }
    }
}

#[inline]
fn only_node<'v>(from: NodeRef<'v>, step: &Step) -> Option<NodeRef<'v>> {
    match (step.axis, &step.test) {
        (Axis::Child, NodeTest::Named(kind @ NodeKind::Element, NameTest::Exact(name)))
        | (Axis::Attribute, NodeTest::Named(kind @ NodeKind::Attribute, NameTest::Exact(name)))
            if step.predicates.is_empty() =>
        {
            from.only(*kind, name)
        }
        _ => None,
    }
}

/// The text of an item that is compared as it is with untyped text.
#[inline]
fn as_text(item: &Item) -> Option<&str> {
    match item {
        Item::Atomic(Atomic::String(text, _) | Atomic::Untyped(text)) => Some(text),
        Item::Node(node) => Some(node.string_value()),
        _ => None,
    }
}

fn is_junction(condition: &Expr) -> bool {
    matches!(*condition.kind, ExprKind::And(..) | ExprKind::Or(..))
}
