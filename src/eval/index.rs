//! Value joins: an index over a sequence that a loop searches again and again.
//!
//! Guarantee: a search gives, in their order, all the items whose key compares so with a probe. Wherever the comparison
//! could raise an error or is of types that the index does not cover, the search gives all the items.

use std::cell::OnceCell;
use std::ops::Range;

use itertools::Itertools;
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::Evaluator;
use super::comparison::nearest_in_range;
use crate::error::Result;
use crate::functions::Focus;
use crate::model::atomic::{Comparer, Comparison, Timezone, collapse_space, try_parse_double};
use crate::model::{Atomic, AtomicType, Collation, Item, Sequence};
use crate::plan::{Candidates, Expr, ExprKind};

/// An index costs little more than one scan, so a sequence that is searched a second time gets one.
const SCANS_BEFORE_INDEX: usize = 1;
const SMALLEST_INDEXED: usize = 8;

/// A range takes no memory, so its index may not take much.
const LONGEST_INDEXED_RANGE: usize = 1 << 20;

/// What one thread knows of the sequence that a join searched last.
#[derive(Default)]
struct Searched {
    items: Sequence,
    searches: usize,
    /// Worked out on the first search that needs them. They are absent if some item has no proper key.
    keys: OnceCell<Option<Keys>>,
    /// An index for each way of comparing that has been asked for. It is absent where the keys do not all allow it.
    indexes: Vec<(Domain, Option<Index>)>,
}

struct Keys {
    /// Each with the position of its item.
    values: Vec<(Atomic, u32)>,
    are_numbers: bool,
    are_untyped: bool,
}

impl Keys {
    /// How a probe is compared with these keys, and its value there.
    fn domain_for(&self, probe: &Item, is_general: bool) -> Option<(Domain, Atomic)> {
        let value = probe.typed_value().ok()?;
        let domain = match &value {
            Atomic::Untyped(_) if is_general && self.are_numbers => Domain::Number,
            _ if value.as_str().is_some() => Domain::Text,
            // Beside a string, a term is its text.
            _ if matches!(probe, Item::Term(_)) && !is_general && self.are_untyped => {
                return Some((Domain::Text, Atomic::string(probe.as_str()?)));
            }
            _ if value.is_numeric() => Domain::Number,
            _ => Domain::Other(value.type_of().primitive()),
        };
        Some((domain, value))
    }
}

/// What keys and probes are compared as.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Domain {
    Text,
    Number,
    Other(AtomicType),
}

/// Pairs of a key's code and an item's position, sorted.
struct Index(Vec<(u64, u32)>);

impl Domain {
    /// A code that equal values share and, for numbers, that keeps their order. Nothing if the comparison would
    /// not be in this domain.
    fn code(self, value: &Atomic, is_general: bool, timezone: Timezone) -> Option<u64> {
        match (self, value) {
            // The spaces of untyped text are collapsed when it is compared with a URI.
            (Self::Text, _) => value.as_str().map(|text| xxh3_64(collapse_space(text).as_bytes())),
            (Self::Number, Atomic::Untyped(text)) if is_general => try_parse_double(text).map(ordered_bits),
            // A float rounds what it is compared with.
            (Self::Number, Atomic::Float(_)) => None,
            (Self::Number, _) => value.to_f64().map(ordered_bits),
            (Self::Other(kind), _) => (value.type_of().primitive() == kind)
                .then(|| Comparer { collation: &Collation::default(), timezone }.hash(value)),
        }
    }
}

