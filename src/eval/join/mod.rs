//! Value joins: an index over a sequence that a loop searches again and again.
//!
//! Guarantee: a search gives, in their order, all the items whose key compares so with a probe. Wherever the comparison
//! could raise an error or is of types that the index does not cover, the search gives all the items.

mod build;
mod domain;
mod index;
mod on_disk;

use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;

use self::build::Indexes;
use self::index::Index;
use self::on_disk::Table;
use super::Evaluator;
use super::comparison::nearest_in_range;
use crate::error::Result;
use crate::functions::Focus;
use crate::model::atomic::{Comparer, Comparison};
use crate::model::{Atomic, Collation, Item, Sequence};
use crate::plan::{Candidates, Expr, ExprKind, Gives};

/// An index costs little more than one scan, so a sequence that is searched a second time gets one.
const SCANS_BEFORE_INDEX: usize = 1;
const SMALLEST_INDEXED: usize = 8;

/// A range takes no memory, so its index may not take much.
const LONGEST_INDEXED_RANGE: usize = 1 << 20;

/// What one thread knows of the sequence that a join searched last.
#[derive(Default)]
struct Searched {
    items: Sequence,
    has_changed: bool,
    searches: usize,
    indexes: Option<Arc<Indexes<Index>>>,
    are_keys_sound: Option<bool>,
    /// For a source that reads rows: the variables that name its files, and the files if they are too large to load.
    table: Option<(Vec<Sequence>, Option<Table>)>,
}

type Probes = SmallVec<[Item; 2]>;

