//! Sequences: immutable, cheap to clone and to slice, and free of allocation when they hold one item.

mod builder;
mod joined;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub use self::builder::SequenceBuilder;
use self::joined::Joined;
use super::types::ItemType;
use super::{Atomic, AtomicType, Item, Kinds, term};
use crate::error::{Code, Result, bail};

const MOST_RESERVED: usize = 1 << 24;
/// From this length on, a sequence is not copied to be added to, nor visited twice to have its type checked.
const LONG: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Sequence(Items);

#[derive(Clone, Debug, Default)]
enum Items {
    #[default]
    Empty,
    One(Item),
    /// At least two items: the buffer without so many at its start and at its end.
    Many {
        buffer: Arc<Buffer>,
        before: u32,
        after: u32,
    },
    /// At least two consecutive integers.
    Integers {
        first: i64,
        length: usize,
    },
    Joined(Arc<Joined>),
}

#[derive(Debug)]
struct Buffer {
    items: Vec<Item>,
    /// Those of all the items that any sequence over this buffer has.
    kinds: OnceLock<Kinds>,
    is_in_document_order: OnceLock<bool>,
}

impl Buffer {
    #[inline]
    fn new(items: Vec<Item>, kinds: OnceLock<Kinds>) -> Arc<Self> {
        Arc::new(Self { items, kinds, is_in_document_order: OnceLock::new() })
    }
}

impl Sequence {
    pub const EMPTY: Self = Self(Items::Empty);

    /// `length` integers from `first`, which take no memory. The last must fit an `i64`.
    pub fn integers(first: i64, length: usize) -> Self {
        match length {
            0 => Self::EMPTY,
            1 => first.into(),
            _ => Self(Items::Integers { first, length }),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Items::Integers { length, .. } => *length,
            Items::Joined(joined) => joined.length,
            _ => self.stored().len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Items::Empty)
    }

    #[inline]
    pub fn is_long(&self) -> bool {
        self.len() >= LONG
    }

    /// The items, unless they are a range of integers that is not stored.
    #[inline]
    pub fn as_slice(&self) -> Option<&[Item]> {
        (!matches!(self.0, Items::Integers { .. })).then(|| self.stored())
    }

    /// The first and last of a range of integers that is not stored.
    pub fn as_range(&self) -> Option<(i64, i64)> {
        let Items::Integers { first, length } = self.0 else { return None };
        Some((first, first.wrapping_add(length as i64 - 1)))
    }

    #[inline]
    fn stored(&self) -> &[Item] {
        match &self.0 {
            Items::One(item) => std::slice::from_ref(item),
            Items::Many { buffer, before, after } => {
                &buffer.items[*before as usize..buffer.items.len() - *after as usize]
            }
            Items::Joined(joined) => stored_in(joined),
            Items::Empty | Items::Integers { .. } => &[],
        }
    }

    /// What its items may be. A long sequence works that out once.
    pub fn kinds(&self) -> Kinds {
        match &self.0 {
            Items::Many { buffer, .. } if self.len() >= LONG => {
                *buffer.kinds.get_or_init(|| Kinds::of_all(&buffer.items))
            }
            Items::Joined(joined) => joined.kinds,
            Items::Integers { .. } => Kinds::atomic(AtomicType::Integer),
            _ => Kinds::of_all(self.stored()),
        }
    }

    /// Whether it is long, and its kinds show that each item has this type. If not, the items must be looked at.
    #[inline]
    pub fn is_known_to_hold_only(&self, wanted: &ItemType) -> bool {
        self.len() >= LONG && self.kinds().are_all(wanted)
    }

    /// Its items, if they are many nodes in document order, and so can be searched by halves. That is worked out once.
    pub fn as_long_list_of_nodes(&self) -> Option<&[Item]> {
        let are_in_order = |items: &[Item]| {
            items.iter().all(|item| item.as_node().is_some()) && items.is_sorted_by(|a, b| a.as_node() < b.as_node())
        };
        match &self.0 {
            Items::Many { buffer, .. } if self.len() >= LONG => {
                buffer.is_in_document_order.get_or_init(|| are_in_order(&buffer.items)).then(|| self.stored())
            }
            _ => None,
        }
    }

