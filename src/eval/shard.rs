//! A loop of which this run takes only its shard's turns.

use super::{Evaluator, Numbering};
use crate::error::Result;
use crate::model::Sequence;
use crate::plan::Shard;

impl Evaluator<'_> {
    /// What is made in `work` gets numbers that no other shard uses, and moves on none that the shards have in common.
    pub(super) fn in_shard<T>(&mut self, shard: Option<Shard>, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let Some(shard) = shard else { return work(self) };
        let own = self.shard_numbering.take().unwrap_or(Numbering::new(shard.first_number()));
        let common = std::mem::replace(&mut self.numbering, own);
        let outcome = work(self);
        self.shard_numbering = Some(std::mem::replace(&mut self.numbering, common));
        outcome
    }
}

/// A shard's stretch of some items, and how many come before it.
#[inline]
pub fn stretch(items: Sequence, shard: Option<Shard>) -> (Sequence, usize) {
    let Some(shard) = shard else { return (items, 0) };
    let range = shard.range(items.len());
    (items.slice(range.clone()), range.start)
}

/// So that a small input is spread evenly too, every shard reads the first parts of a stream, and takes a stretch of each.
const PARTS_IN_COMMON: usize = 32;

/// Deals out a stream: by files if there are enough of them, and else by parts.
pub struct Dealer {
    /// Nothing if all that is left to deal is this run's.
    pub shard: Option<Shard>,
    /// Whether the records are numbered, so that none can be passed over unread.
    pub counts_all: bool,
}

impl Dealer {
    pub fn own_files<T>(&mut self, files: Vec<T>) -> Vec<T> {
        let Some(shard) = self.shard.take_if(|shard| !self.counts_all && files.len() >= shard.count()) else {
            return files;
        };
        files.into_iter().enumerate().filter(|(number, _)| shard.has_turn(*number)).map(|(_, file)| file).collect()
    }

    pub fn reads(&self, part: usize) -> bool {
        self.sharing(part).is_some() || self.shard.is_none_or(|shard| shard.has_turn(part))
    }

    /// Whose stretch to take of a part that is read, unless that is all of it.
    pub fn sharing(&self, part: usize) -> Option<Shard> {
        self.shard.filter(|_| self.counts_all || part < PARTS_IN_COMMON).map(|shard| shard.rotated(part))
    }
}
