//! The numbers of constructed trees and of fresh blank nodes.
//!
//! They are counted within scopes. Each global variable and each batch has a scope of its own, so that no number depends
//! on which thread gets there first. The scopes of the variables come first, then that of the main body, and then those
//! of its batches. Trees are in document order by their numbers, which is the order in which one thread would make them.

use super::Evaluator;
use crate::model::Origin;

/// A scope has room for this many bits of trees.
const TREE_BITS: u32 = 40;

#[derive(Clone, Copy)]
pub struct Numbering {
    pub scope: u64,
    trees: u64,
    blank_nodes: u64,
}

impl Numbering {
    pub fn new(scope: u64) -> Self {
        Self { scope, trees: 0, blank_nodes: 0 }
    }
}

impl Evaluator<'_> {
    /// Works with other numbers, and then goes on with those from before.
    pub(super) fn with_numbering<T>(&mut self, numbering: Numbering, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.numbering, numbering);
        let outcome = work(self);
        self.numbering = outer;
        outcome
    }

    pub(super) fn next_origin(&mut self) -> Origin {
        self.numbering.trees += 1;
        let number = (u128::from(self.numbering.scope) << TREE_BITS) + u128::from(self.numbering.trees);
        Origin { number, ..Origin::default() }
    }

    /// Appends the label of a new blank node.
    pub(super) fn push_fresh_label(&mut self, label: &mut String) {
        let mut digits = itoa::Buffer::new();
        self.numbering.blank_nodes += 1;
        label.push_str(&self.run.sources.rdf.blank_node_prefix);
        match self.numbering.scope.checked_sub(self.run.globals.len() as u64) {
            Some(0) => label.push('b'),
            Some(batch) => label.extend(["b", digits.format(batch), "_"]),
            None => label.extend(["g", digits.format(self.numbering.scope), "_"]),
        }
        label.push_str(digits.format(self.numbering.blank_nodes));
    }
}
