//! A node that is only looked at, and so counts no reference to its tree.

use super::{Axis, Entry, Node, NodeKind, TreeHandle};
use crate::model::types::{NameTest, NodeTest};
use crate::model::{QName, namespace};

#[derive(Clone, Copy)]
pub struct NodeRef<'t> {
    tree: &'t TreeHandle,
    index: u32,
}

impl Node {
    #[inline]
    pub fn borrowed(&self) -> NodeRef<'_> {
        NodeRef { tree: &self.tree, index: self.index }
    }
}

impl<'t> NodeRef<'t> {
    #[inline]
    pub fn to_node(self) -> Node {
        Node { tree: self.tree.clone(), index: self.index }
    }

    #[inline]
    pub fn string_value(self) -> &'t str {
        self.tree.value(self.index)
    }

    /// The language tag that an element gives its text.
    #[inline]
    pub fn own_language(self) -> Option<&'t str> {
        // The name `xml:lang` is in a namespace.
        if !self.tree.has_namespaces {
            return None;
        }
        self.tree.attribute(self.index, namespace::XML, "lang").filter(|tag| !tag.is_empty())
    }

    /// Its child element or its attribute of a name, if it has exactly one.
    #[inline]
    pub fn only(self, kind: NodeKind, name: &QName) -> Option<Self> {
        let axis = if kind == NodeKind::Attribute { Axis::Attribute } else { Axis::Child };
        let mut found = self.named(axis, kind, name);
        let first = found.next()?;
        (kind == NodeKind::Attribute || found.next().is_none()).then_some(first)
    }

    /// What [`Node::select`] gives, if the step is one of the commonest, for which there is a tight loop.
    #[inline]
    pub fn select_named(self, axis: Axis, test: &NodeTest) -> Option<impl Iterator<Item = Self> + use<'t>> {
        match (axis, test) {
            (Axis::Child | Axis::Descendant, NodeTest::Named(kind @ NodeKind::Element, NameTest::Exact(name)))
            | (Axis::Attribute, NodeTest::Named(kind @ NodeKind::Attribute, NameTest::Exact(name))) => {
                Some(self.named(axis, *kind, name))
            }
            _ => None,
        }
    }

    #[inline]
    fn named(self, axis: Axis, kind: NodeKind, name: &QName) -> impl Iterator<Item = Self> + use<'t> {
        let (tree, wanted) = (self.tree, name.fingerprint());
        let fingerprints = &tree.fingerprints[..];
        let is_wanted =
            move |entry: &Entry| entry.kind == kind && fingerprints.get(entry.name as usize) == Some(&wanted);
        let (mut next, end) = (self.index + 1, tree.entry(self.index).end);
        let entries = &tree.entries[..end as usize];
        std::iter::from_fn(move || {
            while let Some(entry) = entries.get(next as usize) {
                let index = next;
                next = match axis {
                    Axis::Child => entry.end,
                    Axis::Attribute if !entry.kind.is_attached() => end,
                    _ => index + 1,
                };
                if is_wanted(entry) {
                    return Some(Self { tree, index });
                }
            }
            None
        })
    }
}