impl Evaluator<'_> {
    pub(super) fn candidates(&mut self, candidates: &Candidates) -> Result<Sequence> {
        self.with_state(candidates.state, |this, searched: &mut Searched| {
            if let Some(rows) = this.search_on_disk(candidates, &mut searched.table)? {
                return Ok(rows);
            }
            if !this.is_remembered(&candidates.source, &searched.items) {
                let mut items = this.evaluate(&candidates.source)?;
                if candidates.gives == Gives::PositionsByPosition {
                    items = Sequence::integers(1, items.len());
                }
                if !searched.items.is_same(&items) {
                    *searched = Searched {
                        items,
                        has_changed: !searched.items.is_empty(),
                        table: searched.table.take(),
                        ..Searched::default()
                    };
                }
            }
            // Whatever goes wrong in a search is left for the condition itself to raise, if it gets that far.
            let found = this.search(candidates, searched);
            let all_positions = || Sequence::integers(1, searched.items.len());
            match candidates.gives {
                Gives::Items => Ok(found.unwrap_or_else(|| searched.items.clone())),
                Gives::Positions | Gives::PositionsByPosition => Ok(found.unwrap_or_else(all_positions)),
                Gives::EqualPositions => {
                    this.equal_positions(candidates, &searched.items, found.unwrap_or_else(all_positions))
                }
            }
        })
    }

    /// What `fn:index-of` gives, among some positions.
    fn equal_positions(&mut self, candidates: &Candidates, items: &Sequence, positions: Sequence) -> Result<Sequence> {
        let wanted = candidates.probes.first().map(|probe| self.optional_atomic(probe)).transpose()?.flatten();
        let Some(wanted) = wanted.filter(|wanted| !wanted.is_nan()) else { return Ok(Sequence::EMPTY) };
        let comparer = Comparer { collation: &Collation::default(), timezone: self.run.timezone };
        let is_equal = |position: &Item| {
            let item =
                position.as_atomic().and_then(Atomic::to_i64).and_then(|position| items.get(position as usize - 1));
            item.as_ref().and_then(Item::as_atomic).is_some_and(|value| comparer.same(value, &wanted))
        };
        Ok(positions.into_iter().filter(is_equal).collect())
    }

    fn search(&mut self, candidates: &Candidates, searched: &mut Searched) -> Option<Sequence> {
        let items = &searched.items;
        if items.len() < SMALLEST_INDEXED || u32::try_from(items.len()).is_err() {
            return None;
        }
        if let Some(ends) = items.as_range() {
            let found = self.search_range(candidates, ends);
            if found.is_some() || items.len() > LONGEST_INDEXED_RANGE {
                return found;
            }
        }
        searched.searches += 1;
        // Each thread has a first search of its own, which must not raise an error that the others spare.
        // A long sequence that has not changed so far is likely to stay.
        let is_likely_needed = !searched.has_changed && self.is_worth_sharing(items);
        let must_meet_errors = searched.searches <= SCANS_BEFORE_INDEX && !candidates.may_spare_errors;
        if must_meet_errors && !is_likely_needed {
            return None;
        }
        let indexes = searched.indexes.get_or_insert_with(|| self.indexes_of(candidates, items));
        let mut positions = SmallVec::<[u32; 8]>::new();
        let probes = self.probes(candidates)?;
        if probes.is_empty() {
            let are_sound = *searched.are_keys_sound.get_or_insert_with(|| self.are_keys_sound(candidates, items));
            return are_sound.then_some(Sequence::EMPTY);
        }
        for probe in &probes {
            let (index, code) = self
                .index_for(candidates, indexes, probe, &|this, domain| this.build_index(candidates, items, domain))?;
            let matching = index.matching(candidates.comparison, code);
            if probes.len() == 1 && candidates.comparison == Comparison::Equal && candidates.gives == Gives::Items {
                return Some(index.items_in(matching, items));
            }
            positions.extend(index.positions_in(matching));
        }
        let positions = positions.into_iter().sorted_unstable().dedup().map(|position| position as usize);
        Some(match candidates.gives {
            Gives::Items => positions.filter_map(|position| items.get(position)).collect(),
            _ => positions.map(|position| position + 1).collect(),
        })
    }

    /// Whether the key of every item can be evaluated. A search without a probe builds no index that would tell.
    fn are_keys_sound(&mut self, join: &Candidates, items: &Sequence) -> bool {
        let is_sound = |this: &mut Self, item: Item| {
            match join.slot {
                Some(slot) => this.set(slot, item),
                None => this.focus = Some(Focus { item, position: 1, size: 1 }),
            }
            let keys = this.check_running().ok().and_then(|()| this.operand_of_join(&join.key, join.is_general));
            keys.is_some_and(|keys| keys.try_each_atomic(|_| Ok(())).is_ok())
        };
        self.refocusing(|this| items.iter().all(|item| is_sound(this, item)))
    }

    /// A range whose integers are their own keys needs no index.
    fn search_range(&mut self, candidates: &Candidates, ends: (i64, i64)) -> Option<Sequence> {
        let is_own_key = match *candidates.key.kind {
            ExprKind::ContextItem => true,
            ExprKind::Local(slot) => candidates.slot == Some(slot),
            _ => false,
        };
        if !is_own_key || candidates.comparison != Comparison::Equal {
            return None;
        }
        let probes = self.probes(candidates)?;
        // Under `eq`, untyped text is no number.
        let is_comparable =
            |probe: &Item| candidates.is_general || probe.typed_value().is_ok_and(|value| value.is_numeric());
        if !probes.iter().all(is_comparable) {
            return None;
        }
        let as_result = |integer: i64| if candidates.gives == Gives::Items { integer } else { integer - ends.0 + 1 };
        let nearest = probes.iter().map(|probe| nearest_in_range(ends, probe).map(as_result));
        Some(nearest.collect::<Option<Vec<i64>>>()?.into_iter().sorted_unstable().dedup().collect())
    }

    /// The items of all the probes, unless a comparison with them is sure to raise an error.
    fn probes(&mut self, candidates: &Candidates) -> Option<Probes> {
        let mut items = Probes::new();
        for probe in &candidates.probes {
            match self.operand_of_join(probe, candidates.is_general)?.into_single() {
                Ok(item) => items.push(item),
                Err(several) => items.extend(several),
            }
        }
        Some(items)
    }

    /// A value comparison raises an error if an operand has several items.
    fn operand_of_join(&mut self, operand: &Expr, is_general: bool) -> Option<Sequence> {
        self.evaluate(operand).and_then(Sequence::flatten).ok().filter(|items| is_general || items.len() <= 1)
    }
}
