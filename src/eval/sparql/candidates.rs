//! Finds the terms that an equality in a filter could accept, so that a scan becomes a few probes.

use std::sync::Arc;

use oxrdf::{Term, TermRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::machine::{Emit, Flow, Ids, Machine, Stop, bind};
use super::value::ExpressionTerm;
use crate::model::atomic::{Atomic, Timezone};
use crate::plan::sparql::program::{ComputedCandidates, Equivalence, Expression, Slot};
use crate::sources::rdf::{Id, LocalDataset, UNBOUND};

/// The terms of a triple pattern, by what an expression makes of each.
pub struct ComputedIndex {
    by_term: FxHashMap<Term, Ids>,
    by_value: ValueIndex,
}

impl Machine<'_> {
    pub fn computed_candidates(&self, join: &ComputedCandidates, row: &mut [Id], emit: &mut Emit) -> Flow {
        if row[join.slot] != UNBOUND {
            return emit(row);
        }
        let Some(key) = self.value(&join.key, row)? else { return Ok(()) };
        let index = self.computed_index(join)?;
        let mut ids: Ids = key.atomic().iter().flat_map(|value| index.by_value.near(value)).collect();
        ids.extend(index.by_term.get(&key.into_term()).into_iter().flatten().copied());
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().try_for_each(|id| bind([(join.slot, id)], row, &mut *emit))
    }

    fn computed_index(&self, join: &ComputedCandidates) -> Result<Arc<ComputedIndex>, Stop> {
        let place = (join.number, self.graph_name);
        if let Some(known) = self.session.computed_indexes.borrow().get(&place) {
            return Ok(Arc::clone(known));
        }
        let (mut seen, mut by_term, mut values) = (FxHashSet::default(), FxHashMap::<_, Ids>::default(), Vec::new());
        self.match_steps(&mut [&join.domain], &mut self.session.empty_row.clone(), &mut |row| {
            let id = row[join.slot];
            if seen.insert(id)
                && let Some(computed) = self.value(&join.computed, row)?
            {
                values.extend(computed.atomic().map(|value| (value, id)));
                by_term.entry(computed.into_term()).or_default().push(id);
            }
            Ok(())
        })?;
        let index = Arc::new(ComputedIndex { by_term, by_value: ValueIndex::of(values) });
        self.session.computed_indexes.borrow_mut().insert(place, Arc::clone(&index));
        Ok(index)
    }

    /// Binds a slot to each term of the dataset that may be equivalent to the key. The filter that asked for the
    /// equivalence still tests each term.
    pub fn candidates(
        &self,
        slot: Slot,
        key: &Expression,
        equivalence: Equivalence,
        row: &mut [Id],
        emit: &mut Emit,
    ) -> Flow {
        if row[slot] != UNBOUND {
            return emit(row);
        }
        let Some(key) = self.value(key, row)? else { return Ok(()) };
        let dataset = &self.session.dataset;
        let mut ids: Ids = match (equivalence, key.atomic()) {
            (Equivalence::Text, _) => {
                key.simple_string().into_iter().flat_map(|text| dataset.with_text(text)).collect()
            }
            (Equivalence::Value, Some(value)) => {
                self.session.values.get_or_init(|| ValueIndex::new(dataset)).near(&value).collect()
            }
            _ => dataset.find(key.into_term().as_ref().into()).into_iter().collect(),
        };
        ids.sort_unstable();
        ids.into_iter().try_for_each(|id| bind([(slot, id)], row, &mut *emit))
    }
}

/// Numbers, dates and other typed values, sorted by a double that equal values share.
pub struct ValueIndex {
    /// Floats are kept apart, since a value is rounded to a float when it is compared with a float.
    floats: Vec<(f64, Id)>,
    others: Vec<(f64, Id)>,
}

impl ValueIndex {
    fn new(dataset: &LocalDataset) -> Self {
        let value = |id| ExpressionTerm::Borrowed(dataset.term(id).filter(TermRef::is_literal)?).atomic();
        Self::of(dataset.ids().filter_map(|id| Some((value(id)?, id))))
    }

    fn of(values: impl IntoIterator<Item = (Atomic, Id)>) -> Self {
        let mut index = Self { floats: Vec::new(), others: Vec::new() };
        for (value, id) in values.into_iter().filter(|(value, _)| !value.is_nan()) {
            let entries = if let Atomic::Float(_) = value { &mut index.floats } else { &mut index.others };
            entries.push((magnitude(&value), id));
        }
        for entries in [&mut index.floats, &mut index.others] {
            entries.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
        index
    }

    /// At least the terms that are equal to `value`.
    fn near(&self, value: &Atomic) -> impl Iterator<Item = Id> {
        let exact = magnitude(value);
        let rounded = (f64::from((exact as f32).next_down()), f64::from((exact as f32).next_up()));
        let among_others = if matches!(value, Atomic::Float(_)) { rounded } else { (exact, exact) };
        [(&self.floats, rounded), (&self.others, among_others)].into_iter().flat_map(|(entries, (least, most))| {
            let rest = &entries[entries.partition_point(|entry| entry.0 < least)..];
            rest.iter().take_while(move |entry| entry.0 <= most).map(|entry| entry.1)
        })
    }
}

fn magnitude(value: &Atomic) -> f64 {
    match value {
        Atomic::Boolean(value) => f64::from(*value),
        Atomic::DateTime(value, _) => value.instant(Timezone::UTC) as f64,
        Atomic::Duration(value, _) => value.months() as f64 + value.nanoseconds() as f64,
        number => number.to_f64().unwrap_or(0.0),
    }
}
