//! A set of indices into a sequence, held as ranges, so that a long run of them costs no more than one.

use std::ops::Range;

use itertools::Itertools;
use smallvec::SmallVec;

use crate::model::atomic::Comparison;
use crate::model::{Sequence, SequenceBuilder};

/// The ranges ascend and do not overlap, and none is empty.
#[derive(Clone, Default)]
pub struct Indices(SmallVec<[Range<usize>; 2]>);

impl From<Range<usize>> for Indices {
    #[inline]
    fn from(range: Range<usize>) -> Self {
        let mut indices = Self::default();
        indices.push(range);
        indices
    }
}

/// The ranges must ascend and must not overlap.
impl FromIterator<Range<usize>> for Indices {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        let mut indices = Self::default();
        ranges.into_iter().for_each(|range| indices.push(range));
        indices
    }
}

impl Indices {
    /// The indices of those ascending items that compare so with a value, given the range of those that equal it.
    pub fn comparing(comparison: Comparison, equal: Range<usize>) -> Self {
        match comparison {
            Comparison::Equal => equal.into(),
            Comparison::NotEqual => Self::from(equal).complement(),
            Comparison::Less => (0..equal.start).into(),
            Comparison::LessOrEqual => (0..equal.end).into(),
            Comparison::Greater => (equal.end..usize::MAX).into(),
            Comparison::GreaterOrEqual => (equal.start..usize::MAX).into(),
        }
    }

    #[inline]
    fn push(&mut self, range: Range<usize>) {
        match self.0.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.0.push(range),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    /// The index after the last.
    pub fn end(&self) -> usize {
        self.0.last().map_or(0, |last| last.end)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.0.iter().cloned().flatten()
    }

    pub fn complement(&self) -> Self {
        let edges = self.0.iter().flat_map(|range| [range.start, range.end]);
        [0].into_iter().chain(edges).chain([usize::MAX]).tuples().map(|(start, end)| start..end).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.0.iter().flat_map(|range| other.within(range.clone())).collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        self.intersection(&other.complement())
    }

    fn within(&self, bounds: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let Range { start, end } = bounds;
        let later = self.0[self.0.partition_point(|range| range.end <= start)..].iter();
        later.take_while(move |range| range.start < end).map(move |range| range.start.max(start)..range.end.min(end))
    }

    /// The indices of the same items in the reverse of a sequence of this size.
    pub fn mirrored(&self, size: usize) -> Self {
        self.0.iter().rev().map(|range| size.saturating_sub(range.end)..size.saturating_sub(range.start)).collect()
    }

    /// Those of its indices that have these ranks, counted from 0.
    pub fn at(&self, ranks: &Self) -> Self {
        let (mut found, mut before) = (Self::default(), 0);
        for range in &self.0 {
            let index = |rank: usize| range.start + (rank - before);
            ranks.within(before..before + range.len()).for_each(|part| found.push(index(part.start)..index(part.end)));
            before += range.len();
        }
        found
    }

    #[inline]
    pub fn pick_from(&self, items: &Sequence) -> Sequence {
        if let [only] = &self.0[..] {
            return items.slice(only.clone());
        }
        let mut picked = SequenceBuilder::default();
        self.0.iter().for_each(|range| picked.append(items.slice(range.clone())));
        picked.finish()
    }
}