fn ordered_bits(number: f64) -> u64 {
    // Adding zero makes a negative zero positive.
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

impl Index {
    /// The entries whose key may compare so with a value of this code. Codes can tie where values do not.
    fn matching(&self, comparison: Comparison, code: u64) -> Range<usize> {
        let below = self.0.partition_point(|&(key, _)| key < code);
        let through = below + self.0[below..].partition_point(|&(key, _)| key == code);
        match comparison {
            Comparison::Equal => below..through,
            Comparison::Less | Comparison::LessOrEqual => 0..through,
            Comparison::Greater | Comparison::GreaterOrEqual => below..self.0.len(),
            Comparison::NotEqual => 0..self.0.len(),
        }
    }
}

impl Evaluator<'_> {
    pub(super) fn candidates(&mut self, candidates: &Candidates) -> Result<Sequence> {
        let items = self.evaluate(&candidates.source)?;
        if items.len() < SMALLEST_INDEXED || u32::try_from(items.len()).is_err() {
            return Ok(items);
        }
        if let Some(ends) = items.as_range() {
            if let Some(found) = self.search_range(candidates, ends) {
                return Ok(found);
            } else if items.len() > LONGEST_INDEXED_RANGE {
                return Ok(items);
            }
        }
        self.with_state(candidates.state, |this, searched: &mut Searched| {
            if !searched.items.is_same(&items) {
                *searched = Searched { items: items.clone(), ..Searched::default() };
            }
            searched.searches += 1;
            // Each thread has a first search of its own, which must not raise an error that the others spare.
            let uses_index = searched.searches > SCANS_BEFORE_INDEX || candidates.may_spare_errors;
            // Whatever goes wrong here is left for the condition itself to raise, if it gets that far.
            let found = uses_index.then(|| this.search(candidates, searched)).flatten();
            Ok(found.unwrap_or(items))
        })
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
        let nearest = probes.iter().map(|probe| nearest_in_range(ends, probe));
        Some(nearest.collect::<Option<Vec<i64>>>()?.into_iter().sorted_unstable().dedup().collect())
    }

    /// The items of all the probes, unless a comparison with them is sure to raise an error.
    fn probes(&mut self, candidates: &Candidates) -> Option<SmallVec<[Item; 2]>> {
        let mut items = SmallVec::new();
        for probe in &candidates.probes {
            items.extend(self.operand_of_join(probe, candidates.is_general)?);
        }
        Some(items)
    }

    /// A value comparison raises an error if an operand has several items.
    fn operand_of_join(&mut self, operand: &Expr, is_general: bool) -> Option<Sequence> {
        self.evaluate(operand).and_then(Sequence::flatten).ok().filter(|items| is_general || items.len() <= 1)
    }

    fn search(&mut self, candidates: &Candidates, searched: &mut Searched) -> Option<Sequence> {
        let Searched { items, keys, indexes, .. } = searched;
        let keys = keys.get_or_init(|| self.keys(candidates, items)).as_ref()?;
        let (is_general, timezone) = (candidates.is_general, self.run.timezone);
        let mut positions: Vec<u32> = Vec::new();
        for item in self.probes(candidates)? {
            let (domain, probe) = keys.domain_for(&item, is_general)?;
            if domain != Domain::Number && candidates.comparison != Comparison::Equal {
                return None;
            }
            if indexes.iter().all(|(known, _)| *known != domain) {
                let entry =
                    |(key, position): &(Atomic, u32)| Some((domain.code(key, is_general, timezone)?, *position));
                let entries: Option<Vec<_>> = keys.values.iter().map(entry).collect();
                indexes.push((domain, entries.map(|entries| Index(entries.into_iter().sorted_unstable().collect()))));
            }
            let index = indexes.iter().find(|(known, _)| *known == domain)?.1.as_ref()?;
            let matching = index.matching(candidates.comparison, domain.code(&probe, is_general, timezone)?);
            positions.extend(index.0[matching].iter().map(|&(_, position)| position));
        }
        positions.sort_unstable();
        positions.dedup();
        Some(positions.into_iter().filter_map(|position| items.get(position as usize)).collect())
    }

    fn keys(&mut self, candidates: &Candidates, items: &Sequence) -> Option<Keys> {
        let mut values = Vec::with_capacity(items.len());
        for (position, item) in (0..).zip(items) {
            let evaluate = |this: &mut Self| this.operand_of_join(&candidates.key, candidates.is_general);
            let key = match candidates.slot {
                Some(slot) => {
                    self.set(slot, item);
                    evaluate(self)
                }
                None => self.refocusing(|this| {
                    this.focus = Some(Focus { item, position: 1, size: 1 });
                    evaluate(this)
                }),
            };
            let keep = |key| {
                values.push((key, position));
                Ok(())
            };
            key?.try_each_atomic(keep).ok()?;
        }
        let all = |holds: fn(&Atomic) -> bool| values.iter().all(|(key, _)| holds(key));
        Some(Keys {
            are_numbers: all(Atomic::is_numeric),
            are_untyped: all(|key| matches!(key, Atomic::Untyped(_))),
            values,
        })
    }
}
