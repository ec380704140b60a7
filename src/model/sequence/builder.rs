//! Puts a sequence together from items and other sequences.

use super::joined::Joined;
use super::{Items, LONG, Sequence};
use crate::model::Item;

/// Collects items. It allocates only once there is a second piece, and does not copy a long piece.
#[derive(Default)]
pub struct SequenceBuilder {
    /// What comes before `items`: the only piece so far, or else all up to the last long piece.
    start: Sequence,
    items: Vec<Item>,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, item: Item) {
        if self.is_empty() {
            self.start = item.into();
        } else {
            self.spread().push(item);
        }
    }

    #[inline]
    pub fn append(&mut self, sequence: Sequence) {
        match sequence.into_single() {
            Ok(item) => self.push(item),
            Err(sequence) if sequence.is_empty() => {}
            Err(sequence) if self.is_empty() => self.start = sequence,
            Err(sequence) => self.append_several(sequence),
        }
    }

    fn append_several(&mut self, sequence: Sequence) {
        if is_kept_whole(&sequence) {
            self.spread();
            self.start = Joined::of(std::mem::take(self).finish(), sequence);
        } else {
            self.spread().extend(sequence);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.start.is_empty()
    }

    #[inline]
    fn spread(&mut self) -> &mut Vec<Item> {
        if self.items.is_empty() && !is_kept_whole(&self.start) {
            match std::mem::take(&mut self.start).into_single() {
                Ok(item) => self.items.push(item),
                Err(sequence) => self.items = sequence.into_vec(),
            }
        }
        &mut self.items
    }

    #[inline]
    pub fn finish(self) -> Sequence {
        match (self.items.is_empty(), self.start.is_empty()) {
            (true, _) => self.start,
            (false, true) => self.items.into(),
            (false, false) => Joined::of(self.start, self.items.into()),
        }
    }
}

#[inline]
fn is_kept_whole(piece: &Sequence) -> bool {
    matches!(piece.0, Items::Many { .. } | Items::Joined(_)) && piece.len() >= LONG
}
