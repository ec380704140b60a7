//! A set of encoded triples, sorted three ways so that any pattern is one range.

use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::dictionary::{Id, UNBOUND};

/// Subject, predicate and object.
pub type Triple = [Id; 3];

/// Rows in order, which are triples rotated so that another position comes first.
struct Index {
    rows: Vec<[Id; 3]>,
    /// Where the rows of each first term start. Empty if the graph uses few of the dictionary's terms.
    starts: Vec<u32>,
}

impl Index {
    fn new(mut rows: Vec<[Id; 3]>) -> Self {
        let terms = rows.iter().map(|row| row[0] as usize + 1).max().unwrap_or(0);
        if terms > rows.len() * 4 || u32::try_from(rows.len()).is_err() {
            rows.sort_unstable();
            rows.dedup();
            return Self { rows, starts: Vec::new() };
        }
        // A counting sort on the first term leaves only short runs to compare.
        let mut next = run_starts(&rows, terms);
        let mut sorted = vec![[UNBOUND; 3]; rows.len()];
        for row in rows {
            let place = &mut next[row[0] as usize];
            sorted[*place as usize] = row;
            *place += 1;
        }
        for run in sorted.chunk_by_mut(|a, b| a[0] == b[0]) {
            run.sort_unstable_by_key(rest_of);
        }
        sorted.dedup();
        Self { starts: run_starts(&sorted, terms), rows: sorted }
    }

    /// The rows that start with the bound terms of `key`.
    #[inline]
    fn range(&self, key: [Id; 3]) -> &[[Id; 3]] {
        let rows = match key[0] as usize {
            0 => return &self.rows,
            _ if self.starts.is_empty() => equal_range(&self.rows, |row| row[0], key[0]),
            first => match self.starts.get(first..).unwrap_or_default() {
                [start, end, ..] => &self.rows[*start as usize..*end as usize],
                _ => &[],
            },
        };
        match key {
            [_, UNBOUND, _] => rows,
            [_, second, UNBOUND] => equal_range(rows, |row| row[1], second),
            _ => equal_range(rows, rest_of, rest_of(&key)),
        }
    }
}

fn rest_of(row: &[Id; 3]) -> u64 {
    u64::from(row[1]) << 32 | u64::from(row[2])
}

fn run_starts(rows: &[[Id; 3]], terms: usize) -> Vec<u32> {
    let mut starts = vec![0; terms + 1];
    for row in rows {
        starts[row[0] as usize + 1] += 1;
    }
    for term in 0..terms {
        starts[term + 1] += starts[term];
    }
    starts
}

#[inline]
fn equal_range<K: Ord>(rows: &[[Id; 3]], key_of: impl Fn(&[Id; 3]) -> K, key: K) -> &[[Id; 3]] {
    let rest = &rows[rows.partition_point(|row| key_of(row) < key)..];
    &rest[..rest.partition_point(|row| key_of(row) == key)]
}

/// Which position of a triple an index is sorted by.
#[derive(Clone, Copy)]
enum Order {
    Subject,
    Predicate,
    Object,
}

impl Order {
    fn for_pattern(pattern: Triple) -> Self {
        match pattern.map(|id| id != UNBOUND) {
            [false, true, _] => Self::Predicate,
            [_, false, true] => Self::Object,
            _ => Self::Subject,
        }
    }

    #[inline]
    fn row(self, [subject, predicate, object]: Triple) -> [Id; 3] {
        match self {
            Self::Subject => [subject, predicate, object],
            Self::Predicate => [predicate, object, subject],
            Self::Object => [object, subject, predicate],
        }
    }

    #[inline]
    fn triple(self, row: [Id; 3]) -> Triple {
        match self {
            Self::Subject => row,
            Self::Predicate => Self::Object.row(row),
            Self::Object => Self::Predicate.row(row),
        }
    }
}

/// The orders other than by subject are built when a query first needs them.
pub struct Graph {
    by_subject: Index,
    by_predicate: OnceLock<Index>,
    by_object: OnceLock<Index>,
}

impl Graph {
    pub fn new(triples: Vec<Triple>) -> Self {
        Self { by_subject: Index::new(triples), by_predicate: OnceLock::new(), by_object: OnceLock::new() }
    }

    pub fn triples(&self) -> &[Triple] {
        &self.by_subject.rows
    }

    /// Builds every order now.
    pub fn build_indexes(&self) {
        self.index(Order::Predicate);
        self.index(Order::Object);
    }

    #[inline]
    fn index(&self, order: Order) -> &Index {
        let build = || Index::new(self.triples().iter().map(|triple| order.row(*triple)).collect());
        match order {
            Order::Subject => &self.by_subject,
            Order::Predicate => self.by_predicate.get_or_init(build),
            Order::Object => self.by_object.get_or_init(build),
        }
    }
}