    /// Whether a copy of its items would be large, and would free nothing.
    pub fn is_long_and_shared(&self) -> bool {
        match &self.0 {
            Items::Many { buffer, .. } => self.len() >= LONG && Arc::strong_count(buffer) > 1,
            Items::Joined(joined) => Arc::strong_count(joined) > 1,
            _ => false,
        }
    }

    /// Drops it, without a call if it is a plain number.
    #[inline(always)]
    pub fn discard(self) {
        match &self.0 {
            Items::Empty | Items::One(Item::Atomic(Atomic::Double(_))) => std::mem::forget(self),
            Items::One(Item::Atomic(Atomic::Integer(integer, _))) if integer.to_i64().is_some() => {
                std::mem::forget(self)
            }
            _ => drop(self),
        }
    }

    /// The item, if there is exactly one.
    #[inline]
    pub fn as_single(&self) -> Option<&Item> {
        if let Items::One(item) = &self.0 { Some(item) } else { None }
    }

    /// The item if there is exactly one, or else the sequence back.
    #[inline]
    pub fn into_single(self) -> std::result::Result<Item, Self> {
        match self.0 {
            Items::One(item) => Ok(item),
            other => Err(Self(other)),
        }
    }

    /// The item at an index counted from 0.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Item> {
        match self.0 {
            Items::Integers { first, length } => (index < length).then(|| first.wrapping_add(index as i64).into()),
            _ => self.stored().get(index).cloned(),
        }
    }

    #[inline]
    pub fn iter(&self) -> Iter<&Self> {
        Iter { range: 0..self.len(), sequence: self }
    }

    /// Visits each item without cloning it.
    #[inline]
    pub fn try_each(&self, mut visit: impl FnMut(&Item) -> Result<()>) -> Result<()> {
        match self.as_slice() {
            Some(items) => items.iter().try_for_each(visit),
            None => self.iter().try_for_each(|item| visit(&item)),
        }
    }

    /// The part that lies in a range of indices, sharing this one's memory.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let end = range.end.min(self.len());
        let start = range.start.min(end);
        match &self.0 {
            _ if end - start < 2 => self.get(start).filter(|_| start < end).into(),
            Items::Integers { first, .. } => Self::integers(first.wrapping_add(start as i64), end - start),
            Items::Joined(joined) => joined.flat().slice(start..end),
            Items::Many { buffer, before, after } if u32::try_from(buffer.items.len()).is_ok() => Self(Items::Many {
                buffer: Arc::clone(buffer),
                before: before + start as u32,
                after: after + (self.len() - end) as u32,
            }),
            _ => self.stored()[start..end].to_vec().into(),
        }
    }

    pub fn into_vec(self) -> Vec<Item> {
        let (mut items, start) = self.into_buffer();
        items.drain(..start);
        items
    }

    /// A vector that ends with its items, and the index of the first. The buffer is moved if it has no other owner.
    fn into_buffer(mut self) -> (Vec<Item>, usize) {
        if let Items::Many { buffer, before, after } = &mut self.0
            && let Some(Buffer { items, .. }) = Arc::get_mut(buffer)
        {
            items.truncate(items.len() - *after as usize);
            return (std::mem::take(items), *before as usize);
        }
        (self.iter().collect(), 0)
    }

    /// Whether both are the very same items in memory, which is quick to tell and implies that they are equal.
    pub fn is_same(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Items::Empty, Items::Empty) => true,
            (Items::One(a), Items::One(b)) => a.is_same(b),
            (Items::Many { .. }, Items::Many { .. }) => std::ptr::eq(self.stored(), other.stored()),
            (Items::Joined(a), Items::Joined(b)) => Arc::ptr_eq(a, b),
            (Items::Integers { .. }, _) => self.as_range() == other.as_range(),
            _ => false,
        }
    }

    /// Visits the typed values.
    #[inline]
    pub fn try_each_atomic(&self, mut visit: impl FnMut(Atomic) -> Result<()>) -> Result<()> {
        self.try_each(|item| match item {
            Item::Array(_) => item.flatten(&mut |member| visit(member.typed_value()?)),
            _ => visit(item.typed_value()?),
        })
    }

    /// What `fn:data` gives.
    pub fn atomize(self) -> Result<Self> {
        if self.kinds().is_within(Kinds::ATOMIC) {
            return Ok(self);
        }
        let mut atomics = SequenceBuilder::default();
        self.try_each_atomic(|atomic| {
            atomics.push(atomic.into());
            Ok(())
        })?;
        Ok(atomics.finish())
    }

    /// The same items with arrays replaced by their members.
    #[inline]
    pub fn flatten(self) -> Result<Self> {
        let may_have_arrays = match &self.0 {
            Items::Empty => false,
            Items::One(item) => matches!(item, Item::Array(_)),
            _ => self.kinds().has(Kinds::ARRAY),
        };
        if may_have_arrays { self.without_arrays() } else { Ok(self) }
    }

    fn without_arrays(self) -> Result<Self> {
        let mut items = SequenceBuilder::default();
        self.try_each(|item| {
            item.flatten(&mut |member| {
                items.push(member.clone());
                Ok(())
            })
        })?;
        Ok(items.finish())
    }

    #[inline]
    pub fn effective_boolean(&self) -> Result<bool> {
        match self.stored() {
            _ if self.is_empty() => Ok(false),
            [Item::Node(_) | Item::Quad(_), ..] => Ok(true),
            [Item::Atomic(atomic)] => atomic.effective_boolean(),
            [Item::Term(value)] => Ok(term::effective_boolean(value)),
            [Item::Term(_), ..] => Ok(true),
            _ => bail!(Code::FORG0006, "{} is neither true nor false", self.describe()),
        }
    }

    /// Names it in an error message.
    pub fn describe(&self) -> String {
        match &self.0 {
            Items::Empty => "the empty sequence".to_owned(),
            Items::One(item) => item.describe(),
            _ => format!("a sequence of {} items", self.len()),
        }
    }
}

