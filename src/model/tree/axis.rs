//! The axes of XPath, as walks over a tree's indices.

use std::ops::Range;

use super::{NONE, Node, NodeKind, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Axis {
    Child,
    Descendant,
    Attribute,
    Itself,
    DescendantOrSelf,
    FollowingSibling,
    Following,
    Parent,
    Ancestor,
    PrecedingSibling,
    Preceding,
    AncestorOrSelf,
}

impl Axis {
    const NAMES: [(&str, Self); 12] = [
        ("child", Self::Child),
        ("descendant", Self::Descendant),
        ("attribute", Self::Attribute),
        ("self", Self::Itself),
        ("descendant-or-self", Self::DescendantOrSelf),
        ("following-sibling", Self::FollowingSibling),
        ("following", Self::Following),
        ("parent", Self::Parent),
        ("ancestor", Self::Ancestor),
        ("preceding-sibling", Self::PrecedingSibling),
        ("preceding", Self::Preceding),
        ("ancestor-or-self", Self::AncestorOrSelf),
    ];

    pub fn from_name(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(known, _)| *known == name).map(|&(_, axis)| axis)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::NAMES.iter().map(|&(name, _)| name)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, axis)| *axis == self).map_or("", |&(name, _)| name)
    }

    pub fn is_reverse(self) -> bool {
        matches!(self, Self::Parent | Self::Ancestor | Self::PrecedingSibling | Self::Preceding | Self::AncestorOrSelf)
    }

    /// Whether it stays within the subtree it starts from.
    pub fn is_downward(self) -> bool {
        matches!(self, Self::Child | Self::Descendant | Self::Attribute | Self::Itself | Self::DescendantOrSelf)
    }

    pub fn is_sideways(self) -> bool {
        matches!(self, Self::FollowingSibling | Self::PrecedingSibling | Self::Following | Self::Preceding)
    }

    /// The axis that leads from [`Node::scope`] to all the nodes that this one chooses among.
    pub fn over_scope(self) -> Self {
        match self {
            Self::FollowingSibling | Self::PrecedingSibling => Self::Child,
            Self::Following | Self::Preceding => Self::Descendant,
            other => other,
        }
    }
}

impl Node {
    /// The node among whose children or descendants an axis runs from this one, if it does.
    pub fn scope(&self, axis: Axis) -> Option<Self> {
        match axis {
            Axis::Child | Axis::Descendant => Some(self.clone()),
            Axis::FollowingSibling | Axis::PrecedingSibling if !self.kind().is_attached() => self.parent(),
            Axis::Following | Axis::Preceding => Some(self.root()),
            _ => None,
        }
    }

    /// The indices of its subtree.
    pub fn extent(&self) -> Range<u32> {
        self.index..self.tree.entry(self.index).end
    }
}

/// The indices along an axis, nearest first.
pub(super) struct Walk<'a> {
    tree: &'a Tree,
    stride: Stride,
    next: u32,
    /// Where a forward walk stops; for a backward one, see its stride.
    bound: u32,
}

#[derive(Clone, Copy)]
enum Stride {
    /// Every index that is no attribute or namespace.
    Scan,
    /// The start whatever its kind, and then as `Scan`.
    SelfThenScan,
    Siblings,
    Attributes,
    Up,
    /// Backwards among the children of `bound`.
    SiblingsBack,
    /// Backwards from `bound`, without its ancestors.
    ScanBack,
}

impl Tree {
    #[inline]
    pub(super) fn walk(&self, index: u32, axis: Axis) -> Walk<'_> {
        let entry = self.entry(index);
        let has_siblings = entry.parent != NONE && !entry.kind.is_attached();
        let (stride, next, bound) = match axis {
            Axis::Child => (Stride::Siblings, self.attached(index).end, entry.end),
            Axis::Attribute => (Stride::Attributes, index + 1, entry.end),
            Axis::Descendant => (Stride::Scan, index + 1, entry.end),
            Axis::DescendantOrSelf => (Stride::SelfThenScan, index, entry.end),
            Axis::Itself => (Stride::SelfThenScan, index, index + 1),
            Axis::Following => (Stride::Scan, entry.end, self.entry(0).end),
            Axis::FollowingSibling if has_siblings => (Stride::Siblings, entry.end, self.entry(entry.parent).end),
            Axis::PrecedingSibling if has_siblings => (Stride::SiblingsBack, index, entry.parent),
            Axis::Parent if entry.parent != NONE => (Stride::SelfThenScan, entry.parent, entry.parent + 1),
            Axis::FollowingSibling | Axis::PrecedingSibling | Axis::Parent => (Stride::Scan, 0, 0),
            Axis::Ancestor => (Stride::Up, entry.parent, NONE),
            Axis::AncestorOrSelf => (Stride::Up, index, NONE),
            Axis::Preceding => (Stride::ScanBack, index, index),
        };
        Walk { tree: self, stride, next, bound }
    }
}

impl Iterator for Walk<'_> {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        let (tree, current) = (self.tree, self.next);
        match self.stride {
            Stride::Siblings => (current < self.bound).then(|| {
                self.next = tree.entry(current).end;
                current
            }),
            Stride::Scan => {
                let found = (current..self.bound).find(|&index| !tree.entry(index).kind.is_attached())?;
                self.next = found + 1;
                Some(found)
            }
            Stride::SelfThenScan => {
                (self.stride, self.next) = (Stride::Scan, current + 1);
                Some(current)
            }
            Stride::Attributes => {
                let found = (current..self.bound).find(|&index| tree.entry(index).kind != NodeKind::Namespace)?;
                self.next = found + 1;
                (tree.entry(found).kind == NodeKind::Attribute).then_some(found)
            }
            Stride::Up => (current != NONE).then(|| {
                self.next = tree.entry(current).parent;
                current
            }),
            Stride::SiblingsBack => {
                let mut index = current.checked_sub(1).filter(|&index| index != self.bound)?;
                while tree.entry(index).parent != self.bound {
                    index = tree.entry(index).parent;
                }
                self.next = index;
                (!tree.entry(index).kind.is_attached()).then_some(index)
            }
            Stride::ScanBack => {
                let precedes =
                    |&index: &u32| tree.entry(index).end <= self.bound && !tree.entry(index).kind.is_attached();
                self.next = (0..current).rev().find(precedes)?;
                Some(self.next)
            }
        }
    }
}
