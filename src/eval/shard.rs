//! A loop of which this run takes only its shard's turns.

use super::{Evaluator, Numbering};
use crate::error::Result;
use crate::model::Sequence;
use crate::plan::Shard;

impl Evaluator<'_> {
    /// Runs a shard's turns of a loop. The blank nodes and trees that they make get numbers that no other shard uses,
    /// and the numbering outside the loop stays the same in all shards.
    pub(super) fn in_shard<T>(&mut self, shard: Option<Shard>, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let Some(shard) = shard else { return work(self) };
        self.with_numbering(self.shard_numbering.unwrap_or(Numbering::new(shard.first_number())), |this| {
            let outcome = work(this);
            this.shard_numbering = Some(this.numbering);
            outcome
        })
    }
}

/// The items that are a shard's, and how many items come before them.
#[inline]
pub fn own_slice(items: Sequence, shard: Option<Shard>) -> (Sequence, usize) {
    let Some(shard) = shard else { return (items, 0) };
    let range = shard.range(items.len());
    (items.slice(range.clone()), range.start)
}

/// Every shard reads this many batches of a stream and takes a slice of each, so that a small input is spread evenly too.
const BATCHES_IN_COMMON: usize = 32;

/// Divides a stream among the shards: by files if there are enough files, and otherwise by batches.
pub struct Partitioner {
    /// Nothing if there are no shards, or once the files have been divided.
    pub shard: Option<Shard>,
    /// Whether the loop numbers its records, so that every shard must read all batches to count them.
    pub counts_all: bool,
}

impl Partitioner {
    pub fn own_files<T>(&mut self, files: Vec<T>) -> Vec<T> {
        let Some(shard) = self.shard.take_if(|shard| !self.counts_all && files.len() >= shard.count()) else {
            return files;
        };
        files.into_iter().enumerate().filter(|(number, _)| shard.has_turn(*number)).map(|(_, file)| file).collect()
    }

    /// Whether this run must parse the batch with this number.
    pub fn reads(&self, batch: usize) -> bool {
        self.slice_of(batch).is_some() || self.shard.is_none_or(|shard| shard.has_turn(batch))
    }

    /// If all shards read a batch, the shard whose slice of its records this run takes.
    pub fn slice_of(&self, batch: usize) -> Option<Shard> {
        let is_common = self.counts_all || batch < BATCHES_IN_COMMON;
        if is_common { self.shard.map(|shard| shard.rotated(batch)) } else { None }
    }
}
