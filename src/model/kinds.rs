//! A summary of what a large value holds, so that checking its type a second time does not visit its items again.

use std::ops::{BitOr, BitOrAssign};

use super::types::{ItemType, NodeTest, SequenceType};
use super::{AtomicType, Item, NodeKind, Sequence};

/// A set of the kinds of item, with a bit for each atomic type and each kind of node. It may have more than is there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kinds(u64);

const FIRST_NODE: usize = AtomicType::ALL.len();
const FIRST_OTHER: usize = FIRST_NODE + NodeKind::Namespace as usize + 1;

impl Kinds {
    pub const ATOMIC: Self = Self((1 << FIRST_NODE) - 1);
    pub const NODE: Self = Self((1 << FIRST_OTHER) - (1 << FIRST_NODE));
    pub const ARRAY: Self = Self(1 << FIRST_OTHER);
    const MAP: Self = Self(2 << FIRST_OTHER);
    const OTHER: Self = Self(4 << FIRST_OTHER);
    /// Among the members of an array or the values of a map: one that is empty, and one of several items.
    const NO_ITEM: Self = Self(8 << FIRST_OTHER);
    const SEVERAL_ITEMS: Self = Self(16 << FIRST_OTHER);

    #[inline]
    pub fn of(item: &Item) -> Self {
        match item {
            Item::Atomic(atomic) => Self::atomic(atomic.type_of()),
            Item::Node(node) => Self::node(node.kind()),
            Item::Array(_) => Self::ARRAY,
            Item::Map(_) => Self::MAP,
            _ => Self::OTHER,
        }
    }

    pub fn of_all(items: &[Item]) -> Self {
        items.iter().fold(Self::default(), |kinds, item| kinds | Self::of(item))
    }

    /// Of a member of an array, or of a value in a map.
    pub fn of_member(member: &Sequence) -> Self {
        match member.len() {
            0 => Self::NO_ITEM,
            1 => member.kinds(),
            _ => member.kinds() | Self::SEVERAL_ITEMS,
        }
    }

    pub fn atomic(kind: AtomicType) -> Self {
        Self(1 << kind as usize)
    }

    fn node(kind: NodeKind) -> Self {
        Self(1 << (FIRST_NODE + kind as usize))
    }

    #[inline]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    /// Whether the kinds alone show that each item has a type. If they do not, the items may have it even so.
    pub fn are_all(self, wanted: &ItemType) -> bool {
        let items = Self(self.0 & !(Self::NO_ITEM | Self::SEVERAL_ITEMS).0);
        match wanted {
            ItemType::Any => true,
            ItemType::Atomic(wanted) => {
                let fits = |kind: &AtomicType| !items.has(Self::atomic(*kind)) || kind.derives_from(*wanted);
                items.is_within(Self::ATOMIC) && AtomicType::ALL.iter().all(fits)
            }
            ItemType::Node(NodeTest::Any) => items.is_within(Self::NODE),
            ItemType::Node(NodeTest::Kind(kind)) => items.is_within(Self::node(*kind)),
            ItemType::Map(None) => items.is_within(Self::MAP),
            ItemType::Array(None) => items.is_within(Self::ARRAY),
            _ => items == Self::default(),
        }
    }

    /// The same for the members of an array, or the values of a map.
    pub fn are_all_members(self, wanted: &SequenceType) -> bool {
        let allows = |mark: Self, count: usize| !self.has(mark) || wanted.occurrence.allows(count);
        wanted.occurrence.allows(1)
            && allows(Self::NO_ITEM, 0)
            && allows(Self::SEVERAL_ITEMS, 2)
            && self.are_all(&wanted.item)
    }
}

impl BitOr for Kinds {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Kinds {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
