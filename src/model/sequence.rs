//! Sequences: immutable, cheap to clone and to slice, and free of allocation when they hold one item.

use std::ops::Range;
use std::sync::Arc;

use super::{Atomic, Item, term};
use crate::error::{Code, Result, bail};

const MOST_RESERVED: usize = 1 << 24;

#[derive(Clone, Debug, Default)]
pub struct Sequence(Items);

#[derive(Clone, Debug, Default)]
enum Items {
    #[default]
    Empty,
    One(Item),
    /// At least two items: the vector without so many at its start and at its end.
    Many {
        items: Arc<Vec<Item>>,
        before: u32,
        after: u32,
    },
    /// At least two consecutive integers.
    Integers {
        first: i64,
        length: usize,
    },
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
        match self.0 {
            Items::Integers { length, .. } => length,
            _ => self.stored().len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Items::Empty)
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
            Items::Many { items, before, after } => &items[*before as usize..items.len() - *after as usize],
            Items::Empty | Items::Integers { .. } => &[],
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
            Items::Many { items, before, after } if u32::try_from(items.len()).is_ok() => Self(Items::Many {
                items: Arc::clone(items),
                before: before + start as u32,
                after: after + (self.len() - end) as u32,
            }),
            _ => self.stored()[start..end].to_vec().into(),
        }
    }

    pub fn into_vec(self) -> Vec<Item> {
        match self.0 {
            Items::Many { items, before: 0, after: 0 } => Arc::unwrap_or_clone(items),
            other => Self(other).iter().collect(),
        }
    }

    /// Whether both are the very same items in memory, which is quick to tell and implies that they are equal.
    pub fn is_same(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Items::Empty, Items::Empty) => true,
            (Items::One(a), Items::One(b)) => a.is_same(b),
            (Items::Many { .. }, Items::Many { .. }) => std::ptr::eq(self.stored(), other.stored()),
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
        if self.stored().iter().all(|item| matches!(item, Item::Atomic(_))) {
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
        if self.stored().iter().any(|item| matches!(item, Item::Array(_))) { self.without_arrays() } else { Ok(self) }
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
        Self(Items::Many { items: Arc::new(items), before: 0, after: 0 })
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

/// Collects items, and allocates only once there is a second piece.
#[derive(Default)]
pub struct SequenceBuilder {
    /// The only piece so far, while `items` is empty.
    only: Sequence,
    items: Vec<Item>,
}

impl SequenceBuilder {
    #[inline]
    pub fn push(&mut self, item: Item) {
        if self.is_empty() {
            self.only = item.into();
        } else {
            self.spread().push(item);
        }
    }

    #[inline]
    pub fn append(&mut self, sequence: Sequence) {
        match sequence.into_single() {
            Ok(item) => self.push(item),
            Err(sequence) if self.is_empty() => self.only = sequence,
            Err(sequence) if sequence.is_empty() => {}
            Err(sequence) => self.spread().extend(sequence),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.only.is_empty()
    }

    #[inline]
    fn spread(&mut self) -> &mut Vec<Item> {
        if self.items.is_empty() {
            match std::mem::take(&mut self.only).into_single() {
                Ok(item) => self.items.push(item),
                Err(sequence) => self.items = sequence.into_vec(),
            }
        }
        &mut self.items
    }

    #[inline]
    pub fn finish(self) -> Sequence {
        if self.items.is_empty() { self.only } else { self.items.into() }
    }
}
