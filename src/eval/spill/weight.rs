//! Estimates the memory that tuples hold, and that writing them to disk would free.

use crate::model::{Atomic, Item, Sequence, Text, term};

/// How many members of a sequence, an array or a map stand for all of them, and how deep they are followed.
const SAMPLE: usize = 16;
const DEPTH: usize = 4;
/// What an allocation takes besides its content.
const OVERHEAD: usize = 24;

#[derive(Default)]
pub struct Scales {
    /// The records of a batch come together, and their tree is counted once.
    last_trees: [usize; 4],
    /// A value that all tuples have is counted once too.
    last_tuple: Vec<Sequence>,
}

impl Scales {
    pub fn weigh(&mut self, tuple: &[Sequence]) -> usize {
        let mut weight = size_of_val(tuple);
        for (column, value) in tuple.iter().enumerate() {
            let content = self.content(value, 0);
            weight += if content < 1024 || self.is_new(column, value) { content } else { 0 };
        }
        weight
    }

    #[cold]
    fn is_new(&mut self, column: usize, value: &Sequence) -> bool {
        if value.as_single().is_some_and(|item| item.as_node().is_some()) {
            return true;
        }
        self.last_tuple.resize(self.last_tuple.len().max(column + 1), Sequence::EMPTY);
        !std::mem::replace(&mut self.last_tuple[column], value.clone()).is_same(value)
    }

    #[inline]
    fn content(&mut self, value: &Sequence, depth: usize) -> usize {
        match value.as_slice().unwrap_or_default() {
            [] => 0,
            [item] => self.item(item, depth),
            items => {
                OVERHEAD + size_of_val(items) + estimate(items.len(), items.iter().map(|item| self.item(item, depth)))
            }
        }
    }

    #[inline]
    fn item(&mut self, item: &Item, depth: usize) -> usize {
        match item {
            Item::Atomic(Atomic::Untyped(text) | Atomic::String(text, _) | Atomic::AnyUri(text)) => {
                if text.len() > Text::INLINE_LIMIT { OVERHEAD + text.len() } else { 0 }
            }
            Item::Atomic(_) | Item::Function(_) | Item::Handle(_) => 0,
            other => self.compound(other, depth + 1),
        }
    }

    fn compound(&mut self, item: &Item, depth: usize) -> usize {
        match item {
            Item::Term(value) => 6 * OVERHEAD + term::string_value(value).len(),
            Item::Quad(quad) => 16 * OVERHEAD + term::string_value(&quad.object).len(),
            Item::Node(node) if !self.last_trees.contains(&node.address_of_tree()) => {
                self.last_trees.rotate_right(1);
                self.last_trees[0] = node.address_of_tree();
                node.weight_of_tree().unwrap_or(0)
            }
            Item::Map(map) if depth <= DEPTH => match map.packed_texts() {
                Some(texts) => 4 * OVERHEAD + texts.as_str().len(),
                // Only a large map has kinds, and to list its entries would take long.
                None if map.kinds().is_some() => 8 * OVERHEAD * map.len(),
                None => {
                    4 * OVERHEAD
                        + map.iter().map(|(_, value)| 3 * OVERHEAD + self.content(&value, depth)).sum::<usize>()
                }
            },
            Item::Array(array) if depth <= DEPTH => {
                let members = (0..array.len()).filter_map(|index| array.get(index));
                5 * OVERHEAD + estimate(array.len(), members.map(|member| OVERHEAD + self.content(member, depth)))
            }
            _ => 0,
        }
    }
}

fn estimate(count: usize, weights: impl Iterator<Item = usize>) -> usize {
    weights.take(SAMPLE).sum::<usize>().saturating_mul(count) / count.clamp(1, SAMPLE)
}
