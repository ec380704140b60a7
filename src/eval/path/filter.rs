//! Applies predicates to a sequence.

use super::positions::{number_in, position_of};
use crate::error::{At, Error, Result};
use crate::eval::Evaluator;
use crate::functions::Focus;
use crate::model::{Item, Sequence, SequenceBuilder};
use crate::plan::{Expr, ExprKind, Predicate, PredicateKind};

impl Evaluator<'_> {
    /// `items[predicate]`. In `items[condition][1]`, the condition is tested only until an item has passed.
    pub(in crate::eval) fn filtered(&mut self, items: &Expr, predicate: &Predicate) -> Result<Sequence> {
        let (mut source, mut conditions) = (items, Vec::new());
        while predicate.ends_search
            && let ExprKind::Filter(inner, condition @ Predicate { kind: PredicateKind::Condition, .. }) = &*source.kind
        {
            conditions.push(condition);
            source = inner;
        }
        let mut items = self.evaluate(source)?;
        while let Some(kept) = conditions.last().and_then(|first| self.cut_by_order(&items, first)) {
            items = kept;
            conditions.pop();
        }
        if !conditions.is_empty() {
            let enough = self.items_needed(&[], Some(predicate));
            items = self.first_passing(items.into_iter(), conditions.iter().rev().copied(), enough)?;
        }
        self.filter(items, predicate)
    }

    pub(in crate::eval) fn filter(&mut self, items: Sequence, predicate: &Predicate) -> Result<Sequence> {
        if items.is_empty() {
            return Ok(items);
        }
        if let Some(kept) = self.kept_indices(items.len(), predicate)? {
            return Ok(kept.pick_from(&items));
        }
        if let Some(kept) = self.cut_by_order(&items, predicate) {
            return Ok(kept);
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

    fn cut_by_order(&mut self, items: &Sequence, condition: &Predicate) -> Option<Sequence> {
        Some(self.in_order_bounds(items, &(0..items.len()).into(), condition)?.pick_from(items))
    }

    pub(super) fn filter_by_all(&mut self, items: Sequence, predicates: &[Predicate]) -> Result<Sequence> {
        predicates.iter().try_fold(items, |items, predicate| self.filter(items, predicate))
    }

    /// The items that meet all conditions, until there are enough.
    pub(super) fn first_passing<'p>(
        &mut self,
        mut items: impl Iterator<Item = Item>,
        conditions: impl Iterator<Item = &'p Predicate> + Clone,
        enough: usize,
    ) -> Result<Sequence> {
        if conditions.clone().next().is_none() {
            return Ok(items.take(enough).collect());
        }
        self.refocusing(|this| {
            let (mut passing, mut count) = (SequenceBuilder::default(), 0);
            while count < enough
                && let Some(item) = items.next()
            {
                this.check_running()?;
                this.focus = Some(Focus { item, position: 1, size: 1 });
                if conditions.clone().try_fold(true, |holds, each| Ok::<_, Error>(holds && this.test(&each.test)?))? {
                    this.move_focus_to(&mut passing);
                    count += 1;
                }
            }
            Ok(passing.finish())
        })
    }

    /// Keeps the context item without a clone.
    #[inline]
    fn move_focus_to(&mut self, items: &mut SequenceBuilder) {
        if let Some(focus) = self.focus.take() {
            items.push(focus.item);
        }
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
}
