//! Nodes on disk. They keep their identity: a node comes back in its own tree if that is still in memory, and
//! otherwise in the one copy of its excerpt that is in memory.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::model::bytes::{Bytes, put_count, put_number};
use crate::model::{ExcerptNames, Node, WeakNode};

/// The excerpts that have been read back, by the number of the tree and the index of the excerpt's top.
type Copies = FxHashMap<(u64, u32), WeakNode>;

#[derive(Default)]
pub struct NodeCodec {
    names: ExcerptNames,
    trees_written: u64,
    /// The trees that were written and may still be in memory: by their addresses, and by their numbers.
    numbers: FxHashMap<usize, u64>,
    originals: FxHashMap<u64, WeakNode>,
    /// With the size at which to forget the dead.
    copies: Mutex<(Copies, usize)>,
    excerpt: Vec<u8>,
}

impl NodeCodec {
    /// `top` is that of an excerpt that holds the node, be it as an ancestor.
    pub fn write(&mut self, node: &Node, top: &Node, bytes: &mut Vec<u8>) {
        let number = *self.numbers.entry(node.address_of_tree()).or_insert_with(|| {
            self.trees_written += 1;
            self.originals.insert(self.trees_written, node.downgrade());
            self.trees_written
        });
        [number, top.original_index().into(), node.original_index().into()]
            .into_iter()
            .for_each(|each| put_number(bytes, each));
        self.excerpt.clear();
        top.write_excerpt(&mut self.excerpt, &mut self.names);
        put_count(bytes, self.excerpt.len());
        bytes.extend_from_slice(&self.excerpt);
    }

    pub fn read(&self, bytes: &mut Bytes<'_>) -> Option<Node> {
        let (number, top, index) = (bytes.number()?, bytes.number()? as u32, bytes.number()? as u32);
        let excerpt = Bytes(bytes.slice()?);
        if let Some(original) = self.originals.get(&number).and_then(WeakNode::upgrade) {
            return original.with_original_index(index);
        }
        let (copies, crowded) = &mut *self.copies.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(copy) = copies.get(&(number, top)).and_then(WeakNode::upgrade) {
            return copy.with_original_index(index);
        }
        if copies.len() >= *crowded {
            copies.retain(|_, copy| copy.upgrade().is_some());
            *crowded = 2 * copies.len() + 64;
        }
        let copy = Node::read_excerpt(excerpt, &self.names)?;
        copies.insert((number, top), copy.downgrade());
        copy.with_original_index(index)
    }

    /// Forgets the trees that have left memory.
    pub fn forget_dropped_trees(&mut self) {
        self.originals.retain(|_, tree| tree.upgrade().is_some());
        self.numbers.retain(|_, number| self.originals.contains_key(number));
    }
}