/// Apart from [`Sequence::stored`], so that the two do not call each other and that function can be inlined.
#[inline(never)]
fn stored_in(joined: &Joined) -> &[Item] {
    joined.flat().stored()
}

impl<T: Into<Item>> From<T> for Sequence {
    #[inline]
    fn from(item: T) -> Self {
        Self(Items::One(item.into()))
    }
}

impl<T: Into<Item>> From<Option<T>> for Sequence {
    #[inline]
    fn from(item: Option<T>) -> Self {
        item.map_or(Self::EMPTY, Self::from)
    }
}

impl From<Vec<Item>> for Sequence {
    #[inline]
    fn from(mut items: Vec<Item>) -> Self {
        if items.len() < 2 {
            return items.pop().into();
        }
        Self(Items::Many { buffer: Buffer::new(items, OnceLock::new()), before: 0, after: 0 })
    }
}

impl<T: Into<Item>> FromIterator<T> for Sequence {
    #[inline]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut builder = SequenceBuilder::default();
        items.into_iter().for_each(|item| builder.push(item.into()));
        builder.finish()
    }
}

/// Iterates over a sequence, owned or borrowed.
#[derive(Clone)]
pub struct Iter<S> {
    sequence: S,
    range: Range<usize>,
}

impl<S: std::borrow::Borrow<Sequence>> Iterator for Iter<S> {
    type Item = Item;

    #[inline]
    fn next(&mut self) -> Option<Item> {
        self.sequence.borrow().get(self.range.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        // A range of integers can be longer than any vector, which must not try to reserve room for it.
        (self.range.len().min(MOST_RESERVED), Some(self.range.len()))
    }
}

impl<S: std::borrow::Borrow<Sequence>> DoubleEndedIterator for Iter<S> {
    fn next_back(&mut self) -> Option<Item> {
        self.sequence.borrow().get(self.range.next_back()?)
    }
}

impl IntoIterator for Sequence {
    type Item = Item;
    type IntoIter = Iter<Self>;

    #[inline]
    fn into_iter(self) -> Iter<Self> {
        Iter { range: 0..self.len(), sequence: self }
    }
}

impl<'a> IntoIterator for &'a Sequence {
    type Item = Item;
    type IntoIter = Iter<&'a Sequence>;

    #[inline]
    fn into_iter(self) -> Iter<&'a Sequence> {
        self.iter()
    }
}