/// A graph of a dataset: at most a graph of its largest source, and what the other sources add to that.
#[derive(Clone, Default)]
pub struct MergedGraph {
    layers: SmallVec<[Arc<Graph>; 2]>,
}

impl From<Vec<Triple>> for MergedGraph {
    fn from(triples: Vec<Triple>) -> Self {
        Self::new(None, triples)
    }
}

impl MergedGraph {
    pub fn triples(&self) -> impl Iterator<Item = Triple> {
        self.matching([UNBOUND; 3]).triples()
    }

    pub(super) fn flattened(&self) -> Arc<Graph> {
        match &self.layers[..] {
            [only] => Arc::clone(only),
            _ => Arc::new(Graph::new(self.triples().collect())),
        }
    }

    pub(super) fn new(base: Option<Arc<Graph>>, mut additions: Vec<Triple>) -> Self {
        let mut merged = Self { layers: base.into_iter().collect() };
        additions.retain(|triple| merged.matching(*triple).count() == 0);
        if !additions.is_empty() {
            merged.layers.push(Arc::new(Graph::new(additions)));
        }
        merged
    }

    /// Adds triples, and gives those that are new. The second layer is sorted again each time, and joins the first
    /// once that costs less than going on so.
    pub fn extend(&mut self, mut triples: Vec<Triple>) -> Self {
        triples.retain(|triple| self.matching(*triple).count() == 0);
        if triples.is_empty() {
            return Self::default();
        }
        let new = Arc::new(Graph::new(triples));
        let mut last = Arc::clone(&new);
        let is_outgrown = |first: &Graph, second: &Graph| second.triples().len() / 4 > first.triples().len().isqrt();
        while let Some(layer) = self.layers.last().filter(|layer| self.layers.len() > 1 || is_outgrown(layer, &last)) {
            last = Arc::new(Graph::new([layer.triples(), last.triples()].concat()));
            self.layers.pop();
        }
        self.layers.push(last);
        Self { layers: [new].into_iter().collect() }
    }

    /// Brings into the cache the triples about each subject, so that the waits for memory overlap.
    #[inline]
    pub fn warm_up(&self, subjects: impl Iterator<Item = Id>) {
        let Some(Index { rows, starts }) = self.layers.first().map(|graph| &graph.by_subject) else { return };
        let word = |row: Option<&u32>, after| {
            row.and_then(|row| rows.get((*row as usize).wrapping_sub(after))).map_or(0, |row| row[0])
        };
        let edges = |id: Id| word(starts.get(id as usize), 0) ^ word(starts.get(id as usize + 1), 1);
        std::hint::black_box(subjects.fold(0, |sum, id| sum ^ edges(id)));
    }

    /// The triples that agree with the bound positions of `pattern`.
    #[inline]
    pub fn matching(&self, pattern: Triple) -> Matches<'_> {
        let order = Order::for_pattern(pattern);
        let rows =
            |layer: usize| self.layers.get(layer).map_or(&[][..], |graph| graph.index(order).range(order.row(pattern)));
        Matches { order, rows: [rows(0), rows(1)] }
    }
}

#[derive(Clone, Copy)]
pub struct Matches<'a> {
    order: Order,
    rows: [&'a [[Id; 3]]; 2],
}

impl Matches<'_> {
    /// In pieces of at most this length.
    #[inline]
    pub fn chunks(self, length: usize) -> impl Iterator<Item = Self> {
        let chunks = self.rows.into_iter().flat_map(move |rows| rows.chunks(length));
        chunks.map(move |rows| Self { rows: [rows, &[]], ..self })
    }

    pub fn count(self) -> usize {
        self.rows[0].len() + self.rows[1].len()
    }

    #[inline]
    pub fn triples(self) -> impl Iterator<Item = Triple> {
        self.rows[0].iter().chain(self.rows[1]).map(move |row| self.order.triple(*row))
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::*;

    #[test]
    fn every_pattern_finds_what_a_scan_finds() {
        // The large step makes the graph too sparse for a table of starts.
        for step in [1, 1000] {
            let mut random = fastrand::Rng::with_seed(1);
            let triples: Vec<Triple> = (0..120).map(|_| [(); 3].map(|()| random.u32(1..6) * step)).collect();
            let graph = MergedGraph::new(Some(Arc::new(Graph::new(triples[..70].into()))), triples[70..].into());
            for pattern in iproduct!(0..8, 0..8, 0..8).map(|(s, p, o)| [s * step, p * step, o * step]) {
                let agrees = |triple: &Triple| (0..3).all(|at| pattern[at] == UNBOUND || pattern[at] == triple[at]);
                let expected = triples.iter().copied().filter(agrees).sorted().dedup().collect_vec();
                assert_eq!(graph.matching(pattern).triples().sorted().collect_vec(), expected, "{pattern:?}");
            }
        }
    }
}
