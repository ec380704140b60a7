//! The clauses that need all tuples first: `order by` and `group by`.

use std::cmp::Ordering;
use std::hash::Hasher;

use hashbrown::HashTable;
use rustc_hash::FxHasher;

use super::Evaluator;
use super::conversion::optional_item;
use super::flwor::{Rest, Then};
use crate::error::{At, Result};
use crate::functions::sort_by;
use crate::model::atomic::{Comparer, Timezone};
use crate::model::{Atomic, Collation, Item, Sequence, SequenceBuilder};
use crate::plan::{Clause, OrderKey, Slot};

/// A clause that gathers this many tuples is named if memory runs out.
const MANY: usize = 10_000;

struct Group {
    hash: u64,
    keys: Vec<Option<Atomic>>,
    /// What the grouping variables become.
    key_items: Vec<Sequence>,
    members: Vec<SequenceBuilder>,
}

fn untyped_as_string(value: Atomic) -> Atomic {
    if let Atomic::Untyped(text) = value { Atomic::string(text) } else { value }
}

impl<'a> Evaluator<'a> {
    #[inline]
    fn note_if_many(&self, count: usize, clause: &str) {
        if count == MANY {
            self.run.sources.run.ledger.record(format!("all the tuples that reach `{clause}`"));
        }
    }

    pub(super) fn order_by(
        &mut self,
        before: &[Clause],
        keys: &[OrderKey],
        carried: &[Slot],
        rest: Rest<'_, 'a>,
    ) -> Result<()> {
        let (mut values, mut tuples) = (Vec::new(), Vec::new());
        let mut gather = |this: &mut Self| {
            this.note_if_many(values.len() / keys.len().max(1), "order by");
            for key in keys {
                values.push(this.optional_atomic(&key.key)?.map(untyped_as_string));
            }
            tuples.extend(carried.iter().map(|slot| this.local(*slot).clone()));
            Ok(())
        };
        self.all_clauses(before, &mut Then::Gather(&mut gather))?;
        let timezone = self.run.timezone;
        let rows = values.chunks(keys.len().max(1)).enumerate().collect();
        let ordered = sort_by(rows, |(_, a): &(usize, &[Option<Atomic>]), (_, b)| {
            let mut orderings =
                keys.iter().zip(a.iter().zip(*b)).map(|(key, (a, b))| order(key, a.as_ref(), b.as_ref(), timezone));
            orderings.find(|ordering| !matches!(ordering, Ok(Ordering::Equal))).unwrap_or(Ok(Ordering::Equal))
        })?;
        for (row, _) in ordered {
            let tuple = &mut tuples[row * carried.len()..];
            carried.iter().zip(tuple).for_each(|(slot, value)| self.set(*slot, std::mem::take(value)));
            rest(self)?;
        }
        Ok(())
    }

    pub(super) fn group_by(
        &mut self,
        before: &[Clause],
        keys: &[(Slot, Collation)],
        carried: &[Slot],
        rest: Rest<'_, 'a>,
    ) -> Result<()> {
        let timezone = self.run.timezone;
        let comparers = || keys.iter().map(|(_, collation)| Comparer { collation, timezone });
        let (mut groups, mut table) = (Vec::<Group>::new(), HashTable::<usize>::new());
        let (mut values, mut count) = (Vec::new(), 0);
        let mut gather = |this: &mut Self| {
            count += 1;
            this.note_if_many(count, "group by");
            let mut hasher = FxHasher::default();
            values.clear();
            for ((slot, _), comparer) in keys.iter().zip(comparers()) {
                let value = optional_item(this.local(*slot).clone())?.as_ref().map(Item::typed_value).transpose()?;
                hasher.write_u64(value.as_ref().map_or(0, |value| comparer.hash(value)));
                values.push(value);
            }
            let hash = hasher.finish();
            let is_its_group = |&index: &usize| {
                groups[index].keys.iter().zip(&values).zip(comparers()).all(|(pair, comparer)| match pair {
                    (Some(known), Some(value)) => comparer.same(known, value),
                    (known, value) => known.is_none() && value.is_none(),
                })
            };
            let index = table.find(hash, is_its_group).copied().unwrap_or_else(|| {
                // A term stays the term it is, or a blank node would turn into a string.
                let key_item = |((slot, _), value): (&(Slot, _), &Option<Atomic>)| match this.local(*slot).as_single() {
                    Some(term @ Item::Term(_)) => term.clone().into(),
                    _ => value.clone().into(),
                };
                let key_items = keys.iter().zip(&values).map(key_item).collect();
                let members = carried.iter().map(|_| SequenceBuilder::default()).collect();
                groups.push(Group { hash, keys: values.clone(), key_items, members });
                *table.insert_unique(hash, groups.len() - 1, |&index| groups[index].hash).get()
            });
            groups[index]
                .members
                .iter_mut()
                .zip(carried)
                .for_each(|(member, slot)| member.append(this.local(*slot).clone()));
            Ok(())
        };
        self.all_clauses(before, &mut Then::Gather(&mut gather))?;
        for group in groups {
            keys.iter().zip(group.key_items).for_each(|((slot, _), key)| self.set(*slot, key));
            carried.iter().zip(group.members).for_each(|(slot, members)| self.set(*slot, members.finish()));
            rest(self)?;
        }
        Ok(())
    }
}

#[inline]
fn order(key: &OrderKey, a: Option<&Atomic>, b: Option<&Atomic>, timezone: Timezone) -> Result<Ordering> {
    let compared = match a.zip(b) {
        Some((a, b)) => Comparer { collation: &key.collation, timezone }.order(a, b).at(key.key.span)?,
        None => None,
    };
    // NaN lies between the empty sequence and all other values.
    let rank = |value: Option<&Atomic>| value.map(|value| !value.is_nan());
    let ordering =
        compared.unwrap_or_else(|| if key.empty_greatest { rank(b).cmp(&rank(a)) } else { rank(a).cmp(&rank(b)) });
    Ok(if key.descending { ordering.reverse() } else { ordering })
}
