//! One of several runs that share the work of a script.

use std::ops::Range;

use xxhash_rust::xxh3::Xxh3Default;

use crate::error::{Code, Result, bail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: usize,
    count: usize,
}

/// Leaves each shard 2⁴⁰ numbers of its own in 64 bits.
const MOST_SHARDS: usize = 1 << 20;

impl Shard {
    pub fn new(index: usize, count: usize) -> Result<Self> {
        if index >= count {
            bail!(Code::Shard, "there is no shard {index} of {count}; shards count from 0");
        } else if count > MOST_SHARDS {
            bail!(Code::Shard, "there can be at most {MOST_SHARDS} shards");
        }
        Ok(Self { index, count })
    }

    pub fn is_first(self) -> bool {
        self.index == 0
    }

    pub fn is_last(self) -> bool {
        self.index + 1 == self.count
    }

    pub fn count(self) -> usize {
        self.count
    }

    /// Where the shard's counters start, so that they meet neither another shard's counters nor those that start at 0.
    pub fn first_number(self) -> u64 {
        (self.index as u64 + 1) << 40
    }

    /// The consecutive indices that are this shard's, of so many things.
    pub fn range(self, length: usize) -> Range<usize> {
        let edge = |index: usize| (length as u128 * index as u128 / self.count as u128) as usize;
        edge(self.index)..edge(self.index + 1)
    }

    /// Another shard for each number, so that the ranges which come out longer do not always fall to the same shard.
    pub fn rotated(self, number: usize) -> Self {
        Self { index: (self.index + number) % self.count, ..self }
    }

    /// Whether a thing is this shard's, if things go to the shards in turn.
    pub fn has_turn(self, number: usize) -> bool {
        number % self.count == self.index
    }

    /// Whether a thing is this shard's by a hash of its content, for things that need not reach all shards in one order.
    pub fn has_content<'t>(self, texts: impl Iterator<Item = &'t str>) -> bool {
        let mut hasher = Xxh3Default::new();
        texts.flat_map(|text| [text.as_bytes(), b"\0"]).for_each(|bytes| hasher.update(bytes));
        hasher.digest() % self.count as u64 == self.index as u64
    }
}
