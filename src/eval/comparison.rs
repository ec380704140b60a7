//! General and value comparisons.

use super::Evaluator;
use super::conversion::{in_data, optional_item};
use crate::error::{At, Result};
use crate::model::atomic::{Comparer, Comparison};
use crate::model::{Atomic, AtomicType, Item, Sequence};
use crate::plan::Compare;

/// What an item is, for the purpose of comparing its text without a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Nature {
    String,
    Untyped,
    Term,
    Other,
}

#[inline]
fn nature(item: &Item) -> Nature {
    match item {
        Item::Atomic(Atomic::String(..)) => Nature::String,
        Item::Atomic(Atomic::Untyped(_)) => Nature::Untyped,
        Item::Node(node) if node.is_untyped() => Nature::Untyped,
        Item::Node(_) => Nature::String,
        Item::Term(_) => Nature::Term,
        _ => Nature::Other,
    }
}

impl Evaluator<'_> {
    /// Nothing if a value comparison has an empty operand.
    pub(super) fn compare(&mut self, compare: &Compare) -> Result<Option<bool>> {
        let (left, right) = (self.evaluate(&compare.left)?, self.evaluate(&compare.right)?);
        let comparer = Comparer { collation: &compare.statics.default_collation, timezone: self.run.timezone };
        match (left.as_single(), right.as_single()) {
            (Some(left), Some(right)) if !matches!((left, right), (Item::Array(_), _) | (_, Item::Array(_))) => {
                compare_items(compare, comparer, left, right).map(Some)
            }
            _ if compare.is_general => any_pair(compare, comparer, left.flatten()?, right.flatten()?).map(Some),
            _ => {
                let Some(left) = optional_item(left).at(compare.left.span)? else { return Ok(None) };
                let Some(right) = optional_item(right).at(compare.right.span)? else { return Ok(None) };
                compare_items(compare, comparer, &left, &right).map(Some)
            }
        }
    }
}

fn any_pair(compare: &Compare, comparer: Comparer<'_>, left: Sequence, right: Sequence) -> Result<bool> {
    let (left, right) = (narrowed(left, &right, compare.comparison), right);
    let right = narrowed(right, &left, compare.comparison);
    for left in &left {
        let holds = |right: &Item| compare_items(compare, comparer, &left, right);
        let found = match right.as_slice() {
            Some(items) => items.iter().map(holds).find(|outcome| !matches!(outcome, Ok(false))),
            None => right.iter().map(|item| holds(&item)).find(|outcome| !matches!(outcome, Ok(false))),
        };
        if let Some(outcome) = found {
            return outcome;
        }
    }
    Ok(false)
}

/// The few integers of a range that can decide a comparison.
fn narrowed(items: Sequence, other: &Sequence, comparison: Comparison) -> Sequence {
    let Some((first, last)) = items.as_range() else { return items };
    match (comparison, other.as_single().and_then(Item::as_atomic).and_then(Atomic::to_i64)) {
        (Comparison::Equal, Some(wanted)) => wanted.clamp(first, last).into(),
        (Comparison::Equal, None) => items,
        _ => [first, last].into_iter().collect(),
    }
}

#[inline]
fn compare_items(compare: &Compare, comparer: Comparer<'_>, left: &Item, right: &Item) -> Result<bool> {
    use Nature::{Other, String, Term, Untyped};
    let comparison = compare.comparison;
    let as_text = match (nature(left), nature(right)) {
        (Other, _) | (_, Other) | (Term, Term) => false,
        (Term, Untyped) | (Untyped, Term) => !compare.is_general,
        (String | Untyped | Term, _) => true,
    };
    if let (true, Some(left), Some(right)) = (as_text, left.as_str(), right.as_str()) {
        return Ok(match comparison {
            Comparison::Equal if comparer.collation.is_codepoint() => left == right,
            _ => comparison.holds(Some(comparer.collation.compare(left, right))),
        });
    }
    let outcome = match (left, right) {
        (Item::Atomic(left), Item::Atomic(right)) => compare_atomics(compare, comparer, left, right),
        (Item::Node(node), Item::Atomic(number)) if compare.is_general && number.is_numeric() && node.is_untyped() => {
            Atomic::parse(node.string_value(), AtomicType::Double)
                .and_then(|left| comparer.value(comparison, &left, number))
        }
        _ => compare_atomics(compare, comparer, &left.typed_value()?, &right.typed_value()?),
    };
    outcome.map_err(|error| in_data(error, [left, right].into_iter().find(|item| item.as_node().is_some())))
}

#[inline]
fn compare_atomics(compare: &Compare, comparer: Comparer<'_>, left: &Atomic, right: &Atomic) -> Result<bool> {
    let name = |text: &str| {
        let default = compare.statics.namespace("").map_or("", |namespace| namespace);
        compare.statics.resolve_qname(text, default).map(Atomic::QName)
    };
    match (left, right) {
        _ if !compare.is_general => comparer.value(compare.comparison, left, right),
        (Atomic::Untyped(text), Atomic::QName(_)) => comparer.value(compare.comparison, &name(text)?, right),
        (Atomic::QName(_), Atomic::Untyped(text)) => comparer.value(compare.comparison, left, &name(text)?),
        _ => comparer.general(compare.comparison, left, right),
    }
}
