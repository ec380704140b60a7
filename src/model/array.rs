//! Arrays. A long array that is changed becomes a persistent tree, so that each change takes logarithmic time.

use std::sync::{Arc, OnceLock};

use rpds::VectorSync;

use super::{Atomic, Kinds, Sequence};
use crate::error::{Code, Result, error};

/// Below this size, copying the members is cheaper than a tree.
const LONG: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Array {
    shared: Arc<Members>,
    /// How many of them this array leaves out at the start, so that a walk by head and tail copies nothing.
    skipped: usize,
}

/// Either form of the members is made from the other when it is first needed.
#[derive(Debug, Default)]
struct Members {
    flat: OnceLock<Vec<Sequence>>,
    tree: OnceLock<Box<VectorSync<Sequence>>>,
    kinds: OnceLock<Kinds>,
}

impl Drop for Members {
    fn drop(&mut self) {
        // Arrays can nest deeper than the stack.
        super::with_stack(|| drop((self.flat.take(), self.tree.take())));
    }
}

impl Members {
    fn flat(&self) -> &[Sequence] {
        self.flat.get_or_init(|| self.tree.get().into_iter().flat_map(|tree| tree.iter()).cloned().collect())
    }
}

impl Array {
    pub fn members(&self) -> &[Sequence] {
        &self.shared.flat()[self.skipped..]
    }

    pub fn len(&self) -> usize {
        self.shared.tree.get().map_or_else(|| self.shared.flat().len(), |tree| tree.len()) - self.skipped
    }

    /// The member at an index counted from 0.
    pub fn get(&self, index: usize) -> Option<&Sequence> {
        let index = index.checked_add(self.skipped)?;
        match self.shared.flat.get() {
            Some(members) => members.get(index),
            None => self.shared.tree.get()?.get(index),
        }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared) && self.skipped == other.skipped
    }

    /// Whether a copy of its members would be large, and would free nothing.
    pub fn is_long_and_shared(&self) -> bool {
        self.len() >= LONG && Arc::strong_count(&self.shared) > 1
    }

    /// What its members may be.
    pub fn kinds(&self) -> Kinds {
        *self
            .shared
            .kinds
            .get_or_init(|| self.shared.flat().iter().fold(Kinds::default(), |all, one| all | Kinds::of_member(one)))
    }

    /// The array without its first `count` members.
    pub fn skip(&self, count: usize) -> Self {
        Self { shared: Arc::clone(&self.shared), skipped: self.skipped + count.min(self.len()) }
    }

    /// The array with another member at an index, or with one more member if the index is its size.
    pub fn with(&self, index: usize, member: Sequence) -> Self {
        if self.len() < LONG {
            let (before, after) = (0..index, index + 1..self.len());
            let old = |index| self.get(index).cloned().unwrap_or_default();
            return before.map(old).chain([member]).chain(after.map(old)).collect();
        }
        let kinds = self.kinds() | Kinds::of_member(&member);
        let mut tree = self.shared.tree.get_or_init(|| Box::new(self.shared.flat().iter().cloned().collect())).clone();
        if index < self.len() {
            tree.set_mut(self.skipped + index, member);
        } else {
            tree.push_back_mut(member);
        }
        Self {
            shared: Arc::new(Members { flat: OnceLock::new(), tree: tree.into(), kinds: kinds.into() }),
            skipped: self.skipped,
        }
    }

    /// The member at an integer position counted from 1.
    pub fn member(&self, position: &Atomic) -> Result<&Sequence> {
        let index = position.to_i64().and_then(|position| usize::try_from(position).ok()?.checked_sub(1));
        index
            .and_then(|index| self.get(index))
            .ok_or_else(|| error!(Code::FOAY0001, "there is no position {position} in an array of size {}", self.len()))
    }
}

impl From<Vec<Sequence>> for Array {
    fn from(members: Vec<Sequence>) -> Self {
        Self {
            shared: Arc::new(Members { flat: members.into(), tree: OnceLock::new(), kinds: OnceLock::new() }),
            skipped: 0,
        }
    }
}

impl FromIterator<Sequence> for Array {
    fn from_iter<I: IntoIterator<Item = Sequence>>(members: I) -> Self {
        Vec::from_iter(members).into()
    }
}
