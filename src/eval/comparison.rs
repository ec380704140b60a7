//! General and value comparisons.

use super::Evaluator;
use super::conversion::{in_data, optional_item};
use super::scalar::Scalar;
use crate::error::{At, Result};
use crate::model::atomic::{Comparer, Comparison, try_parse_double};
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
        if let Some(holds) = self.decide_equality(compare, None) {
            return Ok(Some(holds));
        }
        let (left, right) = match self.scalar(&compare.left)? {
            Scalar::Waiting => (self.take(Scalar::Waiting), self.evaluate(&compare.right)?),
            left => match (left, self.scalar(&compare.right)?) {
                (Scalar::Integer(a), Scalar::Integer(b)) => return Ok(Some(compare.comparison.holds(Some(a.cmp(&b))))),
                (Scalar::Double(a), Scalar::Double(b)) => return Ok(Some(compare.comparison.holds(a.partial_cmp(&b)))),
                (left, right) => (self.take(left), self.take(right)),
            },
        };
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
    if left.as_range().is_some() && right.as_range().is_none() {
        let holds = |right: &Item| {
            any(&narrowed(&left, right, compare.comparison), |left| compare_items(compare, comparer, left, right))
        };
        return any(&right, holds);
    }
    let left = match right.get(0) {
        // Of two ranges, the ends decide an order, and the start of either is in the other if they meet at all.
        Some(first) if left.as_range().is_some() => narrowed(&left, &first, compare.comparison),
        _ => left,
    };
    any(&left, |left| match right.as_range() {
        Some(_) => {
            any(&narrowed(&right, left, compare.comparison), |right| compare_items(compare, comparer, left, right))
        }
        None => any(&right, |right| compare_items(compare, comparer, left, right)),
    })
}

/// Stops at the first item for which the test holds or fails.
#[inline]
fn any(items: &Sequence, test: impl Fn(&Item) -> Result<bool>) -> Result<bool> {
    let is_decisive = |outcome: &Result<bool>| !matches!(outcome, Ok(false));
    let found = match items.as_slice() {
        Some(stored) => stored.iter().map(test).find(is_decisive),
        None => items.iter().map(|item| test(&item)).find(is_decisive),
    };
    found.unwrap_or(Ok(false))
}

/// The few integers of a range that can decide a comparison with an item.
fn narrowed(range: &Sequence, other: &Item, comparison: Comparison) -> Sequence {
    match range.as_range() {
        Some(ends) if comparison == Comparison::Equal => {
            nearest_in_range(ends, other).map_or_else(|| range.clone(), Into::into)
        }
        Some((first, last)) => [first, last].into_iter().collect(),
        None => range.clone(),
    }
}

/// The only integer between two ends that a number, or untyped text, can be equal to. Nothing if it may be equal to
/// several integers, as a float or a large double is, or if it is no number.
pub(super) fn nearest_in_range((first, last): (i64, i64), item: &Item) -> Option<i64> {
    const EXACT_IN_DOUBLE: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    let number = match item.typed_value().ok()? {
        Atomic::Integer(integer, _) if integer.to_i64().is_some() => return Some(integer.to_i64()?.clamp(first, last)),
        Atomic::Untyped(text) => try_parse_double(&text)?,
        Atomic::Float(_) => return None,
        other => other.to_f64()?,
    };
    (number.is_nan() || number.abs() < EXACT_IN_DOUBLE).then(|| (number as i64).clamp(first, last))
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
