//! GROUP BY and aggregates.

use indexmap::IndexMap;
use oxrdf::Literal;
use rustc_hash::{FxBuildHasher, FxHashSet};
use spargebra::algebra::AggregateFunction;

use super::machine::{Emit, Flow, Ids, Machine, Row};
use super::value::{ExpressionTerm, SortKey};
use crate::error::Result;
use crate::model::atomic::{Arithmetic, Atomic, Timezone, arithmetic};
use crate::plan::sparql::program::{Aggregate, Aggregated, Group};
use crate::sources::rdf::{Id, UNBOUND};

enum Accumulator<'a> {
    Count(usize),
    /// With the number of addends.
    Sum(Atomic, usize),
    /// The value that MIN, MAX or SAMPLE would give so far.
    Chosen(Option<(SortKey<'a>, ExpressionTerm<'a>)>),
    Text(Option<String>),
    /// One value that does not fit spoils a sum or a concatenation.
    Failed,
}

impl<'a> Accumulator<'a> {
    fn new(aggregate: &Aggregate) -> Self {
        match aggregate.function {
            AggregateFunction::Count => Self::Count(0),
            AggregateFunction::Sum | AggregateFunction::Avg => Self::Sum(0_i64.into(), 0),
            AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::Sample => Self::Chosen(None),
            AggregateFunction::GroupConcat { .. } => Self::Text(None),
            AggregateFunction::Custom(_) => Self::Failed,
        }
    }

    /// Returns nothing if the value spoils the aggregate.
    fn add(&mut self, function: &AggregateFunction, value: Option<ExpressionTerm<'a>>) -> Option<()> {
        match (self, value) {
            (Self::Count(count), value) => *count += usize::from(value.is_some()),
            (Self::Sum(sum, count), value) => {
                *sum = arithmetic(Arithmetic::Add, sum, &value?.number()?, Timezone::UTC).ok()?;
                *count += 1;
            }
            (Self::Chosen(chosen), Some(value)) => {
                let key = SortKey::new(Some(value.clone()));
                let is_better = chosen.as_ref().is_none_or(|(best, _)| match function {
                    AggregateFunction::Min => key < *best,
                    AggregateFunction::Max => key > *best,
                    _ => false,
                });
                if is_better {
                    *chosen = Some((key, value));
                }
            }
            (Self::Text(text), value) => {
                if let (Some(text), AggregateFunction::GroupConcat { separator }) = (&mut *text, function) {
                    text.push_str(separator.as_deref().unwrap_or(" "));
                }
                text.get_or_insert_default().push_str(&value?.into_text()?);
            }
            (Self::Chosen(_), None) | (Self::Failed, _) => {}
        }
        Some(())
    }

    fn finish(self, function: &AggregateFunction) -> Option<ExpressionTerm<'a>> {
        match self {
            Self::Count(count) => Some(ExpressionTerm::Computed(count.into())),
            Self::Sum(sum, count @ 1..) if *function == AggregateFunction::Avg => {
                arithmetic(Arithmetic::Divide, &sum, &count.into(), Timezone::UTC).ok().map(ExpressionTerm::Computed)
            }
            Self::Sum(sum, _) => Some(ExpressionTerm::Computed(sum)),
            Self::Chosen(chosen) => chosen.map(|(_, value)| value),
            Self::Text(text) => Some(ExpressionTerm::Owned(Literal::from(text.unwrap_or_default()).into())),
            Self::Failed => None,
        }
    }
}

struct GroupState<'a> {
    /// The outer variables as the group's first solution had them.
    outer: Ids,
    accumulators: Vec<Accumulator<'a>>,
}

impl<'a> Machine<'a> {
    pub fn group(&self, group: &Group, row: &mut [Id], emit: &mut Emit) -> Flow {
        let outer = self.session.program.outer.len();
        let start = |row: &[Id]| GroupState {
            outer: Ids::from_slice(&row[..outer]),
            accumulators: group.aggregates.iter().map(Accumulator::new).collect(),
        };
        let mut groups = IndexMap::<Ids, GroupState, FxBuildHasher>::default();
        let mut seen = FxHashSet::default();
        self.run(&group.pattern, row, &mut |row| {
            let entry = groups.entry(group.keys.iter().map(|slot| row[*slot]).collect());
            let group_number = entry.index();
            let accumulators = &mut entry.or_insert_with(|| start(row)).accumulators;
            for (aggregate, accumulator) in group.aggregates.iter().zip(accumulators) {
                self.accumulate(aggregate, accumulator, row, |ids| seen.insert((group_number, aggregate.result, ids)))?;
            }
            Ok(())
        })?;
        if groups.is_empty() && group.keys.is_empty() {
            groups.insert(Ids::new(), start(row));
        }
        for (keys, state) in groups {
            let mut result = Row::from_slice(row);
            result[..outer].copy_from_slice(&state.outer);
            for (slot, id) in group.keys.iter().zip(keys) {
                result[*slot] = id;
            }
            for (aggregate, accumulator) in group.aggregates.iter().zip(state.accumulators) {
                let value = accumulator.finish(&aggregate.function);
                result[aggregate.result] = value.map_or(Ok(UNBOUND), |value| self.session.id_of_value(value))?;
            }
            emit(&mut result)?;
        }
        Ok(())
    }

    /// Adds a row to an aggregate. Under DISTINCT, `is_new` tells whether these values are new to the group.
    fn accumulate<'e>(
        &self,
        aggregate: &'e Aggregate,
        accumulator: &mut Accumulator<'e>,
        row: &[Id],
        is_new: impl FnOnce(Ids) -> bool,
    ) -> Result<()>
    where
        'a: 'e,
    {
        let value = match &aggregate.argument {
            Aggregated::Solutions(slots) => {
                let counts = !aggregate.distinct || is_new(slots.iter().map(|slot| row[*slot]).collect());
                counts.then_some(true.into())
            }
            Aggregated::Values(expression) if aggregate.distinct => match self.id(expression, row)? {
                id if is_new(Ids::from_slice(&[id])) => self.session.value(id),
                _ => return Ok(()),
            },
            Aggregated::Values(expression) => self.value(expression, row)?,
        };
        if accumulator.add(&aggregate.function, value).is_none() {
            *accumulator = Accumulator::Failed;
        }
        Ok(())
    }
}
