//! Solution modifiers: ORDER BY, projection, DISTINCT, OFFSET and LIMIT.

use std::cmp::Ordering;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::machine::{Flow, Ids, Machine, Row, Stop};
use super::matching::WARMED_UP_AT_ONCE;
use super::value::SortKey;
use crate::plan::sparql::OrderCondition;
use crate::plan::sparql::program::Select;
use crate::sources::rdf::{Id, UNBOUND};

impl Machine<'_> {
    /// Passes on the columns of each solution. Afterwards `row` may still hold the bindings of a solution.
    pub fn select(&self, select: &Select, row: &mut [Id], sink: &mut dyn FnMut(&[Id]) -> Flow) -> Flow {
        let (mut to_skip, mut to_take) = (select.offset, select.limit.unwrap_or(usize::MAX));
        if to_take == 0 {
            return Ok(());
        }
        let mut seen = FxHashSet::default();
        let mut slice = |columns: &[Id]| {
            if select.distinct && !seen.insert(Ids::from_slice(columns)) {
                return Ok(());
            }
            if to_skip > 0 {
                to_skip -= 1;
                return Ok(());
            }
            sink(columns)?;
            to_take -= 1;
            if to_take == 0 { Err(Stop::Enough) } else { Ok(()) }
        };
        let outcome = match select.order.is_empty() {
            true => self.run(&select.body, row, &mut |row| {
                slice(&select.columns.iter().map(|slot| row[*slot]).collect::<Row>())
            }),
            false => self.sorted(select, row, &mut slice),
        };
        if to_take == 0 { Ok(()) } else { outcome }
    }

    /// Solutions that tie keep the order in which they were found.
    fn sorted(&self, select: &Select, row: &mut [Id], sink: &mut dyn FnMut(&[Id]) -> Flow) -> Flow {
        // The projected columns and the sort keys of all solutions, one solution after another.
        let mut cells = Row::new();
        let mut keys = SmallVec::<[SortKey; 8]>::new();
        let dataset = &self.session.dataset;
        let row_width = row.len().max(1);
        // Rows wait here until there are enough to prefetch their terms together.
        let mut waiting = SmallVec::<[Id; 128]>::new();
        let mut take_keys = |rows: &[Id]| -> Flow {
            let columns = || rows.chunks(row_width).flat_map(|row| select.columns.iter().map(|slot| row[*slot]));
            dataset.warm_up(columns());
            cells.extend(columns());
            for (row, OrderCondition { key, .. }) in itertools::iproduct!(rows.chunks(row_width), &select.order) {
                keys.push(SortKey::new(self.value(key, row)?));
            }
            Ok(())
        };
        self.run(&select.body, row, &mut |row| {
            // A row without slots is counted all the same.
            waiting.extend_from_slice(if row.is_empty() { &[UNBOUND] } else { row });
            if waiting.len() == WARMED_UP_AT_ONCE * row_width {
                take_keys(&waiting)?;
                waiting.clear();
            }
            Ok(())
        })?;
        take_keys(&waiting)?;
        let (width, depth, keys) = (select.columns.len(), select.order.len(), keys.as_slice());
        let compare = |a: &usize, b: &usize| {
            let orderings = select.order.iter().enumerate().map(|(level, OrderCondition { descends, .. })| {
                let ordering = keys[a * depth + level].cmp(&keys[b * depth + level]);
                if *descends { ordering.reverse() } else { ordering }
            });
            orderings.chain([a.cmp(b)]).find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
        };
        let mut numbers: SmallVec<[usize; 16]> = (0..keys.len() / depth).collect();
        // Under DISTINCT, it is not known how many solutions it takes to reach the limit.
        let wanted = select.limit.unwrap_or(usize::MAX).saturating_add(select.offset);
        if !select.distinct && wanted < numbers.len() {
            numbers.select_nth_unstable_by(wanted, compare);
            numbers.truncate(wanted);
        }
        numbers.sort_unstable_by(compare);
        let solution = |number: &usize| &cells[number * width..][..width];
        numbers.chunks(WARMED_UP_AT_ONCE).try_for_each(|chunk| {
            dataset.warm_up(chunk.iter().flat_map(solution).copied());
            chunk.iter().map(solution).try_for_each(&mut *sink)
        })
    }
}
