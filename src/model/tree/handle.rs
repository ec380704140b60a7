//! How nodes hold their tree.
//!
//! Each step to a node counts a reference. If the threads that work on one document counted in one place, they would
//! spend a third of their time waiting for it. So nodes count references to a handle, of which a tree can have several.

use std::ops::Deref;
use std::sync::{Arc, Weak};

use super::{Node, Tree};

#[derive(Clone)]
#[expect(clippy::redundant_allocation, reason = "the second counter is the purpose")]
pub(super) struct TreeHandle(Arc<Arc<Tree>>);

impl TreeHandle {
    pub fn new(tree: impl Into<Arc<Tree>>) -> Self {
        Self(Arc::new(tree.into()))
    }

    /// The same for all handles of a tree.
    #[inline]
    pub fn address(&self) -> usize {
        Arc::as_ptr(&*self.0).addr()
    }

    pub fn downgrade(&self) -> Weak<Tree> {
        Arc::downgrade(&*self.0)
    }

    /// The tree, if nothing else holds it.
    pub fn get_mut(&mut self) -> Option<&mut Tree> {
        Arc::get_mut(Arc::get_mut(&mut self.0)?)
    }
}

impl Deref for TreeHandle {
    type Target = Tree;

    #[inline]
    fn deref(&self) -> &Tree {
        &self.0
    }
}

/// Gives nodes a handle that no other thread has. It serves the tree of the first node that it meets.
#[derive(Default)]
pub struct OwnHandle(Option<TreeHandle>);

impl OwnHandle {
    /// The same node.
    pub fn adopt(&mut self, node: &Node) -> Node {
        let own = self.0.get_or_insert_with(|| TreeHandle::new(Arc::clone(&*node.tree.0)));
        let tree = if own.address() == node.tree.address() { &*own } else { &node.tree };
        Node { tree: tree.clone(), index: node.index }
    }
}
