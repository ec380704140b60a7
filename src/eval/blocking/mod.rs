//! The clauses that need all tuples first: `order by` and `group by`.
//!
//! The clauses before one send it their tuples as they would send results, from any number of threads. A tuple is the
//! values of the keys, and then those of the variables that are carried on.

mod group;
mod order;
mod sorter;

use self::group::Grouper;
use self::sorter::Sorter;
use super::conversion::optional_item;
use super::flwor::{Then, Yield};
use super::parallel::adopt_if_node;
use super::{Evaluator, Sink};
use crate::error::Result;
use crate::model::{Atomic, Item, OwnHandle, Sequence};
use crate::plan::{Clause, Slot};
use crate::threads::Give;

/// How many tuples leave a blocking clause together, at most and if they are small.
struct Batching {
    tuples: usize,
    width: usize,
}

impl Evaluator<'_> {
    pub(super) fn gather(
        &mut self,
        before: &[Clause],
        clause: &Clause,
        after: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        let (budget, threads, timezone) = (self.spill_budget(), self.threads_at_hand(), self.run.timezone);
        if then.runs_once {
            let name = if let Clause::OrderBy { .. } = clause { "order by" } else { "group by" };
            self.run.sources.run.ledger.record(format!("the tuples of `{name}` that are not on disk"));
        }
        let mut fill =
            |sink: &mut dyn Sink| self.all_clauses(before, &mut Then { each: Yield::Tuple(clause), sink, ..*then });
        match clause {
            Clause::OrderBy { keys, carried } => {
                let mut sorter = Sorter::new(keys, carried.len(), budget, threads, timezone);
                fill(&mut sorter)?;
                let count = sorter.count();
                self.release(
                    count,
                    carried,
                    |give| sorter.finish(&mut |tuple| give(&mut tuple[keys.len()..])),
                    after,
                    then,
                )
            }
            Clause::GroupBy { keys, carried, folds } => {
                let mut grouper = Grouper::new(keys, carried, folds, budget, threads, timezone);
                fill(&mut grouper)?;
                let slots: Vec<_> = keys.iter().map(|(slot, _)| *slot).chain(carried.iter().copied()).collect();
                let groups = grouper.finish()?;
                self.release(groups.count(), &slots, |give| groups.each(give), after, then)
            }
            _ => Ok(()),
        }
    }

    /// Runs the clauses after a blocking clause for each of its tuples: on all threads, if there are many.
    fn release(
        &mut self,
        count: usize,
        slots: &[Slot],
        tuples: impl FnOnce(&mut Tuples<'_>) -> Result<()>,
        after: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        let turn = |this: &mut Evaluator<'_>, tuple: &mut [Sequence], then: &mut Then<'_>| {
            slots.iter().zip(tuple).for_each(|(slot, value)| this.set(*slot, std::mem::take(value)));
            this.clauses(after, then)
        };
        let size = Batching { tuples: self.items_in_a_batch(), width: slots.len() };
        if !then.runs_once || !self.may_use_threads(then) || count <= size.tuples {
            return tuples(&mut |tuple| turn(self, tuple, then));
        }
        self.in_batches(
            None,
            |give: Give<'_, _>| size.batches(tuples, give),
            then,
            |this, (count, mut values): (usize, Vec<Sequence>), _, then| {
                prefetch_rows(&values);
                let mut handle = OwnHandle::default();
                values.iter_mut().for_each(|value| adopt_if_node(value, &mut handle));
                (0..count).try_for_each(|index| turn(this, &mut values[index * slots.len()..], then))
            },
        )
    }

    /// Sends the tuple that is in the variables to a blocking clause.
    pub(super) fn send_tuple(&mut self, clause: &Clause, sink: &mut dyn Sink) -> Result<()> {
        let mut tuple = std::mem::take(&mut self.spare_tuple);
        let carried = match clause {
            Clause::OrderBy { keys, carried } => {
                for key in keys {
                    tuple.push(match self.untyped_at_hand(&key.key, None) {
                        Some(value) => value.text().into(),
                        None => self.optional_atomic(&key.key)?.map(untyped_as_string).into(),
                    });
                }
                carried
            }
            Clause::GroupBy { keys, carried, .. } => {
                for (slot, _) in keys {
                    tuple.push(grouping_key(self.local(*slot))?);
                }
                carried
            }
            _ => return Ok(()),
        };
        tuple.extend(carried.iter().map(|slot| self.local(*slot).clone()));
        sink.tuples(&mut tuple)?;
        tuple.clear();
        self.spare_tuple = tuple;
        Ok(())
    }
}

/// Takes the values out of one tuple after another.
type Tuples<'t> = dyn FnMut(&mut [Sequence]) -> Result<()> + 't;

impl Batching {
    /// Gives each batch as the number of its tuples and their values. Long sequences make a batch end early.
    fn batches(
        &self,
        tuples: impl FnOnce(&mut Tuples<'_>) -> Result<()>,
        give: Give<'_, (usize, Vec<Sequence>)>,
    ) -> Result<()> {
        let (mut count, mut items, mut values) = (0, 0, Vec::new());
        tuples(&mut |tuple| {
            items += tuple.iter().map(Sequence::len).max().unwrap_or(0).max(1);
            count += 1;
            values.reserve((self.tuples * self.width).saturating_sub(values.len()));
            values.extend(tuple.iter_mut().map(std::mem::take));
            if items < self.tuples {
                return Ok(());
            }
            items = 0;
            give((std::mem::take(&mut count), std::mem::take(&mut values)))
        })?;
        give((count, values))
    }
}

/// Sorted rows lie all over memory. Reads that decide nothing wait for them together, and leave them in the cache.
fn prefetch_rows(values: &[Sequence]) {
    let ends_of_row = |value: &Sequence| {
        let Item::Map(row) = value.as_single()? else { return None };
        let bytes = row.packed_texts()?.as_str().as_bytes();
        Some(bytes.first()? ^ bytes.last()?)
    };
    std::hint::black_box(values.iter().filter_map(ends_of_row).fold(0, |all, ends| all ^ ends));
}

fn untyped_as_string(value: Atomic) -> Atomic {
    if let Atomic::Untyped(text) = value { Atomic::string(text) } else { value }
}

/// What a grouping variable becomes. A term stays the term it is, or a blank node would turn into a string.
fn grouping_key(value: &Sequence) -> Result<Sequence> {
    match value.as_single() {
        Some(Item::Term(_) | Item::Atomic(_)) => Ok(value.clone()),
        _ => Ok(optional_item(value.clone())?.as_ref().map(Item::typed_value).transpose()?.into()),
    }
}
