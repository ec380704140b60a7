//! Predicates that choose by position alone, and so are answered without a look at the items.

use itertools::Itertools;

use super::indices::Indices;
use crate::error::{At, Result};
use crate::eval::Evaluator;
use crate::functions::Focus;
use crate::model::atomic::{Comparer, Comparison, Timezone, try_parse_double};
use crate::model::{Atomic, Collation, Item, Sequence, with_stack};
use crate::plan::{Expr, ExprKind, Predicate, PredicateKind};

/// The indices that pass one part of a test. Nothing if each item must be tested.
type Decide<'d, 'a> = &'d dyn Fn(&mut Evaluator<'a>, &Expr) -> Result<Option<Indices>>;

impl<'a> Evaluator<'a> {
    /// The indices that a predicate keeps of so many items, at least one. Nothing if each item must be tested.
    #[inline]
    pub(super) fn kept_indices(&mut self, size: usize, predicate: &Predicate) -> Result<Option<Indices>> {
        let test = &predicate.test;
        let value = match predicate.kind {
            PredicateKind::Condition | PredicateKind::Unknown => return Ok(None),
            PredicateKind::Last => return Ok(Some((size - 1..size).into())),
            PredicateKind::PositionBound => {
                return self.passing_indices(test, (0..size).into(), &|this, bound| this.within_bound(bound, size));
            }
            PredicateKind::OfSize => self.for_size(size, test)?,
            PredicateKind::Invariant => self.evaluate(test)?,
        };
        let range = match number_in(&value) {
            Some(number) => position_of(&number).map_or(0..0, |position| position - 1..position.min(size)),
            None if value.effective_boolean().at(test.span)? => 0..size,
            None => 0..0,
        };
        Ok(Some(range.into()))
    }

    /// How many items a search must find, for the predicate that follows its conditions to have all that it can keep.
    pub(super) fn items_needed(&mut self, conditions: &[Predicate], next: Option<&Predicate>) -> usize {
        let Some(next) = next.filter(|next| next.ends_search || conditions.is_empty()) else { return usize::MAX };
        match next.constant_position() {
            Some(position) => position,
            // An error is raised again when the predicate is applied, if any item gets that far.
            None if next.ends_search => {
                self.kept_indices(usize::MAX, next).ok().flatten().map_or(usize::MAX, |kept| kept.end())
            }
            None => usize::MAX,
        }
    }

    /// Those of some indices that pass a test, whose parts below `and`, `or` and `not` are decided for all indices at once.
    /// As in a test of each item, a part that no index reaches is not evaluated.
    pub(super) fn passing_indices(
        &mut self,
        test: &Expr,
        among: Indices,
        decide: Decide<'_, 'a>,
    ) -> Result<Option<Indices>> {
        with_stack(|| match &*test.kind {
            _ if among.is_empty() => Ok(Some(among)),
            ExprKind::And(left, right) => {
                let Some(passing) = self.passing_indices(left, among, decide)? else { return Ok(None) };
                self.passing_indices(right, passing, decide)
            }
            ExprKind::Or(left, right) => {
                let Some(passing) = self.passing_indices(left, among.clone(), decide)? else { return Ok(None) };
                let others = among.without(&passing);
                let later = self.passing_indices(right, others.clone(), decide)?;
                Ok(later.map(|later| among.without(&others.without(&later))))
            }
            _ => match test.as_standard_call() {
                Some(("not", [negated])) => {
                    Ok(self.passing_indices(negated, among.clone(), decide)?.map(|passing| among.without(&passing)))
                }
                _ => Ok(decide(self, test)?.map(|own| among.intersection(&own))),
            },
        })
    }

    fn within_bound(&mut self, test: &Expr, size: usize) -> Result<Option<Indices>> {
        let ExprKind::Compare(compare) = &*test.kind else { return Ok(None) };
        let Some((comparison, bound)) = compare.as_bound_on_position() else { return Ok(None) };
        // An index on the bound would give only what equals a single position.
        let bound = if let ExprKind::Candidates(join) = &*bound.kind { &join.source } else { bound };
        Ok(indices_that_compare(comparison, compare.is_general, &self.for_size(size, bound)?))
    }

    /// Evaluates an expression that needs the size of a sequence, and no more of the focus.
    fn for_size(&mut self, size: usize, expression: &Expr) -> Result<Sequence> {
        self.refocusing(|this| {
            this.focus = Some(Focus { item: false.into(), position: 1, size });
            this.evaluate(expression)
        })
    }
}

/// The indices from 0 of the positions that compare so with a bound. Nothing if the comparison could raise an error.
fn indices_that_compare(comparison: Comparison, is_general: bool, bound: &Sequence) -> Option<Indices> {
    let count_up_to = |position: i64| usize::try_from(position.max(0)).unwrap_or(usize::MAX);
    let between = |(first, last): (i64, i64)| count_up_to(first.saturating_sub(1))..count_up_to(last);
    let equal = match (bound.as_single(), bound.as_range()) {
        _ if bound.is_empty() => return Some(Indices::default()),
        (Some(only), _) => between(ceiling_and_floor(only, is_general)?),
        _ if !is_general || comparison != Comparison::Equal => return None,
        (_, Some(ends)) => between(ends),
        _ => {
            let each: Option<Vec<_>> = bound.iter().map(|item| ceiling_and_floor(&item, is_general)).collect();
            return Some(each?.into_iter().sorted_unstable().dedup().map(between).collect());
        }
    };
    Some(Indices::comparing(comparison, equal))
}

/// Nothing unless the item is a number that a position is compared with exactly. A float would round the position.
fn ceiling_and_floor(item: &Item, is_general: bool) -> Option<(i64, i64)> {
    const EXACT_IN_DOUBLE: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    let (Item::Atomic(_) | Item::Node(_)) = item else { return None };
    let number = match item.typed_value().ok()? {
        Atomic::Integer(integer, _) => return integer.to_i64().map(|integer| (integer, integer)),
        Atomic::Untyped(text) if is_general => Atomic::Double(try_parse_double(&text)?),
        number @ (Atomic::Decimal(_) | Atomic::Double(_)) => number,
        _ => return None,
    };
    let nearest = number.to_f64().filter(|value| value.abs() < EXACT_IN_DOUBLE)?.round() as i64;
    let comparer = Comparer { collation: &Collation::default(), timezone: Timezone::UTC };
    let side = comparer.order(&number, &nearest.into()).ok()??;
    Some((nearest + i64::from(side.is_gt()), nearest - i64::from(side.is_lt())))
}

pub fn number_in(value: &Sequence) -> Option<Atomic> {
    match value.as_single()? {
        item @ (Item::Atomic(_) | Item::Term(_)) => item.typed_value().ok().filter(Atomic::is_numeric),
        _ => None,
    }
}

/// The position that a number equals, if any.
pub fn position_of(number: &Atomic) -> Option<usize> {
    let whole =
        number.to_i64().or_else(|| number.to_f64().filter(|value| value.fract() == 0.0).map(|value| value as i64));
    usize::try_from(whole?).ok().filter(|&position| position > 0)
}
