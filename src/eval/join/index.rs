//! The index of a join in memory: twelve bytes for each key, and one more for finding it in a single step.

use std::ops::Range;
use std::sync::OnceLock;

use crate::model::Sequence;
use crate::model::atomic::Comparison;
use crate::threads;

/// How many entries a place in the directory leads to, on average.
const BUCKET: usize = 4;
/// A search with so many results gives a slice of a sequence, rather than copy them.
const MANY_RESULTS: usize = 32;

/// The two halves of a key's code, and the position of its item.
pub type Entry = [u32; 3];

pub fn entry(code: u64, position: usize) -> Entry {
    [(code >> u32::BITS) as u32, code as u32, position as u32]
}

pub struct Index {
    /// Sorted.
    entries: Vec<Entry>,
    /// For each of some equal ranges of the codes, the index of the first entry that is not below it.
    directory: Vec<usize>,
    /// The items in the order of the entries.
    ordered: OnceLock<Sequence>,
}

impl Index {
    pub fn new(mut entries: Vec<Entry>, threads: usize) -> Self {
        threads::sort(threads, &mut entries);
        entries.dedup();
        let buckets = entries.len() / BUCKET + 1;
        let mut directory = Vec::with_capacity(buckets + 1);
        for (index, entry) in entries.iter().enumerate() {
            directory.resize(bucket_of(entry, buckets) + 1, index);
        }
        directory.resize(buckets + 1, entries.len());
        Self { entries, directory, ordered: OnceLock::new() }
    }

    /// The entries whose key may compare so with a value of this code. Codes can tie where values do not.
    pub fn matching(&self, comparison: Comparison, code: u64) -> Range<usize> {
        let [high, low, _] = entry(code, 0);
        let bucket = bucket_of(&[high, low, 0], self.directory.len() - 1);
        let (start, end) = (self.directory[bucket], self.directory[bucket + 1]);
        let below = start + self.entries[start..end].partition_point(|entry| (entry[0], entry[1]) < (high, low));
        let through = below + self.entries[below..end].partition_point(|entry| (entry[0], entry[1]) == (high, low));
        match comparison {
            Comparison::Equal => below..through,
            Comparison::Less | Comparison::LessOrEqual => 0..through,
            Comparison::Greater | Comparison::GreaterOrEqual => below..self.entries.len(),
            Comparison::NotEqual => 0..self.entries.len(),
        }
    }

    pub fn positions_in(&self, entries: Range<usize>) -> impl Iterator<Item = u32> {
        self.entries[entries].iter().map(|entry| entry[2])
    }

    /// The items of entries that have one code, which are in the order of their positions.
    pub fn items_in(&self, entries: Range<usize>, items: &Sequence) -> Sequence {
        let fetch = |entries| self.positions_in(entries).filter_map(|position| items.get(position as usize)).collect();
        if entries.len() < MANY_RESULTS {
            return fetch(entries);
        }
        self.ordered.get_or_init(|| fetch(0..self.entries.len())).slice(entries)
    }
}

fn bucket_of(entry: &Entry, buckets: usize) -> usize {
    ((u64::from(entry[0]) * buckets as u64) >> u32::BITS) as usize
}
